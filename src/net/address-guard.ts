// Which addresses may be dialled. Nothing here touches the network.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { NetworkOptions } from './options.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;
type Range = [network: Address, prefixLength: number];

/** From the names that ipaddr.js gives to the IANA special-purpose ranges. Any range not listed is `reserved`. */
const CLASSES = {
  unicast: 'public',
  loopback: 'loopback',
  private: 'private',
  uniqueLocal: 'private',
  deprecatedSiteLocal: 'private',
  linkLocal: 'link-local',
  carrierGradeNat: 'carrier-grade NAT',
  unspecified: 'unspecified',
  multicast: 'multicast',
  broadcast: 'broadcast',
  rfc6052: 'NAT64',
  rfc6145: 'IPv4-translated',
  '6to4': '6to4',
  teredo: 'Teredo',
} as const;

export type AddressClass =
  (typeof CLASSES)[keyof typeof CLASSES] | 'IPv4-compatible' | 'ISATAP' | 'cloud metadata' | 'reserved' | 'invalid';

const GLOBAL_UNICAST = ipaddr.parseCIDR('2000::/3');
const WELL_KNOWN_NAT64 = ipaddr.parseCIDR('64:ff9b::/96');
const IPV4_COMPATIBLE = ipaddr.parseCIDR('::/96');
// The 6bone's space was given back (RFC 3701), and some networks still use it inside.
const SIX_BONE = ipaddr.parseCIDR('3ffe::/16');
// Azure serves each machine's configuration from this address, which lies in public space.
const AZURE_HOST = ipaddr.parseCIDR('168.63.129.16/32');

const within = (address: Address, range: Range): boolean => address.kind() === range[0].kind() && address.match(range);

/** Reads only the standard forms, where ipaddr.js alone would also take `0x7f.1`. Mapped IPv4 becomes IPv4. */
function parseAddress(text: string): Address | undefined {
  if (!isIP(text)) return undefined;
  // ipaddr.js reads `::1.2.3.4` as mapped, though the kernel does not. Spelling out a zero group avoids that.
  return ipaddr.process(text.replace(/%.*/, '').replace(/^::(?=\d+\.)/, '0::'));
}

/** Turns mapped IPv4 into IPv4, and leaves anything else as it is. */
export function unmapped(text: string): string {
  const address = parseAddress(text);
  return address?.kind() === 'ipv4' ? address.toString() : text;
}

export function classifyAddress(text: string): AddressClass {
  const address = parseAddress(text);
  return address ? classify(address) : 'invalid';
}

const lastFourBytes = (address: Address): Address => ipaddr.fromByteArray(address.toByteArray().slice(12));

/** RFC 5214, section 6.1: under any prefix, with the `u` and `g` bits either way. */
function isIsatap(address: Address): boolean {
  return (
    address instanceof ipaddr.IPv6 && ((address.parts[4] as number) & ~0x0300) === 0 && address.parts[5] === 0x5efe
  );
}

function classify(address: Address): AddressClass {
  if (within(address, AZURE_HOST)) return 'cloud metadata';
  // This is how an IPv6-only host reaches IPv4 servers (RFC 6052). The other forms that embed IPv4 are obsolete or
  // local, so they are not public whatever they hold.
  if (within(address, WELL_KNOWN_NAT64)) {
    return classify(lastFourBytes(address)) === 'public' ? 'public' : 'NAT64';
  }
  const known: Partial<Record<string, AddressClass>> = CLASSES;
  const found = known[address.range()] ?? 'reserved';
  if (within(address, SIX_BONE)) return 'reserved';
  if (found === 'public' && isIsatap(address) && classify(lastFourBytes(address)) !== 'public') return 'ISATAP';
  if (found !== 'public' || address.kind() === 'ipv4' || within(address, GLOBAL_UNICAST)) return found;
  return within(address, IPV4_COMPATIBLE) ? 'IPv4-compatible' : 'reserved';
}

function parseRange(text: string): Range | undefined {
  const [, host = '', length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const network = parseAddress(host);
  if (!network) return undefined;
  const writtenBits = isIP(host) === 4 ? 32 : 128;
  const hostBits = writtenBits - Number(length ?? writtenBits);
  const prefixLength = (network.kind() === 'ipv4' ? 32 : 128) - hostBits;
  return hostBits >= 0 && prefixLength >= 0 ? [network, prefixLength] : undefined;
}

/** Whether `text` is a CIDR range or a single address. */
export const isCidr = (text: string): boolean => parseRange(text) !== undefined;

/** Ranges of addresses. An IPv4 address and its mapped form are the same address, and lie only in IPv4 ranges. */
export class CidrSet {
  private readonly ranges: Range[];

  /** Takes CIDR ranges and single addresses, and throws `bad_setting` for anything else. */
  constructor(ranges: readonly string[]) {
    this.ranges = ranges.map((text) => {
      const range = parseRange(text);
      if (range) return range;
      throw new CertwrightError('bad_setting', `${quote(text)} is not an IP address or a range such as 10.0.0.0/8`);
    });
  }

  /** False for anything that is not an IP address. */
  contains(text: string): boolean {
    const address = parseAddress(text);
    return address !== undefined && this.ranges.some((range) => within(address, range));
  }
}

export interface Target {
  /** A name or an IP address, without brackets. */
  host: string;
  port: number;
  trusted: boolean;
}

export class AddressGuard {
  private readonly allowed: CidrSet;
  private readonly ports: readonly number[] | undefined;
  private readonly loopbackOnly: boolean;

  constructor({ allowNet = [], ports, loopbackOnly = false }: NetworkOptions) {
    this.allowed = new CidrSet(allowNet);
    this.ports = ports;
    this.loopbackOnly = loopbackOnly;
  }

  checkPort({ host, port, trusted }: Target): void {
    if (trusted || !this.ports || this.ports.includes(port)) return;
    const allowed = this.ports.join(', ') || 'none';
    throw new CertwrightError('address_refused', `refused port ${port} of ${host}: the allowed ports are ${allowed}`);
  }

  /** Those of the target's addresses that may be dialled. It throws `address_refused` if that leaves none. */
  admit({ host, trusted }: Target, addresses: readonly string[]): string[] {
    const admitted = addresses.filter((address) => this.objection(address, trusted) === undefined);
    if (admitted.length > 0) return admitted;
    const [first = host] = addresses;
    const subject = first === host ? host : `${host} at ${first}`;
    throw new CertwrightError('address_refused', `refused ${subject}: ${this.objection(first, trusted)}`);
  }

  private objection(address: string, trusted: boolean): string | undefined {
    const kind = classifyAddress(address);
    if (this.loopbackOnly && kind !== 'loopback') return `the address is ${kind}, and only loopback may be reached`;
    if (trusted || kind === 'public' || this.allowed.contains(address)) return undefined;
    return `the address is ${kind}, and in no allowed range`;
  }
}
