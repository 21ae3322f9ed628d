import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    /** How far a history source has been read for each watched domain. */
    history_cursors: {
      source: string;
      domain: string;
      /** The source's own id of the last issuance read, which means nothing here. */
      last_id: string;
      /** How many times the end has been reached. */
      passes: number;
      /** When to ask again. */
      due_at: number;
      /** Why the last request failed. */
      failure: string | null;
    };
  }
}

export const createHistoryTables: Migration = {
  name: 'history-1',
  async up({ schema }) {
    await schema
      .createTable('history_cursors')
      .addColumn('source', 'text', (column) => column.notNull())
      .addColumn('domain', 'text', (column) => column.notNull())
      .addColumn('last_id', 'text', (column) => column.notNull())
      .addColumn('passes', 'bigint', (column) => column.notNull())
      .addColumn('due_at', 'bigint', (column) => column.notNull())
      .addColumn('failure', 'text')
      .addPrimaryKeyConstraint('history_cursors_key', ['source', 'domain'])
      .execute();
    await schema
      .createIndex('history_cursors_failing')
      .on('history_cursors')
      .column('failure')
      .where('failure', 'is not', null)
      .execute();
    await schema.createIndex('history_cursors_by_due').on('history_cursors').column('due_at').execute();
  },
};
