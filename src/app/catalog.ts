import type { Database } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { type Expansion, type IssuanceJson, issuanceJson } from '../issuances/issuance-json.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { revocationStatuses } from '../revocation/crl-status.js';

/** Joins stored issuances with what is known of their issuers and their revocation. It never waits on the network. */
export async function presentIssuances(
  database: Database,
  issuances: readonly StoredIssuance[],
  expand: ReadonlySet<Expansion>,
  now: number,
): Promise<IssuanceJson[]> {
  const issuers = await lookUpIssuers(
    database,
    issuances.map(({ issuerId }) => issuerId),
  );
  const statuses = await revocationStatuses(database, issuances, now);
  return issuances.map((issuance, i) =>
    issuanceJson(issuance, issuers.get(issuance.issuerId) as Issuer, statuses[i], expand),
  );
}
