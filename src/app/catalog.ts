import type { Database } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { type Expansion, type IssuanceJson, issuanceJson } from '../issuances/issuance-json.js';
import { searchIssuances } from '../issuances/search.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { revocationStatuses } from '../revocation/crl-status.js';
import { findDeclarations } from '../watch/authorizations.js';
import { queryOf, type VerdictJson, verdictsOf } from '../watch/inventory.js';
import { DECLARED } from '../watch/verdict.js';
import type { Watch } from '../watch/watch.js';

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

export type JudgedIssuanceJson = { issuance: IssuanceJson } & {
  [Field in keyof VerdictJson]: VerdictJson[Field] | null;
};

const NOT_JUDGED = { verdict: null, reason: null, explanation: null, name: null, judged_at: null };

/** A page of what the index holds for a watch, with its account's verdicts. */
export async function presentInventory(
  database: Database,
  watch: Watch,
  { after, expired, expand }: { after: number; expired: boolean; expand: ReadonlySet<Expansion> },
  now: number,
): Promise<JudgedIssuanceJson[]> {
  const page = await searchIssuances(database, queryOf(watch, expired), after, now);
  return presentJudged(database, watch.account, page, expand, now);
}

async function presentJudged(
  database: Database,
  account: number,
  page: readonly StoredIssuance[],
  expand: ReadonlySet<Expansion>,
  now: number,
): Promise<JudgedIssuanceJson[]> {
  const verdicts = await verdictsOf(
    database,
    account,
    page.map(({ id }) => id),
  );
  const issuances = await presentIssuances(database, page, expand, now);
  return issuances.map((issuance) => ({ issuance, ...(verdicts.get(Number(issuance.id)) ?? NOT_JUDGED) }));
}

/** Issuances with an account's verdicts. A declaration counts at once, and also where no watch leads to a verdict. */
export async function presentResults(
  database: Database,
  account: number,
  page: readonly StoredIssuance[],
  expand: ReadonlySet<Expansion>,
  now: number,
): Promise<JudgedIssuanceJson[]> {
  const results = await presentJudged(database, account, page, expand, now);
  const declarationBy = await findDeclarations(
    database,
    results.flatMap(({ issuance }) => [issuance.tbs_sha256, issuance.pubkey_sha256 ?? '']),
  );
  return results.map((result) => {
    const { issuance } = result;
    const declared = declarationBy(account, issuance);
    if (!declared) return result.verdict === 'ours' ? { issuance, ...NOT_JUDGED } : result;
    const [reason, explanation] = DECLARED[declared];
    return result.reason === reason ? result : { issuance, ...NOT_JUDGED, verdict: 'ours', reason, explanation };
  });
}
