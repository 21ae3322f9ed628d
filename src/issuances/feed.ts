// All issuances in the order of discovery: the cursor that everything downstream reads.
import { CertwrightError } from '../core/errors.js';
import { HOUR } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import type { Database, Queries } from '../db/database.js';
import { issuanceOf, type StoredIssuance, splitNames } from './issuance.js';
import { PAGE_SIZE } from './search.js';

export async function issuancesAfter(queries: Queries, after: number, limit: number): Promise<StoredIssuance[]> {
  const rows = await queries
    .selectFrom('issuances')
    .selectAll()
    .where('id', '>', after)
    .orderBy('id')
    .limit(limit)
    .execute();
  return rows.map(issuanceOf);
}

export async function issuancesWithIds(database: Database, ids: readonly number[]): Promise<StoredIssuance[]> {
  const rows = await database.queries
    .selectFrom('issuances')
    .selectAll()
    .where(database.isAnyOf('id', ids))
    .orderBy('id')
    .execute();
  return rows.map(issuanceOf);
}

/** The same cursor for a reader that needs only the names. */
export async function namesAfter(
  queries: Queries,
  after: number,
  limit: number,
): Promise<{ id: number; dnsNames: string[] }[]> {
  const rows = await queries
    .selectFrom('issuances')
    .select(['id', 'dns_names'])
    .where('id', '>', after)
    .orderBy('id')
    .limit(limit)
    .execute();
  return rows.map(({ id, dns_names }) => ({ id, dnsNames: splitNames(dns_names) }));
}

export async function lastIssuanceId(queries: Queries): Promise<number> {
  return (await queries.selectFrom('issuance_counter').select('last_id').executeTakeFirstOrThrow()).last_id;
}

/** A page of the firehose. Without a cursor it begins an hour back. `window` is how far behind a client may fall. */
export async function firehosePage(
  queries: Queries,
  after: number | undefined,
  now: number,
  window: number,
): Promise<StoredIssuance[]> {
  const page = await issuancesAfter(
    queries,
    after ?? (await lastIdBefore(queries, now - Math.min(HOUR, window / 2))),
    PAGE_SIZE,
  );
  if (after !== undefined && page[0] && page[0].discoveredAt < now - window) {
    throw new CertwrightError(
      'lagging_client',
      `this cursor is more than ${formatDuration(window)} behind; start again from the end by leaving out "after"`,
      { field: 'after' },
    );
  }
  return page;
}

/** Bisects the ids, which needs no index because discovery times never fall as ids rise. */
async function lastIdBefore(queries: Queries, time: number): Promise<number> {
  let low = 0;
  let high = await lastIssuanceId(queries);
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    const next = await queries
      .selectFrom('issuances')
      .select(['id', 'discovered_at'])
      .where('id', '>=', middle)
      .orderBy('id')
      .limit(1)
      .executeTakeFirst();
    if (next && next.discovered_at < time) low = next.id;
    else high = middle - 1;
  }
  return low;
}
