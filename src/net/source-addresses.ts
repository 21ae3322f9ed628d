import { isIP, isIPv4, isIPv6 } from 'node:net';
import { CertwrightError } from '../core/errors.js';
import { RecentMap } from '../core/recent.js';
import { quote } from '../core/text.js';
import { unmapped } from './address-guard.js';

/** The local address for a connection of each family. Where there is none, the system chooses. */
export interface Source {
  ipv4?: string;
  ipv6?: string;
}

export class SourceRotation {
  private readonly ipv4: string[];
  private readonly ipv6: string[];
  // Each origin has its own turn. With one for all, two logs asked alternately would each see only one of two addresses.
  private readonly turns = new RecentMap<string, number>(1000);

  constructor(addresses: readonly string[] = []) {
    const bad = addresses.find((address) => !isIP(address));
    if (bad !== undefined) {
      throw new CertwrightError('bad_setting', `the source address ${quote(bad)} is not an IP address`);
    }
    this.ipv4 = addresses.map(unmapped).filter(isIPv4);
    this.ipv6 = addresses.map(unmapped).filter(isIPv6);
  }

  next(origin: string): Source {
    if (this.ipv4.length + this.ipv6.length === 0) return {};
    const turn = this.turns.get(origin) ?? 0;
    this.turns.set(origin, turn + 1);
    return { ipv4: this.ipv4[turn % this.ipv4.length], ipv6: this.ipv6[turn % this.ipv6.length] };
  }
}
