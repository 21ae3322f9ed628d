import type { Generated } from 'kysely';
import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    logs: {
      id: Generated<number>;
      log_id: string;
      description: string;
      operator: string;
      protocol: 'rfc6962' | 'static';
      url: string;
      /** 1 while the log is among those chosen from the lists. */
      followed: number;
      /** The first entry that was read, and when reading began. Null until a head has been verified. */
      start_index: number | null;
      began_at: number | null;
      /** The size of the head that it was begun under. */
      first_size: number | null;
      /** Every entry from `start_index` up to here is proven and stored. */
      position: number | null;
      frontier: Buffer | null;
      /** The largest verified head, as `get-sth` would give it. */
      head: string | null;
      head_size: number | null;
      /** Everything that the log had published by this time has been read. */
      read_through: number | null;
      error_code: string | null;
      error_message: string | null;
      error_at: number | null;
    };
    log_evidence: {
      id: Generated<number>;
      log: number;
      code: string;
      /** The log's position at the time. A lie repeated at one position is counted, not stored again. */
      position: number;
      message: string;
      /** JSON. */
      evidence: string;
      first_seen: number;
      last_seen: number;
      times_seen: number;
    };
    log_lists: { source: string; body: Buffer; etag: string | null; fetched_at: number };
  }
}

export const createLogTables: Migration = {
  name: 'logs-1',
  async up({ schema }, types) {
    await schema
      .createTable('logs')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('log_id', 'text', (column) => column.notNull().unique())
      .addColumn('description', 'text', (column) => column.notNull())
      .addColumn('operator', 'text', (column) => column.notNull())
      .addColumn('protocol', 'text', (column) => column.notNull())
      .addColumn('url', 'text', (column) => column.notNull())
      .addColumn('followed', 'smallint', (column) => column.notNull())
      .addColumn('start_index', 'bigint')
      .addColumn('began_at', 'bigint')
      .addColumn('first_size', 'bigint')
      .addColumn('position', 'bigint')
      .addColumn('frontier', types.bytes)
      .addColumn('head', 'text')
      .addColumn('head_size', 'bigint')
      .addColumn('read_through', 'bigint')
      .addColumn('error_code', 'text')
      .addColumn('error_message', 'text')
      .addColumn('error_at', 'bigint')
      .execute();
    await schema
      .createTable('log_evidence')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('log', 'bigint', (column) => column.notNull().references('logs.id'))
      .addColumn('code', 'text', (column) => column.notNull())
      .addColumn('position', 'bigint', (column) => column.notNull())
      .addColumn('message', 'text', (column) => column.notNull())
      .addColumn('evidence', 'text', (column) => column.notNull())
      .addColumn('first_seen', 'bigint', (column) => column.notNull())
      .addColumn('last_seen', 'bigint', (column) => column.notNull())
      .addColumn('times_seen', 'bigint', (column) => column.notNull())
      .addUniqueConstraint('log_evidence_once', ['log', 'code', 'position'])
      .execute();
    await schema
      .createTable('log_lists')
      .addColumn('source', 'text', (column) => column.primaryKey())
      .addColumn('body', types.bytes, (column) => column.notNull())
      .addColumn('etag', 'text')
      .addColumn('fetched_at', 'bigint', (column) => column.notNull())
      .execute();
  },
};
