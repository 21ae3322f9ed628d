import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    approval_labels: { account: number; label: string };
    /** The NS records that a name's parent zone had when it was last asked, if any pointed to us. */
    dns_delegations: { name: string; target: string };
    dns_challenges: { name: string; holder: string; value: string; account: number; expires_at: number };
    http_challenges: { account: number; token: string; holder: string; value: string; expires_at: number };
  }
}

export const createApprovalTables: Migration = {
  name: 'approval-1',
  async up({ schema }, types) {
    await schema
      .createTable('approval_labels')
      .addColumn('account', types.id, (column) => column.primaryKey().references('accounts.id'))
      .addColumn('label', 'text', (column) => column.notNull().unique())
      .execute();
    await schema
      .createTable('dns_delegations')
      .addColumn('name', types.key, (column) => column.notNull())
      .addColumn('target', types.key, (column) => column.notNull())
      .addPrimaryKeyConstraint('dns_delegations_key', ['name', 'target'])
      .execute();
    await schema
      .createTable('dns_challenges')
      .addColumn('name', types.key, (column) => column.notNull())
      .addColumn('holder', 'text', (column) => column.notNull())
      .addColumn('value', 'text', (column) => column.notNull())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('expires_at', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('dns_challenges_key', ['name', 'account', 'holder', 'value'])
      .execute();
    await schema
      .createTable('http_challenges')
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('token', 'text', (column) => column.notNull())
      .addColumn('holder', 'text', (column) => column.notNull())
      .addColumn('value', 'text', (column) => column.notNull())
      .addColumn('expires_at', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('http_challenges_key', ['account', 'token', 'holder'])
      .execute();
  },
};
