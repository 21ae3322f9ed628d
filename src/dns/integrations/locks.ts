// Named locks that hold across processes and machines, and may be held while waiting on the network.
import { randomUUID } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { childOf, type Task } from '../../core/tasks.js';
import { pause, SECOND } from '../../core/time.js';
import type { Queries } from '../../db/database.js';
import { livenessOf, processOwner } from '../../db/jobs-owner.js';
import './tables.js';

const FIRST_POLL = 10;
const LONGEST_POLL = SECOND / 2;
const BEATS_PER_PATIENCE = 6;

/**
 * A holder counts beats in its row. A waiter takes over from one that has died, or whose count has stood still for
 * `patience` by the waiter's own watch, so that no two machines' clocks need agree.
 */
export class Locks {
  private readonly queries: Queries;
  private readonly patience: number;
  private readonly owner = processOwner();
  /** The end of each lock's queue in this process. Only the head of a queue asks the database. */
  private readonly queues = new Map<string, Promise<unknown>>();

  constructor(queries: Queries, patience = 30 * SECOND) {
    this.queries = queries;
    this.patience = patience;
  }

  /** The signal that `work` gets also aborts if the lock is lost. */
  async hold<T>(name: string, signal: AbortSignal, work: Task<T>): Promise<T> {
    signal.throwIfAborted();
    const stop = childOf(signal);
    const earlier = this.queues.get(name);
    const aborted = new Promise((resolve) => stop.signal.addEventListener('abort', resolve));
    const result = Promise.race([earlier, aborted]).then(() => this.holdInDatabase(name, stop, work));
    const end = Promise.allSettled([earlier, result]).then(() => {
      if (this.queues.get(name) === end) this.queues.delete(name);
    });
    this.queues.set(name, end);
    return result.finally(() => stop.abort());
  }

  private async holdInDatabase<T>(name: string, stop: AbortController, work: Task<T>): Promise<T> {
    const token = randomUUID();
    await this.take(name, token, stop.signal);
    const beating = this.beat(name, token, stop);
    try {
      return await work(stop.signal);
    } finally {
      stop.abort();
      await beating;
      // If this fails, the next waiter's patience frees the lock.
      const mine = this.queries.deleteFrom('dns_locks').where('name', '=', name).where('token', '=', token);
      await mine.execute().catch(() => {});
    }
  }

  private async take(name: string, token: string, signal: AbortSignal): Promise<void> {
    const { queries, owner } = this;
    let seen = { state: '', since: 0 };
    for (let wait = FIRST_POLL; ; wait = Math.min(LONGEST_POLL, 2 * wait)) {
      signal.throwIfAborted();
      const insert = queries.insertInto('dns_locks').values({ name, token, owner, beats: 0 });
      const taken = insert.onConflict((conflict) => conflict.doNothing()).returning('name');
      if (await taken.executeTakeFirst()) return;
      const held = await queries.selectFrom('dns_locks').selectAll().where('name', '=', name).executeTakeFirst();
      if (!held) continue;
      const state = `${held.token} ${held.beats}`;
      if (state !== seen.state) seen = { state, since: performance.now() };
      if (livenessOf(held.owner) === 'dead' || performance.now() - seen.since > this.patience) {
        const stale = queries.deleteFrom('dns_locks').where('name', '=', name).where('token', '=', held.token);
        await stale.where('beats', '=', held.beats).execute();
      } else {
        await pause(wait * (0.5 + Math.random()), signal);
      }
    }
  }

  private async beat(name: string, token: string, stop: AbortController): Promise<void> {
    const interval = this.patience / BEATS_PER_PATIENCE;
    let beatAt = performance.now();
    for (await pause(interval, stop.signal); !stop.signal.aborted; await pause(interval, stop.signal)) {
      const isHeld = await this.queries
        .updateTable('dns_locks')
        .set((row) => ({ beats: row('beats', '+', 1) }))
        .where('name', '=', name)
        .where('token', '=', token)
        .executeTakeFirstOrThrow()
        .then(
          ({ numUpdatedRows }) => {
            beatAt = performance.now();
            return numUpdatedRows > 0;
          },
          () => performance.now() - beatAt < this.patience / 2,
        );
      if (!isHeld) stop.abort(new CertwrightError('dns_provider_failed', 'the turn to write to the zone was lost'));
    }
  }
}
