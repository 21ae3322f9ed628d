import type { Generated } from 'kysely';
import type { Migration } from '../db/migrate.js';

declare module '../db/database.js' {
  interface Tables {
    /** An issuer is a name and a key, however many certificates carry the pair. */
    issuers: {
      id: Generated<number>;
      /** See `issuerIdentity`. */
      identity: Buffer;
      name: Buffer;
      name_sha256: Buffer;
      /** Null on the one row for a name that stands for "no key could be shown to have signed". */
      key_sha256: Buffer | null;
      /** The SubjectPublicKeyInfo. Null while only its hash is known. */
      public_key: Buffer | null;
    };
    /** The last good copy of each CCADB report. Only a refresh reads it. */
    ccadb_reports: {
      /** An absolute path, or a URL without its credentials. */
      source: string;
      /** Where two reports disagree, the higher position wins. */
      position: number;
      kind: string;
      /** `Layout.columns` as JSON. */
      columns: string;
      etag: string | null;
      last_modified: string | null;
      /** Of the bytes as they came, which spares parsing them again. */
      body_sha256: string;
      /** Of the cleaned rows, in whatever order. */
      rows_sha256: string;
      row_count: number;
      /** What the final row was about. A download that lacks it was probably cut. */
      last_row: string;
      /** Since when every download has looked cut, and had about `short_rows` rows. */
      short_since: number | null;
      short_rows: number | null;
      /** The cleaned rows as gzipped JSON lines. */
      content: Buffer;
    };
    /** What the reports and the curated names say of each issuer in CCADB, whether or not the index has met it. */
    ccadb_issuers: {
      identity: Buffer;
      name_sha256: Buffer;
      /** Of `facts` and `crls`, so that a refresh writes only the rows that changed. */
      digest: string;
      public_key: Buffer;
      /** `IssuerFacts` as JSON. Null if CCADB has its certificate but no record of it. */
      facts: string | null;
      /** `DisclosedCrls` as JSON, or null if there are none. */
      crls: string | null;
    };
  }
}

export const createIssuerTables: Migration = {
  name: 'issuers-1',
  async up({ schema }, types) {
    await schema
      .createTable('issuers')
      .addColumn('id', types.generatedId, (column) => column.primaryKey())
      .addColumn('identity', types.bytes, (column) => column.notNull().unique())
      .addColumn('name', types.bytes, (column) => column.notNull())
      .addColumn('name_sha256', types.bytes, (column) => column.notNull())
      .addColumn('key_sha256', types.bytes)
      .addColumn('public_key', types.bytes)
      .execute();
    await schema.createIndex('issuers_by_name').on('issuers').column('name_sha256').execute();
    await schema
      .createTable('ccadb_reports')
      .addColumn('source', 'text', (column) => column.primaryKey())
      .addColumn('position', 'bigint', (column) => column.notNull())
      .addColumn('kind', 'text', (column) => column.notNull())
      .addColumn('columns', 'text', (column) => column.notNull())
      .addColumn('etag', 'text')
      .addColumn('last_modified', 'text')
      .addColumn('body_sha256', 'text', (column) => column.notNull())
      .addColumn('rows_sha256', 'text', (column) => column.notNull())
      .addColumn('row_count', 'bigint', (column) => column.notNull())
      .addColumn('last_row', 'text', (column) => column.notNull())
      .addColumn('short_since', 'bigint')
      .addColumn('short_rows', 'bigint')
      .addColumn('content', types.bytes, (column) => column.notNull())
      .execute();
    await schema
      .createTable('ccadb_issuers')
      .addColumn('identity', types.bytes, (column) => column.primaryKey())
      .addColumn('name_sha256', types.bytes, (column) => column.notNull())
      .addColumn('digest', 'text', (column) => column.notNull())
      .addColumn('public_key', types.bytes, (column) => column.notNull())
      .addColumn('facts', 'text')
      .addColumn('crls', 'text')
      .execute();
    await schema.createIndex('ccadb_issuers_by_name').on('ccadb_issuers').column('name_sha256').execute();
  },
};
