// What is remembered about each log.
import { CertwrightError, messageOf } from '../core/errors.js';
import { printable } from '../core/text.js';
import type { Database, Queries } from '../db/database.js';
import type { ListedLog } from '../pki/ct/log-list.js';
import { Frontier } from '../pki/ct/merkle.js';
import { parseTreeHead, type TreeHead, treeHeadJson } from '../pki/ct/tree-head.js';
import type { ProvenBatch } from './entry-sink.js';
import type { LogLie } from './log-lie.js';
import { forgetLogTroubles } from './log-trouble.js';
import './tables.js';

export interface FollowedLog extends ListedLog {
  /** The row's id, by which other tables refer to the log. */
  id: number;
}

export interface VerifiedState {
  frontier: Frontier;
  head: TreeHead;
  firstSize: number;
}

/** Makes these the followed logs. One that is left out keeps its position, in case it comes back. */
export function markFollowed(database: Database, logs: readonly ListedLog[]): Promise<FollowedLog[]> {
  return database.transaction(async (transaction) => {
    // Locked in the order in which commits move positions, so that the two cannot deadlock.
    const known = await transaction
      .selectFrom('logs')
      .select(['id', 'log_id'])
      .orderBy('id')
      .$if(database.engine === 'postgres', (query) => query.forNoKeyUpdate())
      .execute();
    const followed: FollowedLog[] = [];
    for (const log of logs) {
      const { protocol, url } = log;
      const listing = {
        description: printable(log.description),
        operator: printable(log.operator),
        protocol,
        url,
        followed: 1,
      };
      const id = known.find((row) => row.log_id === log.logId)?.id;
      const write =
        id === undefined
          ? transaction
              .insertInto('logs')
              .values({ log_id: log.logId, ...listing })
              .onConflict((conflict) => conflict.column('log_id').doUpdateSet(listing))
              .returning('id')
          : transaction.updateTable('logs').set(listing).where('id', '=', id).returning('id');
      followed.push({ ...log, ...(await write.executeTakeFirstOrThrow()) });
    }
    const left = known.map(({ id }) => id).filter((id) => !followed.some((log) => log.id === id));
    await transaction.updateTable('logs').set({ followed: 0 }).where(database.isAnyOf('id', left)).execute();
    await forgetLogTroubles(transaction, left);
    return followed;
  });
}

export async function hasBegunAnyBefore(queries: Queries, time: number): Promise<boolean> {
  return (await queries.selectFrom('logs').select('id').where('began_at', '<', time).limit(1).execute()).length > 0;
}

/** Undefined for a log that has not been begun. */
export async function loadState(queries: Queries, id: number): Promise<VerifiedState | undefined> {
  const { position, frontier, head, first_size } = await queries
    .selectFrom('logs')
    .select(['position', 'frontier', 'head', 'first_size'])
    .where('id', '=', id)
    .executeTakeFirstOrThrow();
  if (position === null || frontier === null || head === null) return undefined;
  return { frontier: new Frontier(position, frontier), head: parseTreeHead(head), firstSize: first_size ?? 0 };
}

const headColumns = (head: TreeHead): { head: string; head_size: number } => ({
  head: JSON.stringify(treeHeadJson(head)),
  head_size: head.size,
});

export async function beginLog(
  queries: Queries,
  id: number,
  { frontier, head }: Pick<VerifiedState, 'frontier' | 'head'>,
  now: number,
): Promise<void> {
  const { size, hashes } = frontier;
  await queries
    .updateTable('logs')
    .set({
      start_index: size,
      began_at: now,
      first_size: head.size,
      position: size,
      frontier: hashes,
      ...headColumns(head),
    })
    .where('id', '=', id)
    .where('position', 'is', null)
    .execute();
}

export async function saveHead(queries: Queries, id: number, head: TreeHead): Promise<void> {
  await queries
    .updateTable('logs')
    .set(headColumns(head))
    .where('id', '=', id)
    .where('head_size', '<', head.size)
    .execute();
}

/** Moves the position over a batch. It never jumps a gap or goes back, whatever another process has done. */
export async function advance(
  transaction: Queries,
  { log, start, end, frontier }: Pick<ProvenBatch<unknown>, 'log' | 'start' | 'end' | 'frontier'>,
): Promise<void> {
  await transaction
    .updateTable('logs')
    .set({ position: end, frontier: Buffer.from(frontier) })
    .where('id', '=', log)
    .where('position', '>=', start)
    .where('position', '<', end)
    .execute();
}

/** Clears the last error. `readThrough` is given when the log's head was reached. */
export async function recordSuccess(queries: Queries, id: number, readThrough: number | undefined): Promise<void> {
  await queries
    .updateTable('logs')
    .set({ read_through: readThrough, error_code: null, error_message: null, error_at: null })
    .where('id', '=', id)
    .execute();
}

export async function recordFailure(queries: Queries, id: number, error: unknown, now: number): Promise<void> {
  const code = error instanceof CertwrightError ? error.code : 'internal_error';
  await queries
    .updateTable('logs')
    .set({ error_code: code, error_message: printable(messageOf(error)), error_at: now })
    .where('id', '=', id)
    .execute();
}

export async function keepEvidence(queries: Queries, id: number, lie: LogLie, now: number): Promise<void> {
  await queries
    .insertInto('log_evidence')
    .values((row) => ({
      log: id,
      code: lie.code,
      position: row.fn.coalesce(row.selectFrom('logs').select('position').where('id', '=', id), row.lit(0)),
      message: lie.message,
      evidence: JSON.stringify(lie.evidence),
      first_seen: now,
      last_seen: now,
      times_seen: 1,
    }))
    .onConflict((conflict) =>
      conflict
        .columns(['log', 'code', 'position'])
        .doUpdateSet((row) => ({ last_seen: now, times_seen: row('log_evidence.times_seen', '+', 1) })),
    )
    .execute();
}
