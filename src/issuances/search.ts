import { sql } from 'kysely';
import type { Database } from '../db/database.js';
import { parentDomain } from '../pki/domain.js';
import { DomainMatcher } from '../pki/domain-matcher.js';
import { issuanceOf, type StoredIssuance, splitNames } from './issuance.js';
import { belowTerm, exactTerm, oddTerm } from './name-terms.js';
import { enclosingScopes } from './selection.js';

export const PAGE_SIZE = 100;

export interface DomainQuery {
  /** As `normalizeDomain` gives it. */
  domain: string;
  includeSubdomains: boolean;
  matchWildcards: boolean;
  includeExpired: boolean;
}

/** The next page of a domain's issuances after the id `after`. Only the last page is short. */
export async function searchIssuances(
  database: Database,
  query: DomainQuery,
  after: number,
  now: number,
): Promise<StoredIssuance[]> {
  const page: StoredIssuance[] = [];
  const isMatch = nameMatcher(query);
  const matches = (names: string): boolean => splitNames(names).some(isMatch);
  for (let cursor = after; page.length < PAGE_SIZE; ) {
    const ids = await matchingIds(database, query, cursor);
    if (ids.length === 0) break;
    const rows = await database.queries
      .selectFrom('issuances')
      .selectAll()
      .where(database.isAnyOf('id', ids))
      .orderBy('id')
      .execute();
    // Those that expired since the last sweep are still filed with the unexpired.
    const wanted = rows.filter((row) => (query.includeExpired || row.not_after >= now) && matches(row.dns_names));
    page.push(...wanted.slice(0, PAGE_SIZE - page.length).map(issuanceOf));
    if (ids.length < PAGE_SIZE) break;
    cursor = ids.at(-1) as number;
  }
  return page;
}

/** An odd name's term says only that it might match, so the names of what is filed under it need this check. */
export function nameMatcher({ domain, includeSubdomains }: DomainQuery): (name: string) => boolean {
  const matcher = new DomainMatcher<true>();
  matcher.add(domain, includeSubdomains, true);
  return (name) => matcher.matches(name);
}

/** The ids filed under a domain after the id `after`, a page of them. Their issuances may have expired, or not match. */
export function matchingIds(database: Database, query: DomainQuery, after: number): Promise<number[]> {
  return scanTerms(database, query, after, 'asc', PAGE_SIZE);
}

/** The same from the other end: the last `limit` ids below `before`, newest first. */
export function newestMatchingIds(
  database: Database,
  query: DomainQuery,
  limit: number,
  before = Number.MAX_SAFE_INTEGER,
): Promise<number[]> {
  return scanTerms(database, query, before, 'desc', limit);
}

async function scanTerms(
  database: Database,
  query: DomainQuery,
  cursor: number,
  direction: 'asc' | 'desc',
  limit: number,
): Promise<number[]> {
  const { domain, includeSubdomains, matchWildcards, includeExpired } = query;
  const terms = [exactTerm(domain)];
  if (includeSubdomains) terms.push(belowTerm(domain));
  const above = enclosingScopes(domain).filter((scope) => scope !== domain);
  if (matchWildcards) terms.push(exactTerm(`*.${parentDomain(domain)}`), ...above.map(oddTerm));
  const isBeyond = direction === 'asc' ? sql`issuance > ${cursor}` : sql`issuance < ${cursor}`;
  const firstFew = sql`order by issuance ${sql.raw(direction)} limit ${sql.lit(limit)}`;
  const scans = (includeExpired ? [0, 1] : [0]).flatMap((lapsed) =>
    terms.map(
      (term) => sql`select issuance from (
        select issuance from issuance_names where lapsed = ${sql.lit(lapsed)} and term = ${term} and ${isBeyond}
        ${firstFew}) as scan`,
    ),
  );
  // One statement sees one snapshot. With a statement for each term, a commit between them could hide an id for good.
  const merged = sql<{
    issuance: number;
  }>`${sql.join(scans, sql` union `)} ${firstFew}`;
  return (await merged.execute(database.queries)).rows.map(({ issuance }) => issuance);
}
