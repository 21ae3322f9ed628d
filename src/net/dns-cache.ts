import { setMaxListeners } from 'node:events';
import { RecentMap } from '../core/recent.js';
import { type Clock, SECOND } from '../core/time.js';
import type { DnsAnswer } from './dns-message.js';

interface Lookup {
  answer: Promise<DnsAnswer>;
  stop: AbortController;
  waiting: number;
}

const CAPACITY = 2000;
/** Sets with more text than this are kept apart, so that a zone full of them cannot fill the memory. */
const LARGE_SET = 4096;
const LARGE_CAPACITY = 16;
/** RFC 9520: failures are remembered too, or a broken domain would be asked about for each of its certificates. */
const FAILURE_LIFETIME = 5 * SECOND;

type Entry = { answer: Promise<DnsAnswer>; from: number; until: number };

/** Shares a lookup among all who want it while it is under way, and keeps its result for up to `longest`. */
export class DnsCache {
  private readonly underWay = new Map<string, Lookup>();
  private readonly small = new RecentMap<string, Entry>(CAPACITY);
  private readonly large = new RecentMap<string, Entry>(LARGE_CAPACITY);

  constructor(
    private readonly longest: number,
    private readonly clock: Clock,
  ) {}

  /** `look` is aborted only when everyone who waits for it has given up. */
  async get(key: string, look: (signal: AbortSignal) => Promise<DnsAnswer>, signal?: AbortSignal): Promise<DnsAnswer> {
    signal?.throwIfAborted();
    const now = this.clock();
    const kept = [this.small.get(key), this.large.get(key)].find((it) => it && it.from <= now && now < it.until);
    if (kept) return kept.answer;

    const lookup = this.underWay.get(key) ?? this.begin(key, look);
    lookup.waiting++;
    if (!signal) return lookup.answer;
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        reject(signal.reason);
        if (--lookup.waiting > 0) return;
        if (this.underWay.get(key) === lookup) this.underWay.delete(key);
        lookup.stop.abort();
      };
      // Node takes more than ten listeners for a leak, but a burst of lookups under one signal is normal.
      setMaxListeners(0, signal);
      signal.addEventListener('abort', leave);
      lookup.answer.finally(() => signal.removeEventListener('abort', leave)).then(resolve, reject);
    });
  }

  private begin(key: string, look: (signal: AbortSignal) => Promise<DnsAnswer>): Lookup {
    const stop = new AbortController();
    const answer = look(stop.signal);
    const finish = (lifetime: number, records: unknown[]): void => {
      if (stop.signal.aborted) return;
      this.underWay.delete(key);
      const from = this.clock();
      const until = from + Math.min(lifetime, this.longest);
      if (until <= from) return;
      (JSON.stringify(records).length > LARGE_SET ? this.large : this.small).set(key, { answer, from, until });
    };
    answer.then(
      ({ ttl, records }) => finish(ttl * SECOND, records),
      () => finish(FAILURE_LIFETIME, []),
    );
    const lookup = { answer, stop, waiting: 0 };
    this.underWay.set(key, lookup);
    return lookup;
  }
}
