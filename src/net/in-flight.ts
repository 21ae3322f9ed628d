import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import type { RequestOptions } from './options.js';
import { Watchdog } from './watchdog.js';

interface Group {
  watchdogs: Set<Watchdog>;
  abort(): void;
}

const closedError = (): CertwrightError => new CertwrightError('connection_failed', 'the HTTP client is closed');

/** The requests under way, grouped by signal: Node warns of a leak when one signal has more than ten listeners. */
export class InFlight {
  private readonly groups = new Map<AbortSignal | undefined, Group>();
  private closed = false;

  /** The request counts as under way until its watchdog stops. */
  begin({ signal, timeoutMs = 60 * SECOND, idleTimeoutMs = 20 * SECOND }: RequestOptions): Watchdog {
    signal?.throwIfAborted();
    if (this.closed) throw closedError();
    const { watchdogs, abort } = this.groups.get(signal) ?? this.addGroup(signal);
    const watchdog = new Watchdog(timeoutMs, idleTimeoutMs);
    watchdogs.add(watchdog);
    watchdog.onStop(() => {
      watchdogs.delete(watchdog);
      if (watchdogs.size > 0) return;
      signal?.removeEventListener('abort', abort);
      this.groups.delete(signal);
    });
    return watchdog;
  }

  close(): void {
    this.closed = true;
    for (const { watchdogs } of this.groups.values()) {
      for (const watchdog of watchdogs) watchdog.stop(closedError());
    }
  }

  private addGroup(signal: AbortSignal | undefined): Group {
    const watchdogs = new Set<Watchdog>();
    const abort = (): void => {
      for (const watchdog of watchdogs) watchdog.stop(signal?.reason);
    };
    signal?.addEventListener('abort', abort);
    const group = { watchdogs, abort };
    this.groups.set(signal, group);
    return group;
  }
}
