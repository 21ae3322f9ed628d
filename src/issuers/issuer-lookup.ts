import type { Database } from '../db/database.js';
import { type Issuer, unknownIssuer } from './issuer.js';
import './tables.js';

/** The issuers with these ids, and who is behind each. */
export async function lookUpIssuers(database: Database, ids: readonly number[]): Promise<Map<number, Issuer>> {
  const rows = await database.queries
    .selectFrom('issuers')
    .select(['id', 'name', 'key_sha256 as keyHash', 'public_key as publicKey'])
    .where(database.isAnyOf('id', [...new Set(ids)]))
    .execute();
  return new Map(rows.map(({ id, ...key }) => [id, unknownIssuer(key)]));
}
