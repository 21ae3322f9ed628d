// The durable job queue: work that must happen is a row first. `jobs-runner.ts` runs what is written here.
import { type Generated, sql } from 'kysely';
import type { Queries } from './database.js';
import type { Migration } from './migrate.js';

declare module './database.js' {
  interface Tables {
    jobs: {
      kind: string;
      key: string;
      /** JSON. */
      payload: string;
      lane: string;
      /** Empty if it has none. */
      party: Generated<string>;
      /** When a worker may next take it, which for a running job is when its lease ends. Null once given up. */
      due_at: number | null;
      /** A run that was asked for while this one was under way. */
      again_at: number | null;
      /** Runs begun since the last success. */
      attempts: number;
      last_error: string | null;
      /** Unique to one run, and null between runs. */
      lease: string | null;
      /** The process that holds the lease. See `jobs-owner.ts`. */
      owner: string | null;
      /** The drain that is done with this job, however soon it falls due again. */
      drained_by: string | null;
    };
  }
}

export const createJobTables: Migration = {
  name: 'jobs-1',
  async up(transaction, types) {
    const { schema } = transaction;
    await schema
      .createTable('jobs')
      .addColumn('kind', types.key, (column) => column.notNull())
      .addColumn('key', types.key, (column) => column.notNull())
      .addColumn('payload', 'text', (column) => column.notNull())
      .addColumn('lane', 'text', (column) => column.notNull())
      .addColumn('party', 'text', (column) => column.notNull().defaultTo(''))
      .addColumn('due_at', 'bigint')
      .addColumn('again_at', 'bigint')
      .addColumn('attempts', 'integer', (column) => column.notNull())
      .addColumn('last_error', 'text')
      .addColumn('lease', 'text')
      .addColumn('owner', 'text')
      .addColumn('drained_by', 'text')
      .addPrimaryKeyConstraint('jobs_key', ['kind', 'key'])
      .execute();
    await schema.createIndex('jobs_by_due').on('jobs').column('due_at').execute();
    await sql`create index jobs_by_owner on jobs (owner) where owner is not null`.execute(transaction);
  },
};

export interface JobId {
  kind: string;
  key: string;
}

export interface JobRequest extends JobId {
  at: number;
  /** Anything that JSON can hold. The latest one stands. */
  payload?: unknown;
  /** Jobs in one lane, such as those for one host, share a concurrency limit. By default the lane is the kind. */
  lane?: string;
  /** Whom it is for, if they choose the lane. All of a party's jobs get at most a quarter of a runner's slots. */
  party?: string;
}

export interface RunningJob extends JobId {
  payload: unknown;
  /** 1 on the first run since the last success. */
  attempt: number;
  /** Aborts when the runner stops or the lease is lost. */
  signal: AbortSignal;
  /** Throws `lease_lost` unless this run still holds the job, which nobody can then take until the transaction ends. */
  fence(transaction: Queries): Promise<void>;
  /** Fences, and ends the job in the same transaction, so that a write and the job's end cannot come apart. */
  finish(transaction: Queries, nextAt?: number): Promise<void>;
}

/** A job runs at least once, so a handler must be safe to repeat up to its fenced write. */
export interface JobHandler {
  kind: string;
  /** Resolves to when the job should run again, or to undefined if it is done. Rejecting leads to a retry. */
  run(job: RunningJob): Promise<number | undefined>;
  /** Makes the runner keep one job of this kind, with an empty key, and run it at this interval. */
  every?: number;
  /** The wait after a failed attempt. Undefined gives up, and keeps the row with its error. */
  retryDelay?(attempt: number, error: unknown): number | undefined;
}

/** Delays that double from `first` up to `longest`. */
export const backoff =
  (first: number, longest: number) =>
  (attempt: number): number =>
    Math.min(longest, first * 2 ** (attempt - 1));

const ROWS_PER_STATEMENT = 256;

/**
 * Asks for each job to run at its time, or earlier if that was asked for before. One that is running will run again.
 * Pass the transaction that gives the cause, so that neither is stored without the other.
 */
export function scheduleJobs(queries: Queries, requests: readonly JobRequest[]): Promise<void> {
  return insertJobs(queries, requests, true);
}

/** Schedules only the jobs that do not exist yet. */
export function ensureJobs(queries: Queries, requests: readonly JobRequest[]): Promise<void> {
  return insertJobs(queries, requests, false);
}

/** If the job is running, it loses its lease. */
export async function cancelJob(queries: Queries, { kind, key }: JobId): Promise<void> {
  await queries.deleteFrom('jobs').where('kind', '=', kind).where('key', '=', key).execute();
}

async function insertJobs(queries: Queries, requests: readonly JobRequest[], hasten: boolean): Promise<void> {
  const unique = new Map<string, JobRequest>();
  for (const request of requests) {
    const id = `${request.kind}\0${request.key}`;
    unique.set(id, { ...request, at: Math.min(request.at, unique.get(id)?.at ?? Infinity) });
  }
  // In one order, so that two callers cannot deadlock.
  const rows = [...unique]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, { kind, key, at, payload = null, lane = kind, party = '' }]) => {
      return { kind, key, lane, party, payload: JSON.stringify(payload), due_at: Math.round(at), attempts: 0 };
    });
  for (let at = 0; at < rows.length; at += ROWS_PER_STATEMENT) {
    await queries
      .insertInto('jobs')
      .values(rows.slice(at, at + ROWS_PER_STATEMENT))
      .onConflict((conflict) => (hasten ? conflict.columns(['kind', 'key']).doUpdateSet(HASTEN) : conflict.doNothing()))
      .execute();
  }
}

const HASTEN = {
  payload: sql<string>`excluded.payload`,
  lane: sql<string>`excluded.lane`,
  due_at: sql<number>`case when jobs.lease is not null or jobs.due_at < excluded.due_at
    then jobs.due_at else excluded.due_at end`,
  again_at: sql<number>`case when jobs.lease is null or jobs.again_at < excluded.due_at
    then jobs.again_at else excluded.due_at end`,
  attempts: sql<number>`case when jobs.due_at is null then 0 else jobs.attempts end`,
  drained_by: sql<string>`case when jobs.attempts > 0 then jobs.drained_by end`,
};
