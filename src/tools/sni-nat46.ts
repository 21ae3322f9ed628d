// The nat46 mode: an IPv4 client reaches an IPv6 backend from an address that holds its own.
import { once } from 'node:events';
import { createServer, isIP, isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { unmapped } from '../net/address-guard.js';
import type { DnsClient } from '../net/dns-client.js';
import type { NameResolver } from '../net/name-resolver.js';

/** A NameResolver soon stops waiting for IPv6 once it has IPv4, and here the IPv4 address is only the proxy's own. */
export function ipv6Resolver(dns: DnsClient): Pick<NameResolver, 'resolve'> {
  return {
    async resolve(host: string, signal: AbortSignal): Promise<string[]> {
      if (isIP(host)) return [unmapped(host)];
      const records = await dns.query(host, 'AAAA', signal);
      const addresses = records.flatMap((record) => (record.type === 'AAAA' ? unmapped(record.data) : []));
      if (addresses.length > 0) return addresses;
      throw new CertwrightError('name_not_resolved', `${host} has no IPv6 address`);
    },
  };
}

export class Nat46Prefix {
  private readonly bytes: number[];

  constructor(text: string) {
    const address = text.replace(/\/96$/, '');
    if (!isIPv6(unmapped(address)) || address.includes('%')) {
      const example = 'an IPv6 address such as 64:ff9b:1::';
      throw new CertwrightError('bad_setting', `--nat46-prefix: expected ${example}, not ${quote(text)}`);
    }
    this.bytes = ipaddr.parse(address).toByteArray().slice(0, 12);
  }

  sourceFor(client: string | undefined): string {
    if (client && isIPv4(client)) {
      return ipaddr.fromByteArray([...this.bytes, ...ipaddr.parse(client).toByteArray()]).toString();
    }
    throw new CertwrightError('address_refused', 'nat46 mode serves only IPv4 clients');
  }

  /** Without this route, a backend's replies never come back. */
  get routeCommand(): string {
    return `ip route add local ${this.sourceFor('0.0.0.0')}/96 dev lo`;
  }

  /** Node cannot set IP_FREEBIND, and for IPv6 a local route is not enough for Linux to let a socket bind. */
  async checkBindable(): Promise<void> {
    const probe = createServer();
    try {
      await once(probe.listen(0, this.sourceFor('192.0.2.1')), 'listening');
      probe.close();
    } catch (cause) {
      const needs = `run "sysctl -w net.ipv6.ip_nonlocal_bind=1" and "${this.routeCommand}"`;
      const message = `nat46 mode cannot send from its prefix (${messageOf(cause)}); on Linux, ${needs}`;
      throw new CertwrightError('listen_failed', message, { cause });
    }
  }
}
