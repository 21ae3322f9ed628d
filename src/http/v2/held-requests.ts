// Requests that take their time. Each account has only so many, and each ends with its connection or with the server.
import type { FastifyReply } from 'fastify';
import { childOf, type Task } from '../../core/tasks.js';
import { accountOf } from '../access.js';
import type { Api } from '../context.js';

export interface HoldLimits {
  perAccount: number;
  inAll: number;
}

export class HeldRequests {
  private readonly limits: HoldLimits;
  private readonly closing = new AbortController();
  private readonly counts = new Map<number, number>();
  private total = 0;

  constructor(api: Api, limits: HoldLimits) {
    this.limits = limits;
    api.addHook('preClose', async () => this.closing.abort(new Error('the server is stopping; try again')));
  }

  /** Resolves to undefined, without starting the task, if there is no room for it. */
  async hold<T>(reply: FastifyReply, task: Task<T>): Promise<T | undefined> {
    const account = accountOf(reply.request);
    if ((this.counts.get(account) ?? 0) >= this.limits.perAccount || this.total >= this.limits.inAll) return undefined;
    const stop = childOf(this.closing.signal);
    const abandon = (): void => stop.abort(new Error('the caller has gone'));
    reply.raw.once('close', abandon);
    if (reply.raw.destroyed) abandon();
    this.count(account, 1);
    try {
      return await task(stop.signal);
    } finally {
      this.count(account, -1);
      stop.abort();
    }
  }

  private count(account: number, change: number): void {
    const count = (this.counts.get(account) ?? 0) + change;
    if (count > 0) this.counts.set(account, count);
    else this.counts.delete(account);
    this.total += change;
  }
}
