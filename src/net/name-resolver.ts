import { lookup, Resolver } from 'node:dns/promises';
import { isIP, isIPv6 } from 'node:net';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { SECOND } from '../core/time.js';
import { classifyAddress, unmapped } from './address-guard.js';
import type { NetworkOptions } from './options.js';
import { systemCode } from './system-code.js';

const QUERY_TIMEOUT = 2 * SECOND;
const QUERY_TRIES = 3;
// Some DNS servers never answer a question for AAAA.
const IPV6_GRACE = SECOND / 2;
const GLANCE_TIME = SECOND;

const CAUSES: Partial<Record<string, string>> = {
  ENOTFOUND: 'no such name',
  ENODATA: 'the name has no address',
  EAI_AGAIN: 'the DNS server failed or did not answer',
  ESERVFAIL: 'the DNS server failed',
  EREFUSED: 'the DNS server refused the question',
  ETIMEOUT: 'the DNS server did not answer',
  ECONNREFUSED: 'the DNS server cannot be reached',
};

/** RFC 6761, section 6.3. */
export const isLocalhost = (host: string): boolean => /(?:^|\.)localhost\.?$/.test(host);

export const hostAndPort = (host: string, port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

export class NameResolver {
  private readonly server: string | undefined;
  private readonly mayAsk: boolean;
  private readonly systemLookups = new Map<string, Promise<string[]>>();

  constructor({ resolver, loopbackOnly }: NetworkOptions) {
    this.mayAsk = !loopbackOnly;
    if (!resolver) return;
    const { port } = resolver;
    const host = isLocalhost(resolver.host) ? '127.0.0.1' : resolver.host;
    if (!isIP(host) || !Number.isInteger(port) || port < 1 || port > 0xffff) {
      const given = quote(hostAndPort(host, port));
      throw new CertwrightError('bad_setting', `the resolver must be an IP address and a port, not ${given}`);
    }
    this.server = hostAndPort(host, port);
    this.mayAsk ||= classifyAddress(host) === 'loopback';
  }

  /** At least one address for a name or an IP literal. */
  async resolve(host: string, signal: AbortSignal): Promise<string[]> {
    if (isIP(host)) return [unmapped(host)];
    if (isLocalhost(host)) return ['127.0.0.1', '::1'];
    if (!this.mayAsk) throw new CertwrightError('address_refused', `refused ${host}: only loopback may be reached`);
    try {
      return (await (this.server ? this.askServer(host, signal) : this.askSystem(host))).map(unmapped);
    } catch (cause) {
      const reason = CAUSES[systemCode(cause)] ?? messageOf(cause);
      const where = this.server ? ` at ${this.server}` : '';
      throw new CertwrightError('name_not_resolved', `cannot resolve ${host}${where}: ${reason}`, { cause });
    }
  }

  /** The addresses that DNS gives for `host` at short notice, which may be none. */
  async glance(host: string, signal: AbortSignal): Promise<string[]> {
    if (isIP(host) || isLocalhost(host) || !this.mayAsk) return this.resolve(host, signal);
    return this.askServer(host, signal, GLANCE_TIME).catch(() => []);
  }

  /** A system lookup cannot be cancelled and only a few run at once, so a name that hangs may occupy just one. */
  private askSystem(host: string): Promise<string[]> {
    let answer = this.systemLookups.get(host);
    if (!answer) {
      answer = lookup(host, { all: true })
        .then((found) => found.map(({ address }) => address))
        .finally(() => this.systemLookups.delete(host));
      this.systemLookups.set(host, answer);
    }
    return answer;
  }

  private async askServer(host: string, signal: AbortSignal, timeLimit?: number): Promise<string[]> {
    signal.throwIfAborted();
    const resolver = new Resolver({ timeout: QUERY_TIMEOUT, tries: QUERY_TRIES });
    if (this.server) resolver.setServers([this.server]);
    const cancel = (): void => resolver.cancel();
    const timers = timeLimit === undefined ? [] : [setTimeout(cancel, timeLimit)];
    signal.addEventListener('abort', cancel);
    const ipv4 = resolver.resolve4(host).then((addresses) => {
      if (addresses.length > 0) timers.push(setTimeout(cancel, IPV6_GRACE));
      return addresses;
    });
    const answers = await Promise.allSettled([ipv4, resolver.resolve6(host)]);
    signal.removeEventListener('abort', cancel);
    timers.forEach(clearTimeout);
    const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    if (addresses.length > 0) return addresses;
    throw answers[0].status === 'rejected' ? answers[0].reason : new Error(CAUSES.ENODATA);
  }
}
