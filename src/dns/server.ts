// Our authoritative DNS server. Its zones are the approval domain and every `_acme-challenge.NAME`.
import { isIPv6 } from 'node:net';
import { messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, MINUTE } from '../core/time.js';
import type { Queries } from '../db/database.js';
import type { DnsHandler } from '../net/dns-listener.js';
import type { DnsRecord } from '../net/dns-message.js';
import { isWithin } from '../pki/domain.js';
import { delegationOf, servedValues } from './challenges.js';
import { accountWithLabel, CHALLENGE_LABEL, isLabel, isProbe, probeAnswer } from './labels.js';
import { type Query, Rcode, type Reply, readQuery, writeReply } from './server-wire.js';

export interface ChallengeZones {
  queries: Queries;
  clock: Clock;
  reporter: Reporter;
  /** The approval domain. */
  domain: string;
  /** Where others reach this server. */
  addresses: readonly string[];
}

const Type = { A: 1, NS: 2, SOA: 6, TXT: 16, AAAA: 28, IXFR: 251, AXFR: 252, ANY: 255 } as const;
const INTERNET = 1;
/** A cached value, or a cached lack of one, would fail the next validation. */
const CHALLENGE_TTL = 0;
const HOST_TTL = 300;

export function challengeServer(zones: ChallengeZones): DnsHandler {
  let warnedAt = -Infinity;
  function failure(error: unknown): Reply {
    if (zones.clock() - warnedAt >= MINUTE) {
      warnedAt = zones.clock();
      zones.reporter.warn(`the DNS server cannot answer: ${messageOf(error)}`);
    }
    return { rcode: Rcode.serverFailure };
  }
  return {
    async answer(bytes, transport) {
      const query = readQuery(bytes);
      return query && writeReply(query, await resolve(zones, query).catch(failure), transport);
    },
    deflect(bytes) {
      const query = readQuery(bytes);
      return query && writeReply(query, { rcode: query.fault ?? Rcode.ok, isTruncated: true }, 'udp');
    },
  };
}

/**
 * No name in a zone is ever said not to exist. A resolver would remember that for every type and every name below, so
 * a stray question, or one step of QNAME minimisation, would hide a later challenge.
 */
async function resolve(zones: ChallengeZones, query: Query): Promise<Reply> {
  if (query.fault !== undefined) return { rcode: query.fault };
  const apex = apexOf(query.labels, zones.domain);
  const isTransfer = query.type === Type.AXFR || query.type === Type.IXFR;
  if (apex === undefined || query.class !== INTERNET || isTransfer) return { rcode: Rcode.refused };
  const answers = await recordsAt(zones, query, apex);
  const authorities = answers.length > 0 ? [] : [soaOf(apex, zones.domain)];
  return { rcode: Rcode.ok, isAuthoritative: true, answers, authorities };
}

/** A delegation counts before we have seen it, or a resolver that asked early would mark us as lame for a while. */
function apexOf(labels: string[], domain: string): string | undefined {
  if (isWithin(labels.join('.'), domain)) return domain;
  const at = labels.lastIndexOf(CHALLENGE_LABEL);
  return at >= 0 && at < labels.length - 1 ? labels.slice(at).join('.') : undefined;
}

function soaOf(apex: string, domain: string): DnsRecord {
  const timers = { serial: 1, refresh: 3600, retry: 600, expire: 86400, minimum: CHALLENGE_TTL };
  return {
    type: 'SOA',
    name: apex,
    ttl: CHALLENGE_TTL,
    data: { mname: domain, rname: `hostmaster.${domain}`, ...timers },
  };
}

async function recordsAt(zones: ChallengeZones, { labels, type }: Query, apex: string): Promise<DnsRecord[]> {
  const { queries, domain, addresses } = zones;
  const name = labels.join('.');
  if (type === Type.TXT) {
    return (await textsAt(zones, name)).map((data) => ({ type: 'TXT', name, ttl: CHALLENGE_TTL, data }));
  }
  if (type === Type.A || type === Type.AAAA) {
    // Any label will do, so the answer does not tell which accounts exist.
    const isHost = name === domain || (isLabel(labels[0] ?? '') && name === `${labels[0]}.${domain}`);
    const fitting = isHost ? addresses.filter((address) => isIPv6(address) === (type === Type.AAAA)) : [];
    return fitting.map((data) => ({ type: type === Type.A ? 'A' : 'AAAA', name, ttl: HOST_TTL, data }));
  }
  if (name !== apex) return [];
  // RFC 8482 section 4.1: one set is enough for ANY.
  if (type === Type.SOA || type === Type.ANY) return [soaOf(apex, domain)];
  if (type !== Type.NS) return [];
  const targets = apex === domain ? [] : await delegationOf(queries, apex);
  return (targets.length > 0 ? targets : [domain]).map((data) => ({ type: 'NS', name, ttl: HOST_TTL, data }));
}

async function textsAt({ queries, clock, domain }: ChallengeZones, name: string): Promise<string[]> {
  const [probe = '', label = ''] = name.split('.');
  if (!isProbe(probe) || name !== `${probe}.${label}.${domain}`) return servedValues(queries, name, domain, clock());
  return (await accountWithLabel(queries, label)) === undefined ? [] : [probeAnswer(probe, label)];
}
