// Changes in the status of indexed issuances, in commit order, for alerts to read by cursor.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { type Clock, DAY } from '../core/time.js';
import type { Database, Queries, SqlValue } from '../db/database.js';
import { issuanceOf, type StoredIssuance } from '../issuances/issuance.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import { issuancesWithSerials } from '../issuances/serials.js';
import { subjectsOf, type Verdict, verdictsOf } from './crl-status.js';
import './crl-tables.js';

/** A revocation, a new time or reason for one, or its withdrawal. A status that becomes unknown is not a change. */
export interface RevocationChange {
  id: number;
  issuanceId: number;
  /** Undefined if the certificate is no longer revoked, as when a hold is lifted. */
  revocation: RevocationStatus['revocation'];
  foundAt: number;
}

export interface ChangeContext {
  database: Database;
  clock: Clock;
}

/** The issuances whose record or whose mark is out of date. */
type Findings = Map<StoredIssuance, Verdict & { isChange: boolean }>;

const BATCH_SIZE = 1000;
const SERIALS_PER_LOOKUP = 4096;
const KEPT_AFTER_EXPIRY = 30 * DAY;
const MARK_COLUMNS = ['key', 'issuer', 'issuance', 'not_after', 'list', 'listed_at'] as const;
const COLUMNS = ['id', 'issuance', 'issuer', 'not_after', 'revoked_at', 'reason', 'found_at'] as const;

export async function revocationChangesAfter(
  queries: Queries,
  after: number,
  limit: number,
): Promise<RevocationChange[]> {
  const rows = await queries
    .selectFrom('revocation_changes')
    .selectAll()
    .where('id', '>', after)
    .orderBy('id')
    .limit(limit)
    .execute();
  return rows.map(({ id, issuance, revoked_at, reason, found_at }) => ({
    id,
    issuanceId: issuance,
    revocation: revoked_at === null ? undefined : { time: revoked_at, reason: reason ?? 0 },
    foundAt: found_at,
  }));
}

export async function lastChangeId(queries: Queries): Promise<number> {
  return (await queries.selectFrom('revocation_counter').select('last_id').executeTakeFirstOrThrow()).last_id;
}

/** Records the changes of an issuer's issuances with these serial numbers. Repeating it records nothing twice. */
export async function reviewSerials(
  context: ChangeContext,
  issuerId: number,
  serialsHex: Iterable<string>,
  signal: AbortSignal,
): Promise<void> {
  const { database } = context;
  const serials: Buffer[] = [];
  const review = async (): Promise<void> => {
    signal.throwIfAborted();
    await recordChanges(context, await issuancesWithSerials(database, database.queries, issuerId, serials.splice(0)));
    await yieldToOthers();
  };
  for (const serial of serialsHex) if (serials.push(Buffer.from(serial, 'hex')) === SERIALS_PER_LOOKUP) await review();
  if (serials.length > 0) await review();
}

/** The same for each of its issuances that has a change on record, for when it is not known which entries have gone. */
export async function reviewRecorded(context: ChangeContext, issuerId: number, signal: AbortSignal): Promise<void> {
  for (let after = 0; ; await yieldToOthers()) {
    signal.throwIfAborted();
    const rows = await context.database.queries
      .selectFrom('revocation_changes')
      .select('issuance')
      .where('issuer', '=', issuerId)
      .where('issuance', '>', after)
      .orderBy('issuance')
      .limit(BATCH_SIZE)
      .execute();
    const ids = rows.map(({ issuance }) => issuance);
    if (ids.length === 0) return;
    await reviewIssuances(context, ids);
    after = ids.at(-1) as number;
  }
}

/** The same for those that were listed by a CRL that has gone or is stale, so that another may now withdraw them. */
export async function reviewOrphans(context: ChangeContext, issuerId: number, signal: AbortSignal): Promise<void> {
  const { queries } = context.database;
  const now = context.clock();
  const fresh = queries
    .selectFrom('crl_lists')
    .select('id')
    .where('issuer', '=', issuerId)
    .where('fresh_until', '>=', now);
  const orphans = await queries
    .selectFrom('crl_marks')
    .select('issuance')
    .where('issuer', '=', issuerId)
    .where('list', 'not in', fresh)
    .where('not_after', '>=', now)
    .execute();
  const ids = orphans.map(({ issuance }) => issuance);
  for (; ids.length > 0; await yieldToOthers()) {
    signal.throwIfAborted();
    await reviewIssuances(context, ids.splice(0, BATCH_SIZE));
  }
}

export async function reviewIssuances(context: ChangeContext, ids: readonly number[]): Promise<void> {
  if (ids.length === 0) return;
  const { database } = context;
  const rows = await database.queries.selectFrom('issuances').selectAll().where(database.isAnyOf('id', ids)).execute();
  await recordChanges(context, rows.map(issuanceOf));
}

export async function pruneChanges({ database, clock }: ChangeContext, signal: AbortSignal): Promise<void> {
  const { queries } = database;
  const old = queries
    .selectFrom('revocation_changes')
    .select('id')
    .where('not_after', '<', clock() - KEPT_AFTER_EXPIRY)
    .limit(BATCH_SIZE);
  while (!signal.aborted && (await old.execute()).length > 0) {
    await queries.deleteFrom('revocation_changes').where('id', 'in', old).execute();
    await yieldToOthers();
  }
  await queries.deleteFrom('crl_marks').where('not_after', '<', clock()).execute();
}

async function recordChanges({ database, clock }: ChangeContext, issuances: readonly StoredIssuance[]): Promise<void> {
  for (let at = 0; at < issuances.length; at += BATCH_SIZE) {
    const suspects = await findChanges(database, database.queries, issuances.slice(at, at + BATCH_SIZE), clock());
    if (suspects.size === 0) continue;
    await database.transaction(async (transaction) => {
      let { last_id: id } = await transaction
        .updateTable('revocation_counter')
        .set((row) => ({ last_id: row.ref('last_id') }))
        .returning('last_id')
        .executeTakeFirstOrThrow();
      // Looking again under the lock keeps two writers from recording one change twice, or in the wrong order.
      const now = clock();
      const found = await findChanges(database, transaction, [...suspects.keys()], now);
      await storeMarks(database, transaction, found);
      const values = [...found]
        .filter(([, { isChange }]) => isChange)
        .flatMap(([issuance, { status }]) => [
          ...[++id, issuance.id, issuance.issuerId, issuance.notAfter],
          ...[status.revocation?.time ?? null, status.revocation?.reason ?? null, now],
        ]);
      await database.insertMany(transaction, 'revocation_changes', COLUMNS, values);
      await transaction.updateTable('revocation_counter').set({ last_id: id }).execute();
    });
  }
}

async function findChanges(
  database: Database,
  queries: Queries,
  issuances: readonly StoredIssuance[],
  now: number,
): Promise<Findings> {
  const verdicts = await verdictsOf(database, queries, subjectsOf(issuances, now), now);
  const ids = issuances.map(({ id }) => id);
  const history = await queries
    .selectFrom('revocation_changes')
    .select(['id', 'issuance', 'revoked_at', 'reason'])
    .where(database.isAnyOf('issuance', ids))
    .execute();
  const latest = new Map(history.sort((a, b) => a.id - b.id).map((change) => [change.issuance, change]));
  const findings: Findings = new Map();
  for (const [i, issuance] of issuances.entries()) {
    const verdict = verdicts[i];
    if (!verdict) continue;
    const { revocation } = verdict.status;
    const { revoked_at = null, reason = null } = latest.get(issuance.id) ?? {};
    const isChange = (revocation?.time ?? null) !== revoked_at || (revocation?.reason ?? null) !== reason;
    if (isChange || !verdict.isMarked) findings.set(issuance, { ...verdict, isChange });
  }
  return findings;
}

async function storeMarks(database: Database, transaction: Queries, findings: Findings): Promise<void> {
  // By key, since a CA may have used one serial number twice.
  const marks = new Map<string, SqlValue[]>();
  for (const [{ id, issuerId, notAfter }, { markKey, listing }] of findings) {
    marks.set(markKey, listing ? [markKey, issuerId, id, notAfter, listing.list, listing.at] : []);
  }
  await transaction
    .deleteFrom('crl_marks')
    .where(database.isAnyOf('key', [...marks.keys()]))
    .execute();
  await database.insertMany(transaction, 'crl_marks', MARK_COLUMNS, [...marks.values()].flat());
}
