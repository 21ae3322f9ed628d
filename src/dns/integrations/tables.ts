import type { Generated } from 'kysely';
import type { Migration } from '../../db/migrate.js';

declare module '../../db/database.js' {
  interface Tables {
    /** Rows are never deleted, so an id is never given out twice. */
    dns_integrations: {
      id: Generated<number>;
      account: number;
      provider: string;
      /** JSON: the values that are not secret. */
      fields: string;
      /** The other values. It outlives a removal until the last record has been cleaned up. */
      secret: number | null;
      by_oauth: number;
      /** JSON: the zones that the last good check listed. */
      zones: string;
      created_at: number;
      last_error: string | null;
      last_worked_at: number;
      removed_at: number | null;
    };
    /** A TXT value that may be in a zone. The row is written before the record, and deleted after it. */
    dns_published: {
      id: Generated<number>;
      integration: number;
      holder: string;
      zone_name: string;
      zone_id: string;
      name: string;
      value: string;
      /** When it is to be removed. */
      held_until: number;
      /** From when a CA may have been asked to look for it. */
      ready_at: number | null;
      /** The row outlives the record for as long as a resolver may remember that. */
      gone_at: number | null;
    };
    dns_account_tags: { account: number; tag: string };
    dns_oauth_states: { state_sha256: Buffer; account: number; provider: string; salt: Buffer; expires_at: number };
    /** See `locks.ts`. */
    dns_locks: { name: string; token: string; owner: string; beats: number };
  }
}

export const createIntegrationTables: Migration = {
  name: 'dns-integrations-1',
  async up({ schema }, types) {
    await schema
      .createTable('dns_integrations')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('provider', 'text', (column) => column.notNull())
      .addColumn('fields', 'text', (column) => column.notNull())
      .addColumn('secret', 'bigint', (column) => column.references('secrets.id'))
      .addColumn('by_oauth', 'smallint', (column) => column.notNull())
      .addColumn('zones', 'text', (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('last_error', 'text')
      .addColumn('last_worked_at', 'bigint', (column) => column.notNull())
      .addColumn('removed_at', 'bigint')
      .execute();
    await schema.createIndex('dns_integrations_by_account').on('dns_integrations').column('account').execute();
    await schema
      .createTable('dns_published')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('integration', 'bigint', (column) => column.notNull().references('dns_integrations.id'))
      .addColumn('holder', 'text', (column) => column.notNull())
      .addColumn('zone_name', 'text', (column) => column.notNull())
      .addColumn('zone_id', 'text', (column) => column.notNull())
      .addColumn('name', 'text', (column) => column.notNull())
      .addColumn('value', 'text', (column) => column.notNull())
      .addColumn('held_until', 'bigint', (column) => column.notNull())
      .addColumn('ready_at', 'bigint')
      .addColumn('gone_at', 'bigint')
      .execute();
    for (const column of ['holder', 'name', 'integration']) {
      await schema.createIndex(`dns_published_by_${column}`).on('dns_published').column(column).execute();
    }
    await schema
      .createTable('dns_account_tags')
      .addColumn('account', types.id, (column) => column.primaryKey().references('accounts.id'))
      .addColumn('tag', 'text', (column) => column.notNull().unique())
      .execute();
    await schema
      .createTable('dns_oauth_states')
      .addColumn('state_sha256', types.bytes, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('provider', 'text', (column) => column.notNull())
      .addColumn('salt', types.bytes, (column) => column.notNull())
      .addColumn('expires_at', 'bigint', (column) => column.notNull())
      .execute();
    await schema
      .createTable('dns_locks')
      .addColumn('name', types.key, (column) => column.primaryKey())
      .addColumn('token', 'text', (column) => column.notNull())
      .addColumn('owner', 'text', (column) => column.notNull())
      .addColumn('beats', 'integer', (column) => column.notNull())
      .execute();
  },
};
