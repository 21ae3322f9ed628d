// The issuances that have no issuer key, or whose issuer has changed since CRL planning may have seen them.
import type { Database, Queries } from '../db/database.js';

/** `pairs` holds each issuance's id, followed by the issuer that it has or had. Planning acts once that differs. */
export async function noteUnproven(database: Database, queries: Queries, pairs: readonly number[]): Promise<void> {
  const replace = 'on conflict (issuance) do update set issuer = excluded.issuer';
  await database.insertMany(queries, 'unproven_issuances', ['issuance', 'issuer'], pairs, replace);
}
