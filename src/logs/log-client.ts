// Requests to one log: paced, and retried for as long as there is hope.
import { CertwrightError } from '../core/errors.js';
import { type Clock, pause, SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import type { HttpClient, RequestOptions } from '../net/http-client.js';
import { retryAfterMs } from '../net/retry-after.js';
import { LogLie } from './log-lie.js';
import { backoff, Pace } from './pace.js';

// One request that hangs, then the patience, then a short last try and a short try to prove the rest: under a minute.
const REQUEST_TIMEOUT = 20 * SECOND;
const SHORTEST_TIMEOUT = 2 * SECOND;
export const DEFAULT_PATIENCE = 25 * SECOND;
const MAX_BODY = 32 * 2 ** 20;

export class StatusError extends CertwrightError {
  readonly status: number;

  constructor(status: number, path: string) {
    super('http_status', `HTTP ${status} for ${path.replace(/\?.*/, '')}`);
    this.status = status;
  }
}

/** Whether the log answered that it does not have or do this, as opposed to being in trouble. */
export function isDeclined(error: unknown): boolean {
  if (!(error instanceof StatusError)) return false;
  return error.status === 501 || (error.status < 500 && error.status !== 408 && error.status !== 429);
}

export const isRateLimit = (error: unknown): boolean => error instanceof StatusError && error.status === 429;

/** One request for a path under the log's URL. It gives the body of a 200 answer, or throws. */
export type Get = (path: string, space?: RequestOptions['space']) => Promise<Buffer>;

export interface Patience {
  /** How long every request may fail before the log is given up. */
  failures: number;
  /** The same while it answers that it is asked too often. */
  limits: number;
}

/** Less than the usual effort, for an answer that can be done without. */
export interface Effort {
  attempts: number;
  timeoutMs: number;
}

export class LogClient {
  private readonly pace = new Pace();
  private readonly waiting: (() => void)[] = [];
  private running = 0;
  private succeededAt = 0;
  private readonly url: string;
  private readonly http: Pick<HttpClient, 'request'>;
  private readonly clock: Clock;
  private readonly patience: Patience;

  constructor(url: string, http: Pick<HttpClient, 'request'>, clock: Clock, patience: Patience) {
    this.url = url;
    this.http = http;
    this.clock = clock;
    this.patience = patience;
  }

  get concurrency(): number {
    return this.pace.concurrency;
  }

  /** How much longer the log has asked to be left alone. */
  get restTime(): number {
    return Math.max(0, this.pace.notBefore - performance.now());
  }

  /**
   * Repeats `attempt` until it succeeds. It throws `log_unreachable` when the effort is spent, or once this and every
   * other request to the log have failed for as long as the patience lasts.
   */
  async persist<T>(attempt: (get: Get) => Promise<T>, signal: AbortSignal, effort?: Effort): Promise<T> {
    let firstFailure = Infinity;
    let patience = this.patience.failures;
    let sentAt = 0;
    const timeLeft = (): number => Math.max(firstFailure, this.succeededAt) + patience - performance.now();
    const get: Get = async (path, space) => {
      await this.takeTurn(signal);
      sentAt = performance.now();
      const timeoutMs = Math.min(effort?.timeoutMs ?? REQUEST_TIMEOUT, Math.max(SHORTEST_TIMEOUT, timeLeft()));
      try {
        return await this.send(path, sentAt, { timeoutMs, signal, space });
      } catch (error) {
        // Here and not only below, since an attempt may go on to a second request that hangs as well.
        firstFailure = Math.min(firstFailure, performance.now());
        throw error;
      } finally {
        this.endTurn();
      }
    };
    for (let attempts = 1; ; attempts++) {
      try {
        const result = await attempt(get);
        this.pace.succeeded();
        this.succeededAt = performance.now();
        return result;
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof CertwrightError) || error instanceof LogLie) throw error;
        if (['address_refused', 'bad_url', 'log_unreachable'].includes(error.code)) throw error;
        const now = performance.now();
        const isLimited = isRateLimit(error);
        firstFailure = Math.min(firstFailure, now);
        patience = isLimited ? this.patience.limits : this.patience.failures;
        if (!isLimited) this.pace.failed(sentAt, now);
        const wait = isLimited ? this.restTime : backoff(attempts, 100, 5 * SECOND);
        if (attempts >= (effort?.attempts ?? Infinity) || wait >= timeLeft()) throw this.gaveUp(error, attempts);
        await pause(wait, signal);
      }
    }
  }

  private async send(path: string, sentAt: number, options: RequestOptions): Promise<Buffer> {
    const { status, headers, body } = await this.http.request(this.url + path, { ...options, maxBytes: MAX_BODY });
    if (status === 200) return body;
    const retryAfter = retryAfterMs(headers['retry-after'], this.clock());
    if (status === 429 || (status === 503 && retryAfter !== undefined)) {
      this.pace.refused(sentAt, performance.now(), retryAfter);
    }
    throw new StatusError(status, path);
  }

  private async takeTurn(signal: AbortSignal): Promise<void> {
    // A request that ends admits the next in line, so nobody waits here unless one is running.
    if (this.running < this.concurrency && this.waiting.length === 0) this.running++;
    else await new Promise<void>((admit) => this.waiting.push(admit));
    try {
      while (this.restTime > 0 && !signal.aborted) {
        if (this.restTime > this.patience.limits) throw this.gaveUp(new StatusError(429, 'an earlier request'), 1);
        await pause(this.restTime, signal);
      }
      signal.throwIfAborted();
      this.pace.began(performance.now());
    } catch (error) {
      this.endTurn();
      throw error;
    }
  }

  private endTurn(): void {
    this.running--;
    while (this.running < this.concurrency && this.waiting.length > 0) {
      this.running++;
      this.waiting.shift()?.();
    }
  }

  private gaveUp(cause: CertwrightError, attempts: number): CertwrightError {
    const reason =
      this.restTime > this.patience.limits
        ? `it asks to be left alone for ${formatDuration(this.restTime)}`
        : `no good answer in ${attempts} tries`;
    return new CertwrightError('log_unreachable', `${reason}: ${cause.message}`, { cause });
  }
}
