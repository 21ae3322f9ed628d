import { sql } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { formatCount } from '../core/units.js';
import type { Database, Queries, SqlValue } from '../db/database.js';
import { lastIssuanceId } from '../issuances/feed.js';
import { enclosingScopes } from '../issuances/selection.js';
import { lockWatchState, saveWatchState, type WatchState } from './tables.js';
import { type Watch, type WatchPolicy, type WatchRequest, type WatchTarget, watchOf } from './watch.js';

export const MAX_WATCHES = 200_000;

const COLUMNS = [
  ...(['id', 'account', 'domain', 'subdomains', 'allowed_cas', 'alert_on'] as const),
  ...(['created_at', 'after_issuance', 'review_after'] as const),
];

const keyOf = ({ domain, includeSubdomains }: WatchTarget): string => `${includeSubdomains ? '.' : ''}${domain}`;
const jsonOrNull = (list: readonly string[] | null | undefined): string | null => (list ? JSON.stringify(list) : null);

export interface Added {
  /** The id for each request, in order. */
  ids: number[];
  /** How many of them are new. */
  added: number;
}

/** A watch that exists already takes the parts of the policy that the request gives. */
export function addWatches(
  database: Database,
  account: number,
  requests: readonly WatchRequest[],
  now: number,
): Promise<Added> {
  return database.transaction((transaction) => insertWatches(database, transaction, account, requests, now));
}

async function insertWatches(
  database: Database,
  transaction: Queries,
  account: number,
  requests: readonly WatchRequest[],
  now: number,
): Promise<Added> {
  const state = await lockWatchState(transaction);
  const rows = await transaction
    .selectFrom('watches')
    .selectAll()
    .where(
      database.isAnyOf(
        'domain',
        requests.map(({ domain }) => domain),
      ),
    )
    .execute();
  const existing = new Map(
    rows
      .filter((row) => row.account === account)
      .map(watchOf)
      .map((watch) => [keyOf(watch), watch]),
  );
  // Read under the lock, so every issuance is either at or below this, or yet to be matched with the new watch.
  const afterIssuance = await lastIssuanceId(transaction);
  const fresh = new Map<string, number>();
  const values: SqlValue[] = [];
  const ids: number[] = [];
  for (const request of requests) {
    const key = keyOf(request);
    const known = existing.get(key);
    if (known) await changePolicy(transaction, state, known, request);
    if (!known && !fresh.has(key)) {
      const id = state.last_watch_id + fresh.size + 1;
      fresh.set(key, id);
      values.push(
        id,
        account,
        request.domain,
        Number(request.includeSubdomains),
        jsonOrNull(request.allowedCas),
        jsonOrNull(request.alertOn),
      );
      values.push(now, afterIssuance, afterIssuance > 0 ? 0 : null);
    }
    ids.push(known?.id ?? (fresh.get(key) as number));
  }
  if (fresh.size === 0) return { ids, added: 0 };
  if ((await countWatches(transaction, account)) + fresh.size > MAX_WATCHES) {
    throw new CertwrightError(
      'bad_request',
      `an account can have at most ${formatCount(MAX_WATCHES)} watches; none were added`,
    );
  }
  await database.insertMany(transaction, 'watches', COLUMNS, values);
  await saveWatchState(transaction, { last_watch_id: state.last_watch_id + fresh.size });
  await noteListChange(transaction, state);
  return { ids, added: fresh.size };
}

async function changePolicy(
  transaction: Queries,
  state: WatchState,
  watch: Watch,
  policy: Partial<WatchPolicy>,
): Promise<void> {
  const { allowedCas = watch.allowedCas, alertOn = watch.alertOn } = policy;
  const changes = { allowed_cas: jsonOrNull(allowedCas), alert_on: jsonOrNull(alertOn) };
  const needsReview = changes.allowed_cas !== jsonOrNull(watch.allowedCas);
  if (!needsReview && changes.alert_on === jsonOrNull(watch.alertOn)) return;
  await transaction
    .updateTable('watches')
    .set({ ...changes, review_after: needsReview ? 0 : undefined })
    .where('id', '=', watch.id)
    .execute();
  await saveWatchState(transaction, { policy_version: state.policy_version + 1 });
}

function noteListChange(transaction: Queries, { list_version, policy_version }: WatchState): Promise<void> {
  return saveWatchState(transaction, { list_version: list_version + 1, policy_version: policy_version + 1 });
}

export function updateWatch(
  database: Database,
  account: number,
  id: number,
  policy: Partial<WatchPolicy>,
): Promise<Watch> {
  return database.transaction(async (transaction) => {
    const state = await lockWatchState(transaction);
    await changePolicy(transaction, state, await getWatch(transaction, account, id), policy);
    return getWatch(transaction, account, id);
  });
}

export function removeWatch(database: Database, account: number, id: number): Promise<Watch> {
  return database.transaction(async (transaction) => {
    const state = await lockWatchState(transaction);
    const watch = await getWatch(transaction, account, id);
    await transaction.deleteFrom('watches').where('id', '=', id).execute();
    // The names that it governed pass to the watches around it, and those inside it may have had its list.
    await transaction
      .updateTable('watches')
      .set({ review_after: 0 })
      .where('account', '=', account)
      .where((row) =>
        row.or([
          database.isAnyOf('domain', enclosingScopes(watch.domain)),
          ...(watch.allowedCas ? [row('domain', 'like', `%.${watch.domain}`)] : []),
        ]),
      )
      .execute();
    await noteListChange(transaction, state);
    return watch;
  });
}

export async function getWatch(queries: Queries, account: number, id: number): Promise<Watch> {
  const row = await queries
    .selectFrom('watches')
    .selectAll()
    .where('id', '=', id)
    .where('account', '=', account)
    .executeTakeFirst();
  if (!row) throw new CertwrightError('not_found', `there is no watch with the id ${id}`);
  return watchOf(row);
}

export async function listWatches(
  queries: Queries,
  account: number,
  after: number,
  limit: number,
  contains = '',
): Promise<Watch[]> {
  const text = contains.trim().toLowerCase();
  if (/[^\w.-]/.test(text)) return [];
  const pattern = `%${text.replaceAll('_', '!_')}%`;
  const rows = await queries
    .selectFrom('watches')
    .selectAll()
    .where('account', '=', account)
    .where('id', '>', after)
    .$if(text !== '', (query) => query.where(sql<boolean>`domain like ${pattern} escape '!'`))
    .orderBy('id')
    .limit(limit)
    .execute();
  return rows.map(watchOf);
}

/** Every account's watches on exactly these domains. */
export async function watchesOn(database: Database, domains: readonly string[]): Promise<Watch[]> {
  const rows = await database.queries
    .selectFrom('watches')
    .selectAll()
    .where(database.isAnyOf('domain', domains))
    .execute();
  return rows.map(watchOf).sort((a, b) => a.id - b.id);
}

export async function hasWatches(queries: Queries): Promise<boolean> {
  return (await queries.selectFrom('watches').select('id').limit(1).execute()).length > 0;
}

async function countWatches(queries: Queries, account: number): Promise<number> {
  const { count } = await queries
    .selectFrom('watches')
    .select((row) => row.fn.countAll<number>().as('count'))
    .where('account', '=', account)
    .executeTakeFirstOrThrow();
  return count;
}
