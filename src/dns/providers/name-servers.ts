// Waits for a zone's name servers, for the providers that have no service to ask, and the fields that they share.
import { isIP } from 'node:net';
import { CertwrightError, messageOf } from '../../core/errors.js';
import { MINUTE, SECOND } from '../../core/time.js';
import { formatDuration } from '../../core/units.js';
import type { Target } from '../../net/address-guard.js';
import type { Dialer } from '../../net/dialer.js';
import { exchangeDns } from '../../net/dns-exchange.js';
import { hostAndPort } from '../../net/name-resolver.js';
import { normalizeDomain } from '../../pki/domain.js';
import type { ProviderContext, ProviderField, ZoneRecord } from '../provider.js';
import { encodeQuestion, rcodeOf, readNameAnswer } from './update-message.js';

export const DNS_PORT = 53;
const MAX_SERVERS = 16;
const MAX_DOMAINS = 100;
const REPLY_TIME = 5 * SECOND;
const LONGEST_POLL = 5 * SECOND;
const LONGEST_WAIT = 5 * MINUTE;
/** How long a server that cannot be asked is given. It may be down, and then a CA's resolver does without it too. */
export const BLIND_WAIT = MINUTE;

export function parseServer(text: string): Omit<Target, 'trusted'> {
  const [, bracketed, plain, port = DNS_PORT] = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const host = (isIP(text) ? text : (bracketed ?? plain ?? '')).toLowerCase().replace(/\.$/, '');
  const isHost = isIP(host) > 0 || (host.length <= 253 && /^([\w-]{1,63}\.)*[a-z][\w-]{0,62}$/.test(host));
  if (isHost && Number(port) > 0 && Number(port) <= 0xffff) return { host, port: Number(port) };
  throw new Error('must be a host name or an IP address, with :PORT unless that is 53');
}

export function formatServer(text: string): string {
  const { host, port } = parseServer(text);
  return hostAndPort(host, port);
}

const listOf =
  (most: number, parse: (item: string) => string) =>
  (text: string): string => {
    const items = [...new Set((text.match(/[^\s,]+/g) ?? []).map(parse))];
    if (items.length === 0 || items.length > most) throw new Error(`must list from 1 to ${most}, between commas`);
    return items.join(',');
  };

function parseDomain(text: string): string {
  let domain: string;
  try {
    domain = normalizeDomain(text.replace(/^\*\./, ''));
  } catch {
    throw new Error('must list domain names, such as example.com,example.org');
  }
  if (!domain.includes('.') || domain.includes('*')) throw new Error('must list whole domains, such as example.com');
  return domain;
}

export const DOMAINS_FIELD: ProviderField = {
  name: 'domains',
  description: 'the domains to publish for, with all below them, between commas',
  parse: listOf(MAX_DOMAINS, parseDomain),
};

export const NAME_SERVERS_FIELD: ProviderField = {
  name: 'name_servers',
  description: "the servers to wait for, between commas, if not those of the zone's NS records",
  optional: true,
  parse: listOf(MAX_SERVERS, formatServer),
};

/** A listed server that cannot be asked would otherwise cost each record `BLIND_WAIT`, with nothing confirmed. */
export async function checkNameServers(
  dialer: Dialer,
  servers: readonly Target[],
  domain: string,
  signal: AbortSignal,
): Promise<void> {
  const ask = (server: Target): Promise<Buffer> =>
    exchangeDns(dialer, server, encodeQuestion(domain, 'SOA'), REPLY_TIME, signal);
  const failed = (await Promise.allSettled(servers.map(ask))).find((outcome) => outcome.status === 'rejected');
  signal.throwIfAborted();
  if (!failed) return;
  const message = `one of "name_servers" cannot be asked: ${messageOf(failed.reason)}`;
  throw new CertwrightError('bad_parameter', message, { field: 'name_servers' });
}

/** Resolves once each server has answered with the record, or could not be asked for `BLIND_WAIT`. */
export async function waitForServers(
  dialer: Dialer,
  servers: readonly Target[],
  record: ZoneRecord,
  { clock, sleep, signal }: ProviderContext,
): Promise<void> {
  const began = clock();
  let waiting = servers.slice(0, MAX_SERVERS);
  // Such a server is known to be up and behind, so its silence later on is no reason to go ahead.
  const behind = new Set<Target>();
  for (let interval = SECOND / 5; ; interval = Math.min(LONGEST_POLL, 2 * interval)) {
    const answers = await Promise.all(waiting.map((server) => serves(dialer, server, record, signal)));
    signal.throwIfAborted();
    const waited = clock() - began;
    for (const [at, server] of waiting.entries()) if (answers[at] === false) behind.add(server);
    waiting = waiting.filter((server, at) => !answers[at] && (behind.has(server) || waited < BLIND_WAIT));
    if (waiting.length === 0) return;
    if (waited >= LONGEST_WAIT) {
      const names = waiting.map(({ host, port }) => hostAndPort(host, port)).join(', ');
      const what = `the ${record.type} record at ${record.name} was still not served after ${formatDuration(waited)}`;
      throw new CertwrightError('dns_provider_failed', `${what} by ${names}; check NOTIFY and zone transfers`);
    }
    await sleep(interval);
  }
}

/** Undefined if the server gives no answer for the zone. */
async function serves(
  dialer: Dialer,
  server: Target,
  { name, type, value }: ZoneRecord,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const question = encodeQuestion(name, type);
  try {
    const reply = await exchangeDns(dialer, server, question, REPLY_TIME, signal);
    if (!['NOERROR', 'NXDOMAIN'].includes(rcodeOf(question, reply))) return undefined;
    const { records, isAuthoritative } = readNameAnswer(name, reply);
    return (
      records.some((found) => found.type === type && found.value === value) || (isAuthoritative ? false : undefined)
    );
  } catch {
    return undefined;
  }
}
