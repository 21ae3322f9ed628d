import type { Selectable } from 'kysely';
import type { Queries, Tables } from '../db/database.js';
import './tables.js';

export async function countIssuances(queries: Queries): Promise<number> {
  return (await queries.selectFrom('issuance_counter').select('stored').executeTakeFirstOrThrow()).stored;
}

/** How many entries could not be read cleanly, by the id of their log. */
export async function countMalformed(queries: Queries): Promise<Map<number, number>> {
  const rows = await queries
    .selectFrom('malformed_entries')
    .select((row) => ['log', row.fn.countAll<number>().as('count')])
    .groupBy('log')
    .execute();
  return new Map(rows.map(({ log, count }) => [log, count]));
}

/** A page of one log's malformed entries, after the entry at `afterIndex`. */
export function listMalformed(
  queries: Queries,
  log: number,
  afterIndex: number,
): Promise<Selectable<Tables['malformed_entries']>[]> {
  return queries
    .selectFrom('malformed_entries')
    .selectAll()
    .where('log', '=', log)
    .where('log_index', '>', afterIndex)
    .orderBy('log_index')
    .limit(100)
    .execute();
}
