import ipaddr from 'ipaddr.js';
import { RecentMap } from '../core/recent.js';
import { HOUR } from '../core/time.js';

const REMEMBERED_ADDRESSES = 100_000;

/** Counts the requests of each address for an hour from its first. */
export class AnonymousQuota {
  readonly limit: number;
  private readonly windows = new RecentMap<string, { endsAt: number; used: number }>(REMEMBERED_ADDRESSES);

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Uses up one request. Returns 0, or how long the address must wait if it has none left. */
  take(address: string, now: number): number {
    const client = clientOf(address);
    const known = this.windows.get(client);
    const window = known && known.endsAt > now ? known : { endsAt: now + HOUR, used: 0 };
    this.windows.set(client, window);
    return ++window.used > this.limit ? window.endsAt - now : 0;
  }
}

/** One IPv6 host commands a whole /64. Some proxies append the client's port, which changes with each connection. */
export function clientOf(forwarded: string): string {
  const address = /^(?:\[(.*)\]|([\d.]+)):\d+$/.exec(forwarded)?.slice(1).join('') ?? forwarded;
  if (!ipaddr.isValid(address)) return 'unknown';
  const bytes = ipaddr.process(address).toByteArray();
  return bytes.slice(0, 8).join('.');
}
