import { getServers } from 'node:dns';
import { isIP } from 'node:net';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { type Clock, SECOND } from '../core/time.js';
import { MAX_DOMAIN_LENGTH } from '../pki/domain.js';
import { classifyAddress } from './address-guard.js';
import { DnsCache } from './dns-cache.js';
import { ALIAS_LOOP, type DnsAnswer, type DnsQuestion, type DnsRecord, MAX_ALIASES } from './dns-message.js';
import { askInTurn, type DnsServer } from './dns-transport.js';
import { hostAndPort, isLocalhost } from './name-resolver.js';

export interface DnsClientOptions {
  /** A recursive resolver, by IP address. The default is each of the system's in turn. */
  resolver?: { host: string; port: number };
  /** Asks nothing but a `resolver` on loopback. */
  loopbackOnly?: boolean;
  /** The wait for one reply. A silent server is asked three times. Default 3 s. */
  timeoutMs?: number;
  /** Keeps an answer for its TTL but no longer than this, and a failure for up to 5 s. Default 0: nothing is kept. */
  cacheMs?: number;
  /** @internal */
  clock?: Clock;
}

const MAX_SOCKETS = 32;

/** Reads an address as `getServers` writes it: with a port only if that is not 53. */
export function parseServer(text: string): DnsServer {
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(text) ?? [];
  return { host: bracketed ?? plain ?? text, port: Number(port ?? 53) };
}

/** The system's servers never count, since one on loopback passes questions on. */
export const isOnLoopback = (resolver: DnsServer | undefined): boolean =>
  resolver !== undefined && classifyAddress(resolver.host) === 'loopback';

const isAskable = (name: string): boolean =>
  name.length <= MAX_DOMAIN_LENGTH && name.split('.').every((label) => /^[!-~]{1,63}$/.test(label));

/**
 * A stub resolver that, unlike Node's, sees each record's TTL and can tell "there are none" from a referral.
 * It holds no socket between lookups, so it needs no closing.
 */
export class DnsClient {
  private readonly resolver: DnsServer | undefined;
  private readonly mayAsk: boolean;
  private readonly timeoutMs: number;
  private readonly cache: DnsCache;
  private readonly queue: (() => void)[] = [];
  private freeSockets = MAX_SOCKETS;

  constructor(options: DnsClientOptions = {}) {
    const { resolver, loopbackOnly, timeoutMs = 3 * SECOND, cacheMs = 0, clock = Date.now } = options;
    if (resolver) {
      const { port } = resolver;
      const host = isLocalhost(resolver.host) ? '127.0.0.1' : resolver.host;
      if (!isIP(host) || !Number.isInteger(port) || port < 1 || port > 0xffff) {
        const given = quote(hostAndPort(host, port));
        throw new CertwrightError('bad_setting', `the resolver must be an IP address and a port, not ${given}`);
      }
      this.resolver = { host, port };
    }
    this.mayAsk = !loopbackOnly || isOnLoopback(this.resolver);
    this.timeoutMs = timeoutMs;
    this.cache = new DnsCache(cacheMs, clock);
  }

  /**
   * The records of one type at a name in lower-case ASCII, through any aliases. None means that the server said so.
   * They are shared with other callers, and must not be changed. Aborting rejects with the signal's reason.
   * @internal
   */
  async query(name: string, type: DnsQuestion['type'], signal?: AbortSignal): Promise<readonly DnsRecord[]> {
    try {
      return (await this.cache.get(`${type} ${name}`, (shared) => this.lookUp({ name, type }, shared), signal)).records;
    } catch (cause) {
      signal?.throwIfAborted();
      const message = `cannot look up the ${type} records of ${name}: ${messageOf(cause)}`;
      throw new CertwrightError('dns_failed', message, { cause });
    }
  }

  private async lookUp({ name, type }: DnsQuestion, signal: AbortSignal): Promise<DnsAnswer> {
    if (!this.mayAsk) throw new Error('only a DNS server on loopback may be asked');
    const servers = this.resolver ? [this.resolver] : getServers().map(parseServer);
    await this.takeSocket();
    try {
      let ttl = Number.POSITIVE_INFINITY;
      for (let target = name, aliases = 0; aliases <= MAX_ALIASES; aliases++) {
        if (!isAskable(target)) throw new Error(`${quote(target)} is not a name that can be asked about`);
        const answer = await askInTurn(servers, { name: target, type }, this.timeoutMs, signal);
        ttl = Math.min(ttl, answer.ttl);
        if (answer.continueAt === undefined) return { records: answer.records, ttl };
        target = answer.continueAt;
      }
      throw new Error(ALIAS_LOOP);
    } finally {
      this.returnSocket();
    }
  }

  private async takeSocket(): Promise<void> {
    if (this.freeSockets > 0) this.freeSockets--;
    else await new Promise<void>((resolve) => this.queue.push(resolve));
  }

  private returnSocket(): void {
    const next = this.queue.shift();
    if (next) next();
    else this.freeSockets++;
  }
}
