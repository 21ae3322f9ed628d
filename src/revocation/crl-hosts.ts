// Leaves alone a host that has asked for a pause, or that fails slowly, so that its 128 shards do not each waste time.
import { setMaxListeners } from 'node:events';
import { CertwrightError } from '../core/errors.js';
import { type Clock, HOUR, MINUTE } from '../core/time.js';

const MEMORY = 5 * MINUTE;
/** In idle timeouts. One request counts for at most three, so a single bad shard never costs the others. */
const MAX_TIME_LOST = 5;
const MAX_LOST_BY_ONE = 3;

interface Host {
  /** Aborts the requests that are still waiting once the host is given up. */
  stop: AbortController;
  timeLost: number;
  forgetAt: number;
  rest: Rest | undefined;
}

export interface Rest {
  until: number;
  reason: CertwrightError;
}

export class Hosts {
  private readonly hosts = new Map<string, Host>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  restOf(name: string): Rest | undefined {
    return this.host(name).rest;
  }

  signalOf(name: string): AbortSignal {
    return this.host(name).stop.signal;
  }

  /** For a 429 or a 503 with Retry-After. */
  askedToWait(name: string, duration: number): void {
    const reason = new CertwrightError('http_status', `not fetched, because ${name} asked for a pause`);
    this.rest(this.host(name), { until: this.clock() + Math.min(duration, HOUR), reason });
  }

  /** Takes how long a request waited in vain, in idle timeouts. Returns whether that was the last straw. */
  failedSlowly(name: string, waited: number): boolean {
    const host = this.host(name);
    if (host.rest) return false;
    if (host.timeLost === 0) host.forgetAt = this.clock() + MEMORY;
    host.timeLost += Math.max(1, Math.min(Math.ceil(waited - 0.5), MAX_LOST_BY_ONE));
    if (host.timeLost < MAX_TIME_LOST) return false;
    const reason = new CertwrightError('timeout', `not fetched, because requests to ${name} keep failing slowly`);
    this.rest(host, { until: this.clock() + MEMORY, reason });
    host.stop.abort(reason);
    return true;
  }

  private rest(host: Host, rest: Rest): void {
    host.rest = rest;
    host.forgetAt = rest.until;
  }

  private host(name: string): Host {
    let host = this.hosts.get(name);
    if (!host || host.forgetAt <= this.clock()) {
      host = { stop: new AbortController(), timeLost: 0, forgetAt: this.clock() + MEMORY, rest: undefined };
      setMaxListeners(0, host.stop.signal);
      this.hosts.set(name, host);
    }
    return host;
  }
}
