import type { Generated } from 'kysely';
import type { Migration } from '../db/migrate.js';

export const CHANNEL_KINDS = ['email', 'webhook', 'slack', 'script'] as const;
export type ChannelKind = (typeof CHANNEL_KINDS)[number];

export const DELIVERY_STATUSES = ['pending', 'delivered', 'failed'] as const;
export type DeliveryStatus = (typeof DELIVERY_STATUSES)[number];

declare module '../db/database.js' {
  interface Tables {
    /** Rows are never deleted, so an id is never given out twice. */
    channels: {
      id: Generated<number>;
      account: number;
      kind: ChannelKind;
      /** An address, a path, or as much of a URL as may be shown. */
      target: string;
      /** The row of `secrets` with the whole URL and the signing secret. */
      secret: number | null;
      /** A JSON array. An empty one takes every type. */
      types: string;
      created_at: number;
      removed_at: number | null;
      /** Attempts in a row that did not reach the receiver, and when the first was. */
      failures: Generated<number>;
      failing_since: number | null;
      last_error: string | null;
      /** When our own backoff ends. */
      retry_at: Generated<number>;
      /** When the receiver's Retry-After ends. */
      quiet_until: Generated<number>;
      /** When the channel will have its whole allowance of mails or posts back. See `schedule.ts`. */
      rested_at: Generated<number>;
      last_delivered_at: number | null;
    };
    messages: {
      id: Generated<number>;
      account: number;
      key: string;
      type: string;
      /** JSON, which unlike a text column can hold any string. */
      wording: string;
      data: string;
      created_at: number;
    };
    /** One message on its way to one channel. Within an account, ids follow commit order. */
    deliveries: {
      id: Generated<number>;
      account: number;
      channel: number;
      message: number;
      status: DeliveryStatus;
      /** Names what is sent, for good. The members of a digest share it, and have none until it is formed. */
      parcel: string | null;
      attempts: Generated<number>;
      last_error: string | null;
      /** When it was queued, or last retried by hand. */
      queued_at: number;
      /** Until then a message that the receiver refused lets later ones pass. */
      aside_until: Generated<number>;
      finished_at: number | null;
    };
    /** What each account has asked for in the last hour. */
    channel_requests: { account: number; action: string; at: number };
  }
}

export const createNotifyTables: Migration = {
  name: 'notify-1',
  async up({ schema }, types) {
    await schema
      .createTable('channels')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('kind', 'text', (column) => column.notNull())
      .addColumn('target', 'text', (column) => column.notNull())
      .addColumn('secret', 'bigint', (column) => column.references('secrets.id'))
      .addColumn('types', 'text', (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('removed_at', 'bigint')
      .addColumn('failures', 'integer', (column) => column.notNull().defaultTo(0))
      .addColumn('failing_since', 'bigint')
      .addColumn('last_error', 'text')
      .addColumn('retry_at', 'bigint', (column) => column.notNull().defaultTo(0))
      .addColumn('quiet_until', 'bigint', (column) => column.notNull().defaultTo(0))
      .addColumn('rested_at', 'bigint', (column) => column.notNull().defaultTo(0))
      .addColumn('last_delivered_at', 'bigint')
      .execute();
    await schema.createIndex('channels_by_account').on('channels').columns(['account', 'removed_at']).execute();

    await schema
      .createTable('messages')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('key', types.key, (column) => column.notNull())
      .addColumn('type', 'text', (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('wording', 'text', (column) => column.notNull())
      .addColumn('data', 'text', (column) => column.notNull())
      .addUniqueConstraint('messages_by_key', ['account', 'key'])
      .execute();

    await schema
      .createTable('deliveries')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('channel', 'bigint', (column) => column.notNull().references('channels.id'))
      .addColumn('message', 'bigint', (column) => column.notNull().references('messages.id'))
      .addColumn('status', 'text', (column) => column.notNull())
      .addColumn('parcel', types.key)
      .addColumn('attempts', 'integer', (column) => column.notNull().defaultTo(0))
      .addColumn('last_error', 'text')
      .addColumn('queued_at', 'bigint', (column) => column.notNull())
      .addColumn('aside_until', 'bigint', (column) => column.notNull().defaultTo(0))
      .addColumn('finished_at', 'bigint')
      .execute();
    const indexes = {
      account: ['account', 'id'],
      channel: ['channel', 'status', 'id'],
      message: ['message'],
      parcel: ['parcel'],
      end: ['finished_at'],
    };
    for (const [name, columns] of Object.entries(indexes)) {
      await schema.createIndex(`deliveries_by_${name}`).on('deliveries').columns(columns).execute();
    }

    await schema
      .createTable('channel_requests')
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('action', 'text', (column) => column.notNull())
      .addColumn('at', 'bigint', (column) => column.notNull())
      .execute();
    await schema.createIndex('channel_requests_by_account').on('channel_requests').column('account').execute();
  },
};
