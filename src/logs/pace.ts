import { HOUR, SECOND } from '../core/time.js';

const MAX_CONCURRENCY = 24;
const MAX_GAP = 20 * SECOND;

/** Exponential, with jitter so that requests which failed together do not return together. */
export function backoff(failures: number, first: number, longest: number): number {
  return Math.min(longest, first * 2 ** (failures - 1)) * (0.75 + Math.random() / 2);
}

/**
 * How hard one log may be asked, learnt as TCP learns a link: more requests at once while it answers, half as many
 * when it objects, and once that is down to one, a growing gap between them. Times are from a monotonic clock.
 */
export class Pace {
  /** No request may begin before this time. */
  notBefore = 0;
  private window = 2;
  private threshold = MAX_CONCURRENCY;
  private gap = 0;
  private slowedAt = Number.NEGATIVE_INFINITY;
  private refusals = 0;

  get concurrency(): number {
    return Math.floor(this.window);
  }

  began(now: number): void {
    this.notBefore = Math.max(this.notBefore, now + this.gap);
  }

  succeeded(): void {
    this.refusals = 0;
    if (this.gap > 0) this.gap = this.gap < 20 ? 0 : this.gap * 0.98;
    else this.window = Math.min(MAX_CONCURRENCY, this.window + (this.window < this.threshold ? 1 : 1 / this.window));
  }

  /** The log said that it is asked too often. */
  refused(sentAt: number, now: number, retryAfter: number | undefined): void {
    if (this.slowDown(sentAt, now, 0.5)) {
      this.refusals++;
      if (this.concurrency === 1) this.gap = Math.min(MAX_GAP, Math.max(50, this.gap * (this.refusals > 1 ? 2 : 1.25)));
    }
    const wait =
      retryAfter === undefined ? backoff(this.refusals, Math.max(250, this.gap), MAX_GAP) : Math.min(retryAfter, HOUR);
    this.notBefore = Math.max(this.notBefore, now + wait);
  }

  /** Any other failure may be overload too, and some logs count them against the limit. */
  failed(sentAt: number, now: number): void {
    this.slowDown(sentAt, now, 0.8);
  }

  /** Requests that were already under way at the last slowdown say nothing new. */
  private slowDown(sentAt: number, now: number, factor: number): boolean {
    if (sentAt < this.slowedAt) return false;
    this.slowedAt = now;
    this.window = Math.max(1, this.window * factor);
    this.threshold = this.window;
    return true;
  }
}
