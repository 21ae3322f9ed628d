// Queues a verdict for each issuance that matches a watch: new ones by cursor, and old ones when a watch is made.

import { sql } from 'kysely';
import type { Database, SqlValue } from '../db/database.js';
import { lastIssuanceId, namesAfter } from '../issuances/feed.js';
import { searchIssuances } from '../issuances/search.js';
import { queryOf } from './inventory.js';
import { lockWatchState, readWatchState, saveWatchState } from './tables.js';
import { watchOf } from './watch.js';
import type { WatchList } from './watch-list.js';
import { hasWatches } from './watch-store.js';

const ISSUANCES_AT_A_TIME = 5000;
const WATCHES_AT_A_TIME = 100;
const COLUMNS = ['account', 'issuance', 'found_at', 'judge_at', 'attempts', 'quiet'] as const;

/** A verdict that stood is reached again, quietly. One that is still to come keeps its alert. */
const JUDGE_AGAIN = `on conflict (issuance, account) do update set attempts = 0, judge_at = excluded.judge_at,
  quiet = case when verdicts.judge_at is null then 1 else verdicts.quiet end`;

/** Moves the cursor by one batch. Resolves to whether there may be more. */
export async function matchNewIssuances(database: Database, list: WatchList, now: number): Promise<boolean> {
  const { issuance_cursor: cursor } = await readWatchState(database.queries);
  const last = await lastIssuanceId(database.queries);
  if (last === cursor) return false;
  const { version, selection } = list;
  const batch = selection.hasDomains ? await namesAfter(database.queries, cursor, ISSUANCES_AT_A_TIME) : [];
  const matches = await list.match(batch.map(({ dnsNames }) => dnsNames));
  const values = batch.flatMap(({ id }, i) =>
    [...new Set(matches[i]?.map(({ watch }) => watch.account))].flatMap((account) => [account, id, now, now, 0, 0]),
  );
  await database.transaction(async (transaction) => {
    const state = await lockWatchState(transaction);
    // A watch made meanwhile takes these issuances for news, so they must be matched again with it.
    if (state.list_version !== version || state.issuance_cursor !== cursor) return;
    await database.insertMany(transaction, 'verdicts', COLUMNS, values, 'on conflict do nothing');
    await saveWatchState(transaction, { issuance_cursor: batch.at(-1)?.id ?? last });
  });
  return true;
}

/** Queues one page of what the index holds for each of some new or changed watches. Resolves to whether there were any. */
export async function reviewWatches(database: Database, now: number): Promise<boolean> {
  const { policy_version } = await readWatchState(database.queries);
  const rows = await database.queries
    .selectFrom('watches')
    .selectAll()
    .where('review_after', 'is not', null)
    .limit(WATCHES_AT_A_TIME)
    .execute();
  if (rows.length === 0) return false;
  const queued = new Map<string, SqlValue[]>();
  const cursors = new Map<number, number | null>();
  for (const row of rows) {
    const { id, account } = row;
    const page = await searchIssuances(database, queryOf(watchOf(row), true), row.review_after ?? 0, now);
    for (const issuance of page) queued.set(`${account} ${issuance.id}`, [account, issuance.id, now, now, 0, 0]);
    cursors.set(id, page.at(-1)?.id ?? null);
  }
  await database.transaction(async (transaction) => {
    // A change meanwhile may have set a review back to its start.
    if ((await lockWatchState(transaction)).policy_version !== policy_version) return;
    await database.insertMany(transaction, 'verdicts', COLUMNS, [...queued.values()].flat(), JUDGE_AGAIN);
    for (const [id, review_after] of cursors)
      await transaction.updateTable('watches').set({ review_after }).where('id', '=', id).execute();
  });
  return true;
}

export async function accountsWithDueVerdicts({ queries }: Database, now: number): Promise<number[]> {
  const rows = await queries
    .selectFrom('accounts')
    .select('id')
    .where((row) =>
      row.exists(
        row
          .selectFrom('verdicts')
          .select('issuance')
          .whereRef('verdicts.account', '=', 'accounts.id')
          .where('judge_at', '<=', now),
      ),
    )
    .execute();
  return rows.map(({ id }) => id);
}

/** The id up to which every issuance has been judged at least once, and so may be pruned. */
export async function judgedThrough({ queries }: Database): Promise<number> {
  if (!(await hasWatches(queries))) return Number.MAX_SAFE_INTEGER;
  const { issuance_cursor } = await readWatchState(queries);
  // Through the sum, the planner cannot walk all verdicts by id in place of the few that are due.
  const { first } = await queries
    .selectFrom('verdicts')
    .select(sql<number | null>`min(issuance + 0)`.as('first'))
    .where('judge_at', 'is not', null)
    .where('verdict', 'is', null)
    .executeTakeFirstOrThrow();
  return Math.min(issuance_cursor, (first ?? Infinity) - 1);
}
