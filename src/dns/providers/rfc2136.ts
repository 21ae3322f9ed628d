// Dynamic updates (RFC 2136) to a primary name server, such as BIND, Knot or PowerDNS.
import { CertwrightError, hasCode, messageOf } from '../../core/errors.js';
import { SECOND } from '../../core/time.js';
import type { Target } from '../../net/address-guard.js';
import { Dialer } from '../../net/dialer.js';
import { exchangeDns } from '../../net/dns-exchange.js';
import type { NetworkOptions } from '../../net/options.js';
import {
  type DnsProvider,
  type FieldValues,
  isInZone,
  type ProviderClient,
  type ProviderContext,
  type Zone,
  type ZoneRecord,
  zoneCandidates,
} from '../provider.js';
import {
  checkNameServers,
  DNS_PORT,
  DOMAINS_FIELD,
  formatServer,
  NAME_SERVERS_FIELD,
  parseServer,
  waitForServers,
} from './name-servers.js';
import { signMessage, type TsigVerdict, verifyReply } from './tsig.js';
import { formatTsigKey, parseTsigKey, type TsigKey } from './tsig-key.js';
import * as wire from './update-message.js';

export interface Rfc2136Options {
  network: NetworkOptions;
  /** The port of the servers that NS records name. */
  nameServerPort?: number;
}

const TTL = { TXT: 1, NS: 300, CNAME: 300 };
const REPLY_TIME = 15 * SECOND;
const PROBE = 'certwright access check';

const CLOCKS = "has a clock that differs from this machine's by more than five minutes";
const KEY_FAULTS: Record<Exclude<TsigVerdict, 'genuine'>, string> = {
  BADKEY: 'does not accept the key KEY (BADKEY): it knows none of that name and algorithm, or not for this action',
  BADSIG: 'has another secret for the key KEY (BADSIG)',
  BADTIME: `${CLOCKS} (BADTIME)`,
  BADTRUNC: 'wants a longer signature than the key KEY makes (BADTRUNC)',
  stale: CLOCKS,
  forged: 'sent a reply that is not signed with the key KEY',
  unsigned:
    'answered RCODE without a signature: check the name and secret of the key KEY, what it may do, and both clocks',
};

export function rfc2136Provider({ network, nameServerPort = DNS_PORT }: Rfc2136Options): DnsProvider {
  const dialer = new Dialer(network);
  return {
    name: 'rfc2136',
    title: 'Dynamic update (RFC 2136)',
    fields: [
      { name: 'server', description: 'the primary name server, as HOST or HOST:PORT', parse: formatServer },
      DOMAINS_FIELD,
      {
        name: 'key',
        description: 'the TSIG key, as tsig-keygen or keymgr prints it, or ALGORITHM:NAME:SECRET',
        secret: true,
        parse: (text) => formatTsigKey(parseTsigKey(text)),
      },
      NAME_SERVERS_FIELD,
    ],
    cacheTime: (TTL.TXT + 1) * SECOND,
    connect: (values, context) => new Primary(dialer, nameServerPort, values, context),
  };
}

class Primary implements ProviderClient {
  private readonly dialer: Dialer;
  private readonly nameServerPort: number;
  private readonly context: ProviderContext;
  private readonly server: string;
  private readonly domains: string[];
  private readonly nameServers: string[] | undefined;
  private readonly key: TsigKey;

  constructor(dialer: Dialer, nameServerPort: number, values: FieldValues, context: ProviderContext) {
    this.dialer = dialer;
    this.nameServerPort = nameServerPort;
    this.context = context;
    this.server = values.server as string;
    this.domains = (values.domains as string).split(',');
    this.nameServers = values.name_servers?.split(',');
    this.key = parseTsigKey(values.key as string);
  }

  /** Deleting a value that is not there changes nothing, and yet needs the permission. */
  async checkAccess(): Promise<string[]> {
    const zones = new Set<string>();
    for (const domain of this.domains) {
      const name = domain.startsWith('_acme-challenge.') ? domain : `_acme-challenge.${domain}`;
      const zone = await this.findZone(name);
      if (!zone)
        throw this.fault('dns_access_denied', `serves no zone that holds ${domain}, or refuses queries for it`);
      await this.remove(zone, { name, type: 'TXT', value: PROBE });
      zones.add(zone.name);
    }
    const listed = this.nameServers?.map(guarded) ?? [];
    await checkNameServers(this.dialer, listed, this.domains[0] as string, this.context.signal);
    return [...zones];
  }

  async findZone(name: string): Promise<Zone | undefined> {
    if (!this.domains.some((domain) => isInZone(name, domain))) return undefined;
    for (const candidate of zoneCandidates(name)) {
      const answer = await this.ask(candidate, 'SOA');
      if (answer.hasSoa) return { name: candidate, id: this.server };
      // Below a delegation, the zone's records are never served.
      if (!answer.isAuthoritative && answer.cut !== name) break;
    }
    return undefined;
  }

  async list(zone: Zone, name: string): Promise<ZoneRecord[]> {
    // An alias or a delegation answers this question too.
    const { records, cut } = await this.ask(name, 'TXT');
    if (records.length === 0 || cut !== undefined) return records;
    // A query cannot tell the name's own records from a wildcard's.
    const { rcode } = await this.send(wire.encodeUpdate(zone.name, [wire.absence(name, 'ANY')], []));
    return rcode === 'NOERROR' ? [] : records;
  }

  /** A server drops an addition that clashes with an alias without a word (section 3.4.2.2), hence the prerequisite. */
  async publish(zone: Zone, record: ZoneRecord): Promise<undefined> {
    const { name, type, value } = record;
    const clash = wire.absence(name, type === 'CNAME' ? 'ANY' : 'CNAME');
    if (await this.update(zone, record, [clash], wire.addition(record, TTL[type]))) return;
    if ((await this.list(zone, name)).some((found) => found.type === type && found.value === value)) return;
    const other = type === 'CNAME' ? 'other records' : 'a CNAME record';
    throw new CertwrightError('dns_record_conflict', `${name} has ${other}, so it cannot have this ${type} record`);
  }

  async waitUntilLive(zone: Zone, record: ZoneRecord): Promise<void> {
    const listed = async (): Promise<Target[]> =>
      (await this.ask(zone.name, 'NS')).records.map(({ value }) => {
        return { host: value, port: this.nameServerPort, trusted: false };
      });
    await waitForServers(this.dialer, this.nameServers?.map(guarded) ?? (await listed()), record, this.context);
  }

  async remove(zone: Zone, record: ZoneRecord): Promise<void> {
    await this.update(zone, record, [], wire.deletion(record));
  }

  /** False if a prerequisite does not hold. */
  private async update(zone: Zone, record: ZoneRecord, prerequisites: Buffer[], change: Buffer): Promise<boolean> {
    const needed = `permission to update ${record.type} records at ${record.name}`;
    const { rcode } = await this.send(
      wire.encodeUpdate(zone.name, prerequisites, [change]),
      `; the key needs ${needed}`,
    );
    if (rcode === 'NOERROR' || rcode === 'YXDOMAIN' || rcode === 'YXRRSET') return rcode === 'NOERROR';
    if (rcode === 'REFUSED') {
      throw this.fault('dns_access_denied', `refused the update (REFUSED); the key ${this.key.name} needs ${needed}`);
    }
    if (rcode === 'NOTAUTH' || rcode === 'NOTIMP') {
      throw this.fault('dns_access_denied', `takes no updates for ${zone.name} (${rcode}); is it the zone's primary?`);
    }
    throw this.fault('dns_provider_failed', `could not update ${zone.name} (${rcode}); its log has the cause`);
  }

  /** Questions are signed too, since the key may choose the server's view. */
  private async ask(name: string, type: 'SOA' | 'NS' | 'TXT'): Promise<wire.NameAnswer> {
    const { rcode, reply } = await this.send(wire.encodeQuestion(name, type), '', true);
    if (rcode === 'REFUSED' || rcode === 'NOTAUTH') {
      return { isAuthoritative: false, hasSoa: false, records: [], cut: undefined };
    }
    if (rcode === 'NOERROR' || rcode === 'NXDOMAIN') return this.reading(() => wire.readNameAnswer(name, reply));
    throw this.fault('dns_provider_failed', `answered ${rcode} when asked about ${name}; its log has the cause`);
  }

  private async send(plain: Buffer, hint = '', isQuestion = false): Promise<{ rcode: string; reply: Buffer }> {
    const { clock, signal } = this.context;
    const { message, mac } = signMessage(this.key, plain, clock());
    const reply = await exchangeDns(this.dialer, guarded(this.server), message, REPLY_TIME, signal).catch((error) => {
      if (!hasCode(error, 'address_refused')) throw error;
      throw new CertwrightError(error.code, `${error.message}; the operator can open a range with --allow-net`);
    });
    const rcode = this.reading(() => wire.rcodeOf(message, reply));
    const verdict = verifyReply(this.key, mac, reply, clock());
    // Some servers do not sign their refusal to speak of a zone that is not theirs.
    if (verdict === 'genuine' || (isQuestion && verdict === 'unsigned' && rcode === 'REFUSED')) return { rcode, reply };
    const fault = KEY_FAULTS[verdict].replace('RCODE', rcode).replace(/\bKEY\b/, this.key.name);
    // An update whose reply cannot be trusted may still have been made.
    const isDenial = rcode !== 'NOERROR' && verdict !== 'forged' && verdict !== 'stale';
    const mayBePolicy = verdict === 'BADKEY' || verdict === 'unsigned';
    throw this.fault(isDenial ? 'dns_access_denied' : 'dns_provider_failed', `${fault}${mayBePolicy ? hint : ''}`);
  }

  private reading<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw this.fault('dns_provider_failed', messageOf(error));
    }
  }

  private fault(code: 'dns_access_denied' | 'dns_provider_failed', clause: string): CertwrightError {
    return new CertwrightError(code, `the DNS server ${this.server} ${clause}`);
  }
}

const guarded = (server: string): Target => ({ ...parseServer(server), trusted: false });
