// Runs our DNS server as the settings say.
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import { challengeServer } from '../dns/server.js';
import { classifyAddress } from '../net/address-guard.js';
import { DnsListener } from '../net/dns-listener.js';
import { hostAndPort } from '../net/name-resolver.js';
import type { Settings } from './settings.js';

export interface DnsServiceContext {
  settings: Settings;
  database: Database;
  clock: Clock;
  reporter: Reporter;
}

/** Resolves to what stops it. */
export async function startDnsService(context: DnsServiceContext): Promise<() => Promise<void>> {
  const { settings, database, clock, reporter } = context;
  const { dnsListen, dnsAddress, approvalDomain: domain } = settings;
  if (!domain) {
    throw new CertwrightError('bad_setting', '--dns-listen needs --approval-domain, the domain to answer for');
  }
  const own = dnsListen.map(({ host }) => host).filter((host) => classifyAddress(host) !== 'unspecified');
  const addresses = [...new Set(dnsAddress.length > 0 ? dnsAddress : own)];
  if (addresses.length === 0) {
    throw new CertwrightError(
      'bad_setting',
      '--dns-listen names no one address, so give the public one as --dns-address',
    );
  }
  const handler = challengeServer({ queries: database.queries, clock, reporter, domain, addresses });
  const ipv6Only = dnsListen.some(({ host }) => !host.includes(':'));
  const listeners: DnsListener[] = [];
  const stop = async (): Promise<void> => void (await Promise.all(listeners.map((listener) => listener.close())));
  try {
    for (const address of dnsListen) listeners.push(await DnsListener.start(address, handler, { ipv6Only }));
  } catch (error) {
    await stop();
    throw error;
  }
  const places = listeners.map(({ address }) => hostAndPort(address.host, address.port));
  reporter.info(`Answering DNS for ${domain} at ${places.join(' and ')}.`);
  if (!settings.sandbox && !addresses.some((address) => classifyAddress(address) === 'public')) {
    reporter.warn(`a public CA cannot reach ${addresses.join(' or ')}; give the public address as --dns-address`);
  }
  return stop;
}
