// One run's hold on a job. Every write names the lease, so a run that was taken over changes nothing.
import { randomUUID } from 'node:crypto';
import { type RawBuilder, type Selectable, type SqlBool, sql, type UpdateObject } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import type { Clock } from '../core/time.js';
import type { Queries, Tables } from './database.js';
import type { JobId } from './jobs.js';

export type JobRow = Selectable<Tables['jobs']>;

export interface LeaseTerms {
  owner: string;
  duration: number;
  clock: Clock;
  /** Set while draining. */
  drainId: string | null;
}

const MAX_ERROR_LENGTH = 2000;

export class Lease {
  readonly job: JobRow;
  private readonly terms: LeaseTerms;
  private readonly isHeld: RawBuilder<SqlBool>;

  private constructor(job: JobRow, terms: LeaseTerms) {
    this.job = job;
    this.terms = terms;
    this.isHeld = sql`kind = ${job.kind} and "key" = ${job.key} and lease = ${job.lease}`;
  }

  /** Undefined if another worker was quicker. */
  static async take(queries: Queries, { kind, key }: JobId, terms: LeaseTerms): Promise<Lease | undefined> {
    const now = terms.clock();
    const job = await queries
      .updateTable('jobs')
      .set((row) => ({
        lease: randomUUID(),
        owner: terms.owner,
        due_at: now + terms.duration,
        again_at: null,
        attempts: row('attempts', '+', 1),
      }))
      .where('kind', '=', kind)
      .where('key', '=', key)
      .where('due_at', '<=', now)
      .returningAll()
      .executeTakeFirst();
    return job && new Lease(job, terms);
  }

  /** Resolves to whether it is still held. */
  renew(queries: Queries): Promise<boolean> {
    return this.update(queries, { due_at: this.terms.clock() + this.terms.duration });
  }

  async fence(transaction: Queries): Promise<void> {
    if (!(await this.renew(transaction))) throw this.lost();
  }

  lost(): CertwrightError {
    return new CertwrightError('lease_lost', `the job ${this.job.kind} was cancelled, or taken over by another worker`);
  }

  async succeed(queries: Queries, nextAt: number | undefined): Promise<void> {
    if (nextAt === undefined) {
      const { numDeletedRows } = await queries
        .deleteFrom('jobs')
        .where(this.isHeld)
        .where('again_at', 'is', null)
        .executeTakeFirstOrThrow();
      if (numDeletedRows > 0n) return;
    }
    const drained_by = sql<string>`case when again_at is null then ${this.terms.drainId} end`;
    await this.release(queries, nextAt, { attempts: 0, last_error: null, drained_by });
  }

  /** Without `retryAt` the job is given up. */
  fail(queries: Queries, message: string, retryAt: number | undefined): Promise<void> {
    const last_error = printable(message.slice(0, MAX_ERROR_LENGTH));
    return this.release(queries, retryAt, { last_error, drained_by: this.terms.drainId });
  }

  /** Hands back a job that was interrupted through no fault of its own. */
  giveBack(queries: Queries): Promise<void> {
    return this.release(queries, this.terms.clock(), { attempts: this.job.attempts - 1 });
  }

  private async release(
    queries: Queries,
    nextAt: number | undefined,
    changes: UpdateObject<Tables, 'jobs'>,
  ): Promise<void> {
    const at = nextAt === undefined ? undefined : Math.round(nextAt);
    const due_at =
      at === undefined ? sql<number>`again_at` : sql<number>`case when again_at < ${at} then again_at else ${at} end`;
    await this.update(queries, { ...changes, due_at, again_at: null, lease: null, owner: null });
  }

  private async update(queries: Queries, changes: UpdateObject<Tables, 'jobs'>): Promise<boolean> {
    const result = await queries.updateTable('jobs').set(changes).where(this.isHeld).executeTakeFirstOrThrow();
    return result.numUpdatedRows > 0n;
  }
}
