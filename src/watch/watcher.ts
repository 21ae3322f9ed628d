// Runs the steps that turn issuances into verdicts and alerts. Each works on rows, so any may be cut short.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { childOf, together } from '../core/tasks.js';
import { pause, SECOND } from '../core/time.js';
import { Judge, type JudgeContext } from './judging.js';
import { checkExpiries, followRevocations } from './lifecycle.js';
import { accountsWithDueVerdicts, matchNewIssuances, reviewWatches } from './matching.js';
import { reportTroubles } from './trouble-alerts.js';

const IDLE = SECOND / 2;

/** Repeats a step for as long as it finds work. */
async function exhaust(step: () => Promise<boolean>, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && (await step())) await yieldToOthers();
}

export class Watcher {
  private readonly context: JudgeContext;
  private readonly judges = new Map<number, Judge>();

  constructor(context: JudgeContext) {
    this.context = context;
  }

  /** Does all that is due, once. */
  async catchUp(signal: AbortSignal): Promise<void> {
    const { database, clock } = this.context;
    // A retry that falls due meanwhile is left, or a dead resolver could keep this going for ever.
    const began = clock();
    await exhaust(() => this.match(), signal);
    const accounts = await accountsWithDueVerdicts(database, clock());
    await together(
      accounts.map((account) => (stop) => exhaust(() => this.judgeOf(account).step(began, stop), stop)),
      signal,
    );
    await this.tend(signal);
  }

  /** Matching, each account's judging and the rest go on side by side, so that none waits for another. */
  async run(signal: AbortSignal): Promise<void> {
    const every =
      (interval: number, work: (stop: AbortSignal) => Promise<void>) =>
      async (stop: AbortSignal): Promise<void> => {
        for (; !stop.aborted; await pause(interval, stop)) await work(stop);
      };
    await together(
      [
        every(IDLE / 2, (stop) => exhaust(() => this.match(), stop)),
        (stop) => this.keepJudging(stop),
        every(2 * IDLE, (stop) => this.tend(stop)),
      ],
      signal,
    );
  }

  private async match(): Promise<boolean> {
    const { database, clock, list } = this.context;
    await list.refresh();
    const isMatching = await matchNewIssuances(database, list, clock());
    return (await reviewWatches(database, clock())) || isMatching;
  }

  private async keepJudging(signal: AbortSignal): Promise<void> {
    const { database, clock } = this.context;
    const all = childOf(signal);
    const busy = new Map<number, Promise<void>>();
    try {
      for (; !all.signal.aborted; await pause(IDLE / 2, all.signal)) {
        for (const account of await accountsWithDueVerdicts(database, clock())) {
          if (busy.has(account)) continue;
          const judging = exhaust(() => this.judgeOf(account).step(clock(), all.signal), all.signal);
          busy.set(
            account,
            judging.catch((error) => all.abort(error)).finally(() => busy.delete(account)),
          );
        }
      }
      if (!signal.aborted) throw all.signal.reason;
    } finally {
      all.abort();
      await Promise.all(busy.values());
    }
  }

  private async tend(signal: AbortSignal): Promise<void> {
    await reportTroubles(this.context);
    await exhaust(() => followRevocations(this.context), signal);
    await exhaust(() => checkExpiries(this.context), signal);
  }

  private judgeOf(account: number): Judge {
    const judge = this.judges.get(account) ?? new Judge(this.context, account);
    this.judges.set(account, judge);
    return judge;
  }
}
