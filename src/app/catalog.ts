import type { Database } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { type Expansion, type IssuanceJson, issuanceJson } from '../issuances/issuance-json.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';

/** Joins stored issuances with what is known of their issuers. It never waits on the network. */
export async function presentIssuances(
  database: Database,
  issuances: readonly StoredIssuance[],
  expand: ReadonlySet<Expansion>,
  _now: number,
): Promise<IssuanceJson[]> {
  const issuers = await lookUpIssuers(
    database,
    issuances.map(({ issuerId }) => issuerId),
  );
  return issuances.map((issuance) =>
    issuanceJson(issuance, issuers.get(issuance.issuerId) as Issuer, undefined, expand),
  );
}
