// How fast each log has been read, in slots of three sizes. Old slots are deleted, so a log costs 240 rows.
import { sql } from 'kysely';
import { type Clock, DAY, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import type { Database, Queries } from '../db/database.js';
import type { Migration } from '../db/migrate.js';
import { type LogStatus, listLogs } from './log-status.js';

declare module '../db/database.js' {
  interface Tables {
    log_activity: {
      /** The slot's length and its start. */
      step: number;
      at: number;
      log: number;
      /** So many were read in so long. Two servers that both take notes double both, which leaves the rate right. */
      entries: number;
      elapsed: number;
      /** Entries under the log's head that were unread when it was last looked at. */
      lag: number;
    };
  }
}

export const createLogActivityTables: Migration = {
  name: 'log-activity-1',
  async up({ schema }) {
    await schema
      .createTable('log_activity')
      .addColumn('step', 'bigint', (column) => column.notNull())
      .addColumn('at', 'bigint', (column) => column.notNull())
      .addColumn('log', 'bigint', (column) => column.notNull())
      .addColumn('entries', 'bigint', (column) => column.notNull())
      .addColumn('elapsed', 'bigint', (column) => column.notNull())
      .addColumn('lag', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('log_activity_key', ['step', 'at', 'log'])
      .execute();
  },
};

export const SPANS = {
  hour: { length: HOUR, step: MINUTE },
  day: { length: DAY, step: 15 * MINUTE },
  week: { length: 7 * DAY, step: 2 * HOUR },
};
export type Span = keyof typeof SPANS;

const NOTE_EVERY = 10 * SECOND;
/** Logs are read in bursts, a poll apart. */
const RATE_WINDOW = 5 * MINUTE;

const slotOf = (time: number, step: number): number => time - (time % step);

export const lagOf = ({ head_size, position }: LogStatus): number | null =>
  head_size === null || position === null ? null : Math.max(0, head_size - position);

export class ActivityRecorder {
  private readonly database: Database;
  private last: { at: number; positions: Map<number, number | null> } | undefined;

  constructor(database: Database) {
    this.database = database;
  }

  /** Notes what was read since the last call. The first call notes nothing, so time spent stopped stays a gap. */
  async note(now: number): Promise<void> {
    const { database, last } = this;
    const logs = (await listLogs(database.queries)).filter((log) => log.followed);
    this.last = { at: now, positions: new Map(logs.map((log) => [log.id, log.position])) };
    if (!last || now <= last.at) return;
    const rows = logs.flatMap((log) => {
      const before = last.positions.get(log.id) ?? null;
      if (before === null || log.position === null) return [];
      const measures = [log.id, Math.max(0, log.position - before), now - last.at, lagOf(log) ?? 0];
      return Object.values(SPANS).flatMap(({ step }) => [step, slotOf(now, step), ...measures]);
    });
    if (rows.length === 0) return;
    await database.transaction(async (transaction) => {
      await database.insertMany(
        transaction,
        'log_activity',
        ['step', 'at', 'log', 'entries', 'elapsed', 'lag'],
        rows,
        `on conflict (step, at, log) do update set entries = log_activity.entries + excluded.entries,
          elapsed = log_activity.elapsed + excluded.elapsed, lag = excluded.lag`,
      );
      for (const { length, step } of Object.values(SPANS)) {
        await transaction
          .deleteFrom('log_activity')
          .where('step', '=', step)
          .where('at', '<=', now - length)
          .execute();
      }
    });
  }
}

export async function recordActivity(database: Database, clock: Clock, signal: AbortSignal): Promise<void> {
  const recorder = new ActivityRecorder(database);
  for (; !signal.aborted; await pause(NOTE_EVERY, signal)) await recorder.note(clock());
}

/** PostgreSQL sums integers as decimals, which its driver gives as text. */
const asNumber = (expression: string): ReturnType<typeof sql.raw<number>> =>
  sql.raw<number>(`cast(${expression} as double precision)`);

/** Entries a second of late, by the id of the log. */
export async function recentRates(queries: Queries, now: number): Promise<Map<number, number>> {
  const rows = await queries
    .selectFrom('log_activity')
    .select(['log', asNumber('sum(entries) * 1000.0 / sum(elapsed)').as('rate')])
    .where('step', '=', SPANS.hour.step)
    .where('at', '>', now - RATE_WINDOW)
    .groupBy('log')
    .execute();
  return new Map(rows.map(({ log, rate }) => [log, rate]));
}

/** Oldest first, for one log or summed over all. A slot in which nothing was noted is left out. */
export function listActivity(
  queries: Queries,
  span: Span,
  log: number | undefined,
  now: number,
): Promise<{ at: number; rate: number; lag: number }[]> {
  return queries
    .selectFrom('log_activity')
    .select(['at', asNumber('sum(entries * 1000.0 / elapsed)').as('rate'), asNumber('sum(lag)').as('lag')])
    .where('step', '=', SPANS[span].step)
    .where('at', '>', now - SPANS[span].length)
    .$if(log !== undefined, (query) => query.where('log', '=', log as number))
    .groupBy('at')
    .orderBy('at')
    .execute();
}
