import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { hasCode, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { printable } from '../core/text.js';
import { type Clock, HOUR, pause, SECOND } from '../core/time.js';
import type { Database } from './database.js';
import { backoff, ensureJobs, type JobHandler, type JobId, type RunningJob } from './jobs.js';
import { Lease, type LeaseTerms } from './jobs-lease.js';
import { livenessOf, processOwner } from './jobs-owner.js';

export interface JobRunnerOptions {
  database: Database;
  clock: Clock;
  /** Hears of each failure in a drain, and otherwise of each that differs from the job's last. */
  reporter: Reporter;
  /** Jobs of other kinds are left to other runners. */
  handlers: readonly JobHandler[];
  /** How many jobs this runner has under way at once, in all and in one lane. */
  concurrency?: number;
  laneConcurrency?: number;
  /** How long a silent worker keeps a job. A live one renews it four times as often. */
  leaseMs?: number;
  /** How often to look for jobs that others have scheduled, or that have fallen due. */
  pollMs?: number;
}

const DEFAULTS = { concurrency: 32, laneConcurrency: 4, leaseMs: 20 * SECOND, pollMs: SECOND };
const DEFAULT_RETRY = backoff(10 * SECOND, HOUR);

/** Runs jobs until `signal` aborts, then hands back those under way. Rejects if the database fails. */
export function runJobs(options: JobRunnerOptions, signal: AbortSignal): Promise<void> {
  return new JobRunner(options, null).run(signal);
}

/** Runs what is due, and whatever that schedules for now, and returns. Retries and recurrences are left for later. */
export function drainJobs(options: JobRunnerOptions, signal: AbortSignal): Promise<void> {
  return new JobRunner(options, randomUUID()).run(signal);
}

interface DueJob extends JobId {
  lane: string;
  party: string;
}

interface Run extends DueJob {
  stop: AbortController;
}

class JobRunner {
  private readonly options: Required<JobRunnerOptions>;
  private readonly terms: LeaseTerms;
  private readonly handlers: Map<string, JobHandler>;
  private readonly running = new Map<Run, Promise<void>>();
  /** Aborted to end the wait between two looks at the queue. */
  private nudge = new AbortController();
  private failure: { error: unknown } | undefined;

  constructor(options: JobRunnerOptions, drainId: string | null) {
    const { concurrency = DEFAULTS.concurrency, laneConcurrency = DEFAULTS.laneConcurrency } = options;
    const { leaseMs = DEFAULTS.leaseMs, pollMs = DEFAULTS.pollMs } = options;
    this.options = { ...options, concurrency, laneConcurrency, leaseMs, pollMs };
    this.terms = { owner: processOwner(), duration: leaseMs, clock: options.clock, drainId };
    this.handlers = new Map(options.handlers.map((handler) => [handler.kind, handler]));
  }

  async run(signal: AbortSignal): Promise<void> {
    const wake = (): void => this.nudge.abort();
    signal.addEventListener('abort', wake);
    try {
      await this.loop(signal);
    } finally {
      signal.removeEventListener('abort', wake);
      for (const { stop } of this.running.keys()) stop.abort();
      await Promise.all(this.running.values());
    }
    if (this.failure) throw this.failure.error;
  }

  private async loop(signal: AbortSignal): Promise<void> {
    const { database, clock, handlers, leaseMs, pollMs } = this.options;
    const recurring = handlers.flatMap(({ kind, every }) => (every ? { kind, key: '', at: clock() } : []));
    await ensureJobs(database.queries, recurring);
    const began = performance.now();
    const doubtfulAtFirst = await this.reviewLeases();
    for (let reviewedAt = began; !signal.aborted && !this.failure; await pause(pollMs, this.nudge.signal)) {
      this.nudge = new AbortController();
      const wasIdle = this.running.size === 0;
      let isInDoubt = false;
      if (wasIdle || performance.now() - reviewedAt >= pollMs) {
        // A lease from another machine is either renewed or runs out. A drain waits to see which.
        isInDoubt = (await this.reviewLeases()).some((lease) => doubtfulAtFirst.includes(lease));
        reviewedAt = performance.now();
      }
      const started = await this.startDue();
      const mayEnd = !isInDoubt || reviewedAt - began > leaseMs + pollMs;
      if (this.terms.drainId && wasIdle && started === 0 && mayEnd) return;
    }
  }

  /** Frees the jobs of dead processes. Resolves to the state of each lease whose owner cannot be seen from here. */
  private async reviewLeases(): Promise<string[]> {
    const { database, clock } = this.options;
    const leased = await database.queries
      .selectFrom('jobs')
      .select(['kind', 'owner', 'lease', 'due_at'])
      .where('owner', 'is not', null)
      .execute();
    const doubtful: string[] = [];
    for (const owner of new Set(leased.map((job) => job.owner as string))) {
      const liveness = owner === this.terms.owner ? 'alive' : livenessOf(owner);
      const jobs = leased.filter((job) => job.owner === owner && this.handlers.has(job.kind));
      for (const { lease, due_at } of jobs) {
        if (liveness === 'unknown') doubtful.push(`${lease} ${due_at}`);
        if (liveness !== 'dead') continue;
        await database.queries
          .updateTable('jobs')
          .set({ lease: null, owner: null, again_at: null, due_at: clock() })
          .where('owner', '=', owner)
          .where('lease', '=', lease)
          .execute();
      }
    }
    return doubtful;
  }

  private async startDue(): Promise<number> {
    const { database, concurrency } = this.options;
    let started = 0;
    for (let tried = true; tried && this.running.size < concurrency; ) {
      tried = false;
      for (const job of await this.dueJobs()) {
        if (this.running.size >= concurrency || this.isRunning(job)) continue;
        if (this.isFull(job.lane) || this.hasItsShare(job.party)) continue;
        // The lanes that have just filled may have hidden other lanes' jobs, so there will be another look.
        tried = true;
        const lease = await Lease.take(database.queries, job, this.terms);
        if (!lease) continue;
        this.start(lease);
        started++;
      }
      // Something has ended, and the caller will be back at once, having seen whether it should stop.
      if (this.nudge.signal.aborted) break;
    }
    return started;
  }

  private dueJobs(): Promise<DueJob[]> {
    const { database, clock, concurrency } = this.options;
    const { drainId } = this.terms;
    const fullLanes = [...this.running.keys()].map(({ lane }) => lane).filter((lane) => this.isFull(lane));
    const sated = [...this.running.keys()].map(({ party }) => party).filter((party) => this.hasItsShare(party));
    // Put so that SQLite walks the due times, and does not sort every job of these kinds.
    const isHandled = sql<boolean>`(${database.isAnyOf('kind', [...this.handlers.keys()])}) is true`;
    return database.queries
      .selectFrom('jobs')
      .select(['kind', 'key', 'lane', 'party'])
      .where('due_at', '<=', clock())
      .where(isHandled)
      .where((row) => row.not(row.parens(database.isAnyOf('lane', [...new Set(fullLanes)]))))
      .where((row) => row.not(row.parens(database.isAnyOf('party', [...new Set(sated)]))))
      .where((row) => row.or([row('drained_by', 'is', null), row('drained_by', '!=', drainId ?? '')]))
      .orderBy('due_at')
      .limit(concurrency)
      .execute();
  }

  private isFull(lane: string): boolean {
    return [...this.running.keys()].filter((run) => run.lane === lane).length >= this.options.laneConcurrency;
  }

  private hasItsShare(party: string): boolean {
    const share = this.options.concurrency / 4;
    return party !== '' && [...this.running.keys()].filter((run) => run.party === party).length >= share;
  }

  /** If this thread was held up, one of its own leases may have run out. */
  private isRunning({ kind, key }: JobId): boolean {
    return [...this.running.keys()].some((run) => run.kind === kind && run.key === key);
  }

  private start(lease: Lease): void {
    const { kind, key, lane, party } = lease.job;
    const run = { kind, key, lane, party, stop: new AbortController() };
    const ended = new AbortController();
    const done = Promise.all([
      this.perform(lease, run.stop.signal)
        .catch((error) => {
          this.failure ??= { error };
        })
        .finally(() => ended.abort()),
      this.keepAlive(lease, run.stop, ended.signal),
    ]).then(() => {
      this.running.delete(run);
      this.nudge.abort();
    });
    this.running.set(run, done);
  }

  private async keepAlive(lease: Lease, stop: AbortController, ended: AbortSignal): Promise<void> {
    const { database, leaseMs } = this.options;
    for (await pause(leaseMs / 4, ended); !ended.aborted; await pause(leaseMs / 4, ended)) {
      // One failed renewal is no loss. If the database stays away, the loop finds out.
      if (!(await lease.renew(database.queries).catch(() => true))) return stop.abort(lease.lost());
    }
  }

  private async perform(lease: Lease, signal: AbortSignal): Promise<void> {
    const { database, clock, reporter } = this.options;
    const { kind, key, payload, attempts: attempt, last_error } = lease.job;
    const handler = this.handlers.get(kind) as JobHandler;
    const orRecurrence = (nextAt?: number): number | undefined =>
      nextAt ?? (handler.every && key === '' ? clock() + handler.every : undefined);
    const job: RunningJob = {
      kind,
      key,
      attempt,
      signal,
      payload: JSON.parse(payload),
      fence: (transaction) => lease.fence(transaction),
      async finish(transaction, nextAt) {
        await lease.fence(transaction);
        await lease.succeed(transaction, orRecurrence(nextAt));
      },
    };
    let nextAt: number | undefined;
    try {
      nextAt = await handler.run(job);
    } catch (error) {
      if (signal.aborted || hasCode(error, 'lease_lost')) return lease.giveBack(database.queries);
      const message = messageOf(error);
      if (this.terms.drainId || printable(message) !== last_error) reporter.warn(message);
      const delay = (handler.retryDelay ?? DEFAULT_RETRY)(attempt, error);
      return lease.fail(database.queries, message, delay === undefined ? orRecurrence() : clock() + delay);
    }
    await lease.succeed(database.queries, orRecurrence(nextAt));
  }
}
