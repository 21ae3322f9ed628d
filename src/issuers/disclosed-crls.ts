import type { Database } from '../db/database.js';
import './tables.js';

/** HTTP and HTTPS URLs, from all of an issuer's records. */
export interface DisclosedCrls {
  /** Each should serve the same whole CRL. */
  full: string[];
  partitioned: string[];
}

/** The CRLs that CCADB lists for these issuers. An issuer with none is left out. */
export async function disclosedCrls(
  database: Database,
  issuerIds: readonly number[],
): Promise<Map<number, DisclosedCrls>> {
  const rows = await database.queries
    .selectFrom('issuers as i')
    .innerJoin('ccadb_issuers as c', 'c.identity', 'i.identity')
    .select(['i.id', 'c.crls'])
    .where(database.isAnyOf('i.id', [...new Set(issuerIds)]))
    .execute();
  return new Map(rows.flatMap(({ id, crls }) => (crls ? [[id, JSON.parse(crls)]] : [])));
}
