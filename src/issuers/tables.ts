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
  },
};
