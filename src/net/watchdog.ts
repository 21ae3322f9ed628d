import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';

const LONGEST_TIMER = 2 ** 31 - 1;

const inSeconds = (duration: number): string => `${Number((duration / SECOND).toFixed(2))} s`;

/**
 * The life of one request, redirects and body included. It stops when the request ends, fails, is aborted or runs out
 * of time, and whatever is then still at work for the request lets go.
 */
export class Watchdog {
  /** Who is being waited for, as messages name them. */
  peer = 'the server';
  private readonly timeout: number;
  private readonly idleTimeout: number;
  private readonly listeners = new Set<(reason: unknown) => void>();
  private deadline: number;
  /** Undefined while it is not the server that we wait for. */
  private silentSince: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  private stopped: { reason: unknown } | undefined;

  constructor(timeout: number, idleTimeout: number) {
    this.timeout = timeout;
    this.idleTimeout = idleTimeout;
    this.deadline = performance.now() + timeout;
    this.checkIn(Math.min(timeout, idleTimeout));
  }

  awaitServer(): void {
    this.silentSince = performance.now();
  }

  heardServer(): void {
    if (this.silentSince !== undefined) this.awaitServer();
  }

  stopAwaitingServer(): void {
    this.silentSince = undefined;
  }

  /** Waits, and moves the deadline back by as long. */
  async hold(duration: number): Promise<void> {
    const due = performance.now() + duration;
    this.deadline += duration;
    let timer: NodeJS.Timeout | undefined;
    const elapsed = new Promise((resolve) => {
      timer = setTimeout(resolve, Math.ceil(duration));
    });
    await this.race(elapsed).finally(() => clearTimeout(timer));
    this.deadline += performance.now() - due;
  }

  /** Settles as `work` does, or rejects as soon as the request stops. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      work.then(resolve, reject).finally(this.onStop(reject));
    });
  }

  /** Calls `listener` when the request stops, or at once if it has. The returned function withdraws it. */
  onStop(listener: (reason: unknown) => void): () => void {
    if (this.stopped) listener(this.stopped.reason);
    else this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  throwIfStopped(): void {
    if (this.stopped) throw this.stopped.reason;
  }

  stop(reason?: unknown): void {
    if (this.stopped) return;
    this.stopped = { reason };
    clearTimeout(this.timer);
    for (const listener of this.listeners) listener(reason);
    this.listeners.clear();
  }

  /** One timer that looks at the clocks when it fires costs less than one that is reset for every chunk. */
  private checkIn(delay: number): void {
    // Timers run before sockets are read. If this thread was busy, the server's bytes may be waiting, so read first.
    this.timer = setTimeout(() => setImmediate(() => this.check()), Math.min(Math.ceil(delay), LONGEST_TIMER));
  }

  private check(): void {
    if (this.stopped) return;
    const now = performance.now();
    const timeLeft = this.deadline - now;
    const silenceLeft = (this.silentSince ?? now) + this.idleTimeout - now;
    if (timeLeft > 0 && silenceLeft > 0) {
      this.checkIn(Math.min(timeLeft, silenceLeft));
      return;
    }
    const failure =
      timeLeft > 0
        ? `sent nothing for ${inSeconds(this.idleTimeout)}`
        : `did not finish answering in ${inSeconds(this.timeout)}`;
    this.stop(new CertwrightError('timeout', `${this.peer} ${failure}`));
  }
}
