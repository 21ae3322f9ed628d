import type { Generated } from 'kysely';
import type { Migration } from '../db/migrate.js';

/** A `read` key can change nothing. */
export type KeyScope = 'read' | 'write';

export const AUDIT_VIAS = ['console', 'api', 'command'] as const;
export type AuditVia = (typeof AUDIT_VIAS)[number];

declare module '../db/database.js' {
  interface Tables {
    accounts: { id: Generated<number>; name: string; created_at: number };
    /** Rows are never deleted, so an id is never given out twice. */
    api_keys: {
      id: Generated<number>;
      account: number;
      name: string;
      secret_sha256: Buffer;
      created_at: number;
      revoked_at: number | null;
      scope: Generated<KeyScope>;
    };
    passwords: { account: number; hash: string; set_at: number };
    /** Holds only the last few minutes. */
    sign_in_failures: { name_sha256: Buffer; client: string; at: number };
    sessions: {
      secret_sha256: Buffer;
      account: number;
      /** Of the password that the account had at sign-in. Under any other the session is void. */
      password_stamp: Buffer;
      created_at: number;
      used_at: number;
    };
    first_run_links: { secret_sha256: Buffer; expires_at: number };
    audit_events: {
      id: Generated<number>;
      account: number;
      at: number;
      action: string;
      subject: string;
      actor: string;
      via: AuditVia;
      api_key: number | null;
      address: string | null;
    };
  }
}

export const createAccountTables: Migration = {
  name: 'accounts-1',
  async up({ schema }, types) {
    await schema
      .createTable('accounts')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('name', 'text', (column) => column.notNull().unique())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .execute();
    await schema
      .createTable('api_keys')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('name', 'text', (column) => column.notNull())
      .addColumn('secret_sha256', types.bytes, (column) => column.notNull().unique())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('revoked_at', 'bigint')
      .execute();
  },
};

export const createPasswordTables: Migration = {
  name: 'passwords-1',
  async up({ schema }, types) {
    await schema
      .createTable('passwords')
      .addColumn('account', types.id, (column) => column.primaryKey().references('accounts.id'))
      .addColumn('hash', 'text', (column) => column.notNull())
      .addColumn('set_at', 'bigint', (column) => column.notNull())
      .execute();
    await schema
      .createTable('sign_in_failures')
      .addColumn('name_sha256', types.bytes, (column) => column.notNull())
      .addColumn('client', 'text', (column) => column.notNull())
      .addColumn('at', 'bigint', (column) => column.notNull())
      .execute();
  },
};

export const addKeyScopes: Migration = {
  name: 'accounts-2',
  async up({ schema }) {
    await schema
      .alterTable('api_keys')
      .addColumn('scope', 'text', (column) => column.notNull().defaultTo('write'))
      .execute();
  },
};

export const createSessionTables: Migration = {
  name: 'sessions-1',
  async up({ schema }, types) {
    await schema
      .createTable('sessions')
      .addColumn('secret_sha256', types.bytes, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('password_stamp', types.bytes, (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('used_at', 'bigint', (column) => column.notNull())
      .execute();
    await schema
      .createTable('first_run_links')
      .addColumn('secret_sha256', types.bytes, (column) => column.primaryKey())
      .addColumn('expires_at', 'bigint', (column) => column.notNull())
      .execute();
    await schema
      .createTable('audit_events')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('at', 'bigint', (column) => column.notNull())
      .addColumn('action', 'text', (column) => column.notNull())
      .addColumn('subject', 'text', (column) => column.notNull())
      .addColumn('actor', 'text', (column) => column.notNull())
      .addColumn('via', 'text', (column) => column.notNull())
      .addColumn('api_key', 'bigint')
      .addColumn('address', 'text')
      .execute();
    await schema.createIndex('audit_events_by_account').on('audit_events').columns(['account', 'id']).execute();
  },
};
