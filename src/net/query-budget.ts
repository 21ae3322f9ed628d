import ipaddr from 'ipaddr.js';
import { RecentMap } from '../core/recent.js';
import { SECOND } from '../core/time.js';

const NETWORKS_KEPT = 10_000;
const BURST = 2 * SECOND;

/** The /24 or /56 of an address, since one party usually has all of it. */
export function networkOf(address: string): string {
  const bytes = ipaddr.process(address.replace(/%.*/, '')).toByteArray();
  return bytes.slice(0, bytes.length === 4 ? 3 : 7).join('.');
}

/** A rate for each network and one for all. Each is kept as the time up to which it has been spent. */
export class QueryBudget {
  private readonly networks = new RecentMap<string, number>(NETWORKS_KEPT);
  private readonly cost: number;
  private readonly costToNetwork: number;
  private readonly now: () => number;
  private spentUntil = -Infinity;

  constructor(perSecond: number, perSecondAndNetwork: number, now: () => number) {
    this.cost = SECOND / perSecond;
    this.costToNetwork = SECOND / perSecondAndNetwork;
    this.now = now;
  }

  /** A query that is turned away costs nothing, so one network cannot use up the rest's share. */
  take(network: string): boolean {
    const now = this.now();
    const own = Math.max(now, this.networks.get(network) ?? now) + this.costToNetwork;
    const shared = Math.max(now, this.spentUntil) + this.cost;
    if (Math.max(own, shared) > now + BURST) return false;
    this.networks.set(network, own);
    this.spentUntil = shared;
    return true;
  }
}
