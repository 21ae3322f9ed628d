import type { Migration } from '../db/migrate.js';

/** What is stored of an issuance. A higher form replaces a lower one. */
export const Form = {
  /** The leaf's own bytes: a bare TBSCertificate served without its precertificate, or something unreadable. */
  raw: 0,
  precertificate: 1,
  certificate: 2,
} as const;
export type Form = (typeof Form)[keyof typeof Form];

declare module '../db/database.js' {
  interface Tables {
    issuances: {
      id: number;
      tbs_sha256: Buffer;
      /** See `hashPrefix`. The precertificate's stays after the certificate has replaced it. */
      tbs_prefix: number;
      precert_prefix: number | null;
      cert_prefix: number | null;
      key_prefix: number;
      form: Form;
      issuer: number;
      /** See `serialKey`. */
      serial_key: number;
      not_before: number;
      not_after: number;
      /** 1 once the issuance is known to have expired and is being kept all the same. */
      lapsed: number;
      discovered_at: number;
      /** The entry in which it was first seen. Null while only a history source has shown it. */
      log: number | null;
      log_index: number | null;
      logged_at: number | null;
      /** The URL of that source. Null once a log has proven it. */
      source: string | null;
      /** 1 if its log or source held it already when we began to read that, so that it was not news. */
      backfill: number;
      /** Sorted, with a newline between names. */
      dns_names: string;
      der: Buffer;
    };
    /** Makes each kind of search one range scan in id order. See `name-terms.ts`. */
    issuance_names: { lapsed: number; term: string; issuance: number };
    /** One row. Writers lock it until they commit, which makes ids follow commit order on every engine. */
    issuance_counter: { last_id: number; last_discovered_at: number; stored: number };
    malformed_entries: { log: number; log_index: number; reason: string; leaf_input: Buffer; found_at: number };
    /** Precertificate signing certificates as chains gave them, unchecked, by the issuer that they claim to act for. */
    precertificate_signers: { issuer: number; sha256: Buffer; der: Buffer };
    /** Which domains have been kept without a break, and since when. The empty domain stands for all. */
    coverage: {
      domain: string;
      since: number;
      from_first_entry: number /** A history source has been read for the domain up to this time. */;
      history_through: number | null;
    };
  }
}

export const createIssuanceTables: Migration = {
  name: 'issuances-1',
  async up(transaction, types) {
    const { schema } = transaction;
    // The two references have no foreign keys: their rows are never deleted, and each check would cost every insert.
    await schema
      .createTable('issuances')
      .addColumn('id', types.id, (column) => column.primaryKey())
      .addColumn('tbs_prefix', 'bigint', (column) => column.notNull())
      .addColumn('tbs_sha256', types.bytes, (column) => column.notNull())
      .addColumn('precert_prefix', 'bigint')
      .addColumn('cert_prefix', 'bigint')
      .addColumn('key_prefix', 'bigint', (column) => column.notNull())
      .addColumn('form', 'smallint', (column) => column.notNull())
      .addColumn('issuer', 'bigint', (column) => column.notNull())
      .addColumn('serial_key', 'bigint', (column) => column.notNull())
      .addColumn('not_before', 'bigint', (column) => column.notNull())
      .addColumn('not_after', 'bigint', (column) => column.notNull())
      .addColumn('lapsed', 'smallint', (column) => column.notNull())
      .addColumn('discovered_at', 'bigint', (column) => column.notNull())
      .addColumn('log', 'bigint')
      .addColumn('log_index', 'bigint')
      .addColumn('logged_at', 'bigint')
      .addColumn('source', 'text')
      .addColumn('backfill', 'smallint', (column) => column.notNull())
      .addColumn('dns_names', 'text', (column) => column.notNull())
      .addColumn('der', types.bytes, (column) => column.notNull())
      .execute();
    await schema.createIndex('issuances_by_tbs').on('issuances').column('tbs_prefix').execute();
    for (const column of ['precert_prefix', 'cert_prefix']) {
      await schema
        .createIndex(`issuances_by_${column.replace('_prefix', '')}`)
        .on('issuances')
        .column(column)
        .where(column, 'is not', null)
        .execute();
    }
    await schema.createIndex('issuances_by_key').on('issuances').columns(['key_prefix', 'id']).execute();
    await schema.createIndex('issuances_by_serial').on('issuances').column('serial_key').execute();
    await schema.createIndex('issuances_by_expiry').on('issuances').columns(['lapsed', 'not_after']).execute();
    await schema
      .createTable('issuance_names')
      .addColumn('lapsed', 'smallint', (column) => column.notNull())
      .addColumn('term', types.key, (column) => column.notNull())
      .addColumn('issuance', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('issuance_names_key', ['lapsed', 'term', 'issuance'])
      .modifyEnd(types.clustered)
      .execute();
    await schema
      .createTable('issuance_counter')
      .addColumn('last_id', 'bigint', (column) => column.notNull())
      .addColumn('last_discovered_at', 'bigint', (column) => column.notNull())
      .addColumn('stored', 'bigint', (column) => column.notNull())
      .execute();
    await transaction.insertInto('issuance_counter').values({ last_id: 0, last_discovered_at: 0, stored: 0 }).execute();
    await schema
      .createTable('malformed_entries')
      .addColumn('log', 'bigint', (column) => column.notNull())
      .addColumn('log_index', 'bigint', (column) => column.notNull())
      .addColumn('reason', 'text', (column) => column.notNull())
      .addColumn('leaf_input', types.bytes, (column) => column.notNull())
      .addColumn('found_at', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('malformed_entries_key', ['log', 'log_index'])
      .execute();
    await schema
      .createTable('coverage')
      .addColumn('domain', 'text', (column) => column.primaryKey())
      .addColumn('since', 'bigint', (column) => column.notNull())
      .addColumn('from_first_entry', 'smallint', (column) => column.notNull())
      .addColumn('history_through', 'bigint')
      .execute();
    await schema
      .createTable('precertificate_signers')
      .addColumn('issuer', 'bigint', (column) => column.notNull())
      .addColumn('sha256', types.bytes, (column) => column.notNull())
      .addColumn('der', types.bytes, (column) => column.notNull())
      .addPrimaryKeyConstraint('precertificate_signers_key', ['issuer', 'sha256'])
      .execute();
  },
};
