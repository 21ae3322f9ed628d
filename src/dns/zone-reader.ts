// Reads a name from the servers of the zone above it. A resolver would pass over an NS record there and ask us, and
// would remember a missing record for long after it was published.
import type { DecodedPacket } from 'dns-packet';
import { messageOf } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import type { AddressGuard } from '../net/address-guard.js';
import type { DnsClient } from '../net/dns-client.js';
import { type DnsRecord, foldCase, readReply } from '../net/dns-message.js';
import { askAuthority } from '../net/dns-transport.js';
import { isWithin } from '../pki/domain.js';
import { zoneCandidates } from './provider.js';

/** What decides the answer at a name. TXT with no values is a name that has none of the three. */
export interface Finding {
  type: 'NS' | 'CNAME' | 'TXT';
  /** The name itself, or for NS a zone above it. */
  owner: string;
  /** Sorted. */
  values: string[];
}

export interface Reading extends Finding {
  /** Why only the resolver could be asked, which never shows NS. */
  blind?: string;
  /** How the zone's servers differ, as they do while a change spreads. */
  dispute?: string;
}

export interface ZoneReaderOptions {
  resolver: DnsClient;
  /** Whoever owns a domain chooses the addresses of its servers. */
  guard: AddressGuard;
  /** Of every zone's servers. Default 53. */
  port?: number;
  timeoutMs?: number;
}

const MAX_SERVERS = 13;
const MAX_ADDRESSES = 2;

const sorted = (values: string[]): string[] => [...new Set(values)].sort();
const summary = ({ type, values }: Finding): string =>
  type === 'TXT' ? 'neither NS nor CNAME' : `${type} ${values.join(', ')}`;

export function textsOf(records: readonly DnsRecord[]): string[] {
  return sorted(records.flatMap((record) => (record.type === 'TXT' ? [record.data].flat().join('') : [])));
}

function targetsOf(records: readonly DnsRecord[], type: 'NS' | 'CNAME', owner: string): string[] {
  const owned = records.filter((record) => record.type === type && foldCase(record.name) === owner);
  return sorted(owned.map(({ data }) => foldCase(String(data))));
}

/** What a server of `zone` says of `name`. Throws a clause whose subject is the server if it is not one. */
export function findingIn(packet: DecodedPacket, name: string, zone: string): Finding {
  const [answers = [], authorities = []] = [packet.answers, packet.authorities].map((section = []) =>
    section.filter((record): record is DnsRecord => record.type !== 'OPT' && record.class === 'IN'),
  );
  const here = answers.filter((record) => foldCase(record.name) === name);
  const aliases = targetsOf(here, 'CNAME', name);
  if (packet.flag_aa && aliases.length > 0) return { type: 'CNAME', owner: name, values: aliases };
  if (packet.flag_aa) return { type: 'TXT', owner: name, values: textsOf(here) };
  const owner = foldCase(authorities.find(({ type }) => type === 'NS')?.name ?? zone);
  // A referral counts only if it leads down towards the name.
  if (answers.length > 0 || owner === zone || !isWithin(owner, zone) || !isWithin(name, owner)) {
    throw new Error(`does not serve ${zone}`);
  }
  return { type: 'NS', owner, values: targetsOf(authorities, 'NS', owner) };
}

export class ZoneReader {
  private readonly options: ZoneReaderOptions;

  constructor(options: ZoneReaderOptions) {
    this.options = options;
  }

  /** Throws `dns_failed` if the resolver fails. */
  async read(name: string, signal: AbortSignal): Promise<Reading> {
    for (const zone of zoneCandidates(name).slice(1)) {
      // An alias of another zone's apex brings that zone's NS records, under that zone's name.
      const hosts = targetsOf(await this.options.resolver.query(zone, 'NS', signal), 'NS', zone);
      if (hosts.length > 0) return this.readFrom({ type: 'NS', owner: zone, values: hosts }, name, signal);
    }
    return this.readBlind(name, 'its domain has no name servers', signal);
  }

  /** Asks every server that a referral names. One that is down is passed over, as a resolver would pass it over. */
  async readFrom({ owner: zone, values }: Finding, name: string, signal: AbortSignal): Promise<Reading> {
    const hosts = values.slice(0, MAX_SERVERS);
    const results = await Promise.allSettled(hosts.map((host) => this.ask(host, name, zone, signal)));
    signal.throwIfAborted();
    const heard = results.flatMap((result, at) =>
      result.status === 'fulfilled' ? { host: hosts[at], finding: result.value } : [],
    );
    const [first] = heard;
    if (!first) {
      const cause = messageOf((results[0] as PromiseRejectedResult).reason);
      return this.readBlind(name, `no name server of ${zone} could be asked (${cause})`, signal);
    }
    const { finding } = first;
    const other = heard.find((each) => summary(each.finding) !== summary(finding));
    if (other) {
      const dispute = `${first.host} has ${summary(finding)}, but ${other.host} has ${summary(other.finding)}`;
      return { ...finding, dispute };
    }
    if (finding.owner !== name) return this.readFrom(finding, name, signal);
    const isEverywhere = (value: string): boolean => heard.every((each) => each.finding.values.includes(value));
    return { ...finding, values: finding.values.filter(isEverywhere) };
  }

  private async ask(host: string, name: string, zone: string, signal: AbortSignal): Promise<Finding> {
    const { resolver, guard, port = 53, timeoutMs = SECOND } = this.options;
    const lookups = await Promise.allSettled([resolver.query(host, 'A', signal), resolver.query(host, 'AAAA', signal)]);
    const addresses = lookups.flatMap((lookup) =>
      lookup.status === 'fulfilled' ? lookup.value.slice(0, MAX_ADDRESSES).map(({ data }) => String(data)) : [],
    );
    if (addresses.length === 0) throw new Error(`${host} has no address`);
    const servers = guard.admit({ host, port, trusted: false }, addresses).map((address) => ({ host: address, port }));
    const read = (reply: Buffer): Finding => findingIn(readReply(reply), name, zone);
    return askAuthority(servers, { name, type: 'TXT' }, read, timeoutMs, signal);
  }

  private async readBlind(name: string, blind: string, signal: AbortSignal): Promise<Reading> {
    const { resolver } = this.options;
    const aliases = targetsOf(await resolver.query(name, 'CNAME', signal), 'CNAME', name);
    if (aliases.length > 0) return { type: 'CNAME', owner: name, values: aliases, blind };
    return { type: 'TXT', owner: name, values: textsOf(await resolver.query(name, 'TXT', signal)), blind };
  }
}
