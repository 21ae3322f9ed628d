// Suggests CAA records from the CAs that have issued for a domain.
import type { Database } from '../db/database.js';
import { searchIssuances } from '../issuances/search.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { CAA_TAGS, type CaaRecord, caaGrants, evaluateCaa, tagOf } from '../pki/caa.js';
import { isWithin } from '../pki/domain.js';

/** A CA's unexpired certificates for a domain and the names below it. */
export interface SeenCa {
  name: string;
  /** Empty if none is known, when no record can be suggested for it. */
  caaDomains: string[];
  certificates: number;
  /** How many have a wildcard name within the domain, and how many a name that is none. One may have both. */
  wildcard: number;
  ordinary: number;
  /** How many the current records would refuse. Undefined if that turns on a CAA domain that is not known. */
  refused: number | undefined;
}

export interface SuggestedRecord extends CaaRecord {
  /** The CAs that it is for. */
  cas: string[];
  /** The current records refuse this CA, so it may be just what they are there to stop. Do not publish it unseen. */
  refusedNow: boolean;
}

export interface CaaSuggestion {
  /** Those with the most certificates first. */
  seen: SeenCa[];
  /** Empty if no CA with a known CAA domain was seen. */
  records: SuggestedRecord[];
  /** Issuer domains that may issue now, and that the suggestion leaves out altogether. */
  dropped: string[];
  /** The domain has more than `MAX_COUNTED` certificates, and the newest were not counted. */
  truncated: boolean;
}

export const MAX_COUNTED = 20_000;

type Kinds = Pick<SeenCa, 'certificates' | 'wildcard' | 'ordinary'>;

/** `current` is the set that governs `domain` now. It is applied to the names below too, with no further lookup. */
export async function suggestCaa(
  database: Database,
  domain: string,
  current: readonly CaaRecord[],
  now: number,
): Promise<CaaSuggestion> {
  const { byIssuer, truncated } = await countByIssuer(database, domain, now);
  const issuers = await lookUpIssuers(database, [...byIssuer.keys()]);
  const cas = new Map<string, Omit<SeenCa, 'refused'>>();
  for (const [id, { friendlyName: name, caaDomains }] of issuers) {
    const key = JSON.stringify([name, caaDomains]);
    const ca = cas.get(key) ?? { name, caaDomains: caaDomains ?? [], certificates: 0, wildcard: 0, ordinary: 0 };
    for (const kind of ['certificates', 'wildcard', 'ordinary'] as const) ca[kind] += byIssuer.get(id)?.[kind] ?? 0;
    cas.set(key, ca);
  }
  const seen = [...cas.values()]
    .map((ca) => ({ ...ca, refused: countRefused(ca, current) }))
    .sort((a, b) => b.certificates - a.certificates || (a.name < b.name ? -1 : 1));
  const records = recordsFor(seen, current);
  const issuersIn = (set: readonly CaaRecord[]): string[] =>
    [false, true].flatMap((wildcard) => evaluateCaa(set, { wildcard, caaDomains: [] }).allowed);
  const kept = new Set(issuersIn(records));
  const dropped = records.length > 0 ? [...new Set(issuersIn(current))].filter((issuer) => !kept.has(issuer)) : [];
  return { seen, records, dropped, truncated };
}

async function countByIssuer(
  database: Database,
  domain: string,
  now: number,
): Promise<{ byIssuer: Map<number, Kinds>; truncated: boolean }> {
  // The wildcard that covers the domain is its parent's to rule on.
  const query = { domain, includeSubdomains: true, matchWildcards: false, includeExpired: false };
  const byIssuer = new Map<number, Kinds>();
  for (let after = 0, counted = 0; ; ) {
    const page = await searchIssuances(database, query, after, now);
    if (page.length === 0 || counted >= MAX_COUNTED) return { byIssuer, truncated: page.length > 0 };
    for (const { id, issuerId, dnsNames } of page) {
      const areWildcards = dnsNames.filter((name) => isWithin(name, domain)).map((name) => name.startsWith('*.'));
      const kinds = byIssuer.get(issuerId) ?? { certificates: 0, wildcard: 0, ordinary: 0 };
      kinds.certificates++;
      if (areWildcards.includes(true)) kinds.wildcard++;
      if (areWildcards.includes(false)) kinds.ordinary++;
      byIssuer.set(issuerId, kinds);
      after = id;
    }
    counted += page.length;
  }
}

const refuses = (current: readonly CaaRecord[], wildcard: boolean, caaDomains: readonly string[]): boolean =>
  evaluateCaa(current, { wildcard, caaDomains }).outcome === 'forbidden';

function countRefused(ca: Omit<SeenCa, 'refused'>, current: readonly CaaRecord[]): number | undefined {
  const kinds = [false, true].filter((wildcard) => (wildcard ? ca.wildcard : ca.ordinary) > 0);
  if (ca.caaDomains.length === 0 && kinds.some((wildcard) => caaGrants(current, wildcard)?.length)) return undefined;
  const refused = kinds.filter((wildcard) => refuses(current, wildcard, ca.caaDomains));
  if (refused.length === 2) return ca.certificates;
  return refused.length === 0 ? 0 : refused[0] ? ca.wildcard : ca.ordinary;
}

function recordsFor(seen: readonly SeenCa[], current: readonly CaaRecord[]): SuggestedRecord[] {
  const known = seen.filter(({ caaDomains }) => caaDomains.length > 0);
  if (known.length === 0) return [];
  const [issue, issuewild] = [grantsFor(known, current, false), grantsFor(known, current, true)];
  const essence = (records: SuggestedRecord[]): string =>
    records
      .map(({ value, refusedNow }) => `${refusedNow} ${value}`)
      .sort()
      .join('\n');
  const others = current
    .filter((record) => CAA_TAGS.includes(tagOf(record)) && !['issue', 'issuewild'].includes(tagOf(record)))
    .map((record) => ({ ...record, cas: [], refusedNow: false }));
  return [...issue, ...(essence(issue) === essence(issuewild) ? [] : issuewild), ...others];
}

function grantsFor(known: readonly SeenCa[], current: readonly CaaRecord[], wildcard: boolean): SuggestedRecord[] {
  const tag = wildcard ? 'issuewild' : 'issue';
  const inForce = current.some((record) => tagOf(record) === tag) ? tag : 'issue';
  const records = new Map<string, SuggestedRecord>();
  for (const { name, caaDomains } of known.filter((ca) => (wildcard ? ca.wildcard : ca.ordinary) > 0)) {
    // A record that allows the CA today is kept as it is, so that its conditions are not lost.
    const kept = current.filter((record) => tagOf(record) === inForce && !refuses([record], wildcard, caaDomains));
    const fresh = caaDomains.find((domain) => records.has(domain)) ?? (caaDomains[0] as string);
    const refusedNow = refuses(current, wildcard, caaDomains) && kept.length === 0;
    for (const value of kept.length > 0 ? kept.map((record) => record.value) : [fresh]) {
      const record = records.get(value) ?? { flags: 0, tag, value, cas: [], refusedNow };
      if (!record.cas.includes(name)) record.cas.push(name);
      records.set(value, record);
    }
  }
  const all = [...records.values()];
  // With no record at all, every CA would be allowed.
  return all.some(({ refusedNow }) => !refusedNow)
    ? all
    : [{ flags: 0, tag, value: ';', cas: [], refusedNow: false }, ...all];
}
