// A search by domain or by hash, read from its newest end.
import type { Database } from '../db/database.js';
import { issuancesWithIds } from './feed.js';
import { type HashKind, hasKey, issuancesByHash, newestIdsByKey } from './hashes.js';
import { type StoredIssuance, splitNames } from './issuance.js';
import { type DomainQuery, nameMatcher, newestMatchingIds } from './search.js';

/** `kind` is undefined for a hash that the index does not have. */
export type Search = DomainQuery | { hash: Buffer; kind: HashKind | undefined };

/** As much of an issuance as can be had without reading its certificate. */
export type Outline = Pick<StoredIssuance, 'id' | 'issuerId' | 'dnsNames' | 'notAfter'>;

/** Up to `limit` issuances with ids below `before`, newest first. Only the last page is short. */
export async function newestIssuances(
  database: Database,
  search: Search,
  limit: number,
  now: number,
  before = Number.MAX_SAFE_INTEGER,
): Promise<StoredIssuance[]> {
  const load = (ids: number[]): Promise<StoredIssuance[]> => issuancesWithIds(database, ids);
  if ('domain' in search) return newestOfDomain(database, search, limit, now, before, load);
  const { hash, kind } = search;
  if (kind === 'pubkey') {
    return gather(
      limit,
      before,
      (cursor) => newestIdsByKey(database.queries, hash, limit, cursor),
      async (ids) => (await load(ids)).filter((issuance) => hasKey(issuance, hash)),
    );
  }
  const found = kind ? await issuancesByHash(database.queries, kind, hash, 0, limit) : [];
  return found.filter(({ id }) => id < before).reverse();
}

export function newestOutlines(database: Database, search: Search, limit: number, now: number): Promise<Outline[]> {
  // Only the certificate shows whether a hash is really its own.
  if ('hash' in search) return newestIssuances(database, search, limit, now);
  return newestOfDomain(database, search, limit, now, Number.MAX_SAFE_INTEGER, async (ids) => {
    const rows = await database.queries
      .selectFrom('issuances')
      .select(['id', 'issuer', 'dns_names', 'not_after'])
      .where(database.isAnyOf('id', ids))
      .execute();
    return rows.map((row) => ({
      id: row.id,
      issuerId: row.issuer,
      dnsNames: splitNames(row.dns_names),
      notAfter: row.not_after,
    }));
  });
}

function newestOfDomain<Item extends Outline>(
  database: Database,
  query: DomainQuery,
  limit: number,
  now: number,
  before: number,
  load: (ids: number[]) => Promise<Item[]>,
): Promise<Item[]> {
  const isMatch = nameMatcher(query);
  // Those that expired since the last sweep are still filed with the unexpired.
  const isWanted = ({ notAfter, dnsNames }: Item): boolean =>
    (query.includeExpired || notAfter >= now) && dnsNames.some(isMatch);
  return gather(
    limit,
    before,
    (cursor) => newestMatchingIds(database, query, limit, cursor),
    async (ids) => (await load(ids)).filter(isWanted),
  );
}

/** `candidates` gives `limit` ids at a time, of which `load` may drop any. */
async function gather<Item extends Outline>(
  limit: number,
  before: number,
  candidates: (before: number) => Promise<number[]>,
  load: (ids: number[]) => Promise<Item[]>,
): Promise<Item[]> {
  const found: Item[] = [];
  for (let cursor = before; found.length < limit; ) {
    const ids = await candidates(cursor);
    if (ids.length > 0) found.push(...(await load(ids)).sort((a, b) => b.id - a.id));
    if (ids.length < limit) break;
    cursor = ids.at(-1) as number;
  }
  return found.slice(0, limit);
}
