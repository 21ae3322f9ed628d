// Who issued a search's results, and for which names.
import type { Database } from '../db/database.js';
import { newestOutlines, type Search } from '../issuances/newest.js';
import { nameMatcher } from '../issuances/search.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';

/** A summary reads no more than this, so that it costs the same however large the domain is. */
export const SUMMARY_SIZE = 1000;
export const NAMES_LISTED = 500;

export interface Tally {
  name: string;
  count: number;
}

export interface SummaryJson {
  count: number;
  truncated: boolean;
  cas: Tally[];
  names: Tally[];
  name_count: number;
}

export async function summarize(database: Database, search: Search, now: number): Promise<SummaryJson> {
  const found = await newestOutlines(database, search, SUMMARY_SIZE + 1, now);
  const newest = found.slice(0, SUMMARY_SIZE);
  const issuerIds = newest.map(({ issuerId }) => issuerId);
  const issuers = await lookUpIssuers(database, issuerIds);
  // A shared certificate also names other people's domains.
  const isOwn = 'domain' in search ? nameMatcher(search) : (): boolean => true;
  const names = tally(newest.flatMap(({ dnsNames }) => dnsNames)).filter(({ name }) => isOwn(name));
  return {
    count: newest.length,
    truncated: found.length > SUMMARY_SIZE,
    cas: tally(issuerIds.map((id) => (issuers.get(id) as Issuer).friendlyName)),
    names: names.slice(0, NAMES_LISTED),
    name_count: names.length,
  };
}

/** The commonest first, and otherwise in the order given. */
function tally(names: readonly string[]): Tally[] {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts].map(([name, count]) => ({ name, count })).sort((a, b) => b.count - a.count);
}
