// Runs the steps that turn issuances into verdicts and alerts. Each works on rows, so any may be cut short.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { HOUR, pause, SECOND } from '../core/time.js';
import { Judge, type JudgeContext } from './judging.js';
import { checkExpiries, followRevocations, pruneVerdicts } from './lifecycle.js';
import { matchNewIssuances, reviewWatches } from './matching.js';
import { reportTroubles } from './trouble-alerts.js';

const IDLE = SECOND / 2;

export class Watcher {
  private readonly context: JudgeContext;
  private readonly judge: Judge;
  private prunedAt = Number.NEGATIVE_INFINITY;

  constructor(context: JudgeContext) {
    this.context = context;
    this.judge = new Judge(context);
  }

  /** Works until nothing is due. */
  async catchUp(signal: AbortSignal, { retriesAsDue = false } = {}): Promise<void> {
    const { database, clock, list } = this.context;
    // A retry that falls due meanwhile waits for the next call, or a dead resolver could keep `sync` going for ever.
    const began = clock();
    for (let isBusy = true; isBusy && !signal.aborted; await yieldToOthers()) {
      await list.refresh();
      // News comes before inventory, and a successor is judged before its predecessor's expiry is looked at.
      const isMatching = await matchNewIssuances(database, list, clock());
      const isJudging = await this.judge.step(retriesAsDue ? clock() : began, signal);
      isBusy = isMatching || isJudging || (await reviewWatches(database, clock()));
      isBusy = (await followRevocations(this.context)) || isBusy || (await checkExpiries(this.context));
      await reportTroubles(this.context);
    }
    if (began - this.prunedAt < HOUR) return;
    await pruneVerdicts(database, began);
    this.prunedAt = began;
  }

  async run(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await pause(IDLE, signal)) await this.catchUp(signal, { retriesAsDue: true });
  }
}
