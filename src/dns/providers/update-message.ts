// Queries and dynamic updates (RFC 2136) on the wire. The library that reads replies cannot write the class NONE.
import { randomInt } from 'node:crypto';
import dnsPacket from 'dns-packet';
import type { DnsRecord } from '../../net/dns-message.js';
import type { ZoneRecord } from '../provider.js';

export const HEADER_BYTES = 12;
export const Type = { NS: 2, CNAME: 5, SOA: 6, TXT: 16, TSIG: 250, ANY: 255 } as const;
export const Class = { IN: 1, NONE: 254, ANY: 255 } as const;
/** By number: RFC 1035 section 4.1.1, then RFC 2136 section 2.2. */
const RCODES = 'NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE'.split(' ');
const UPDATE_OPCODE = 5;
const NOTHING = Buffer.alloc(0);

export const uint16 = (...values: number[]): Buffer => Buffer.from(values.flatMap((value) => [value >> 8, value]));
const counted = (bytes: Buffer): Buffer => Buffer.concat([Buffer.of(bytes.length), bytes]);

export function encodeName(name: string): Buffer {
  const labels = name.split('.').map((label) => Buffer.from(label));
  if (name.length > 253 || labels.some(({ length }) => length === 0 || length > 63)) {
    throw new Error(`${name} is too long for DNS, or has an empty label`);
  }
  return Buffer.concat([...labels, NOTHING].map(counted));
}

export function encodeRecord(name: string, type: number, kind: number, ttl: number, data: Buffer = NOTHING): Buffer {
  return Buffer.concat([encodeName(name), uint16(type, kind, ttl >>> 16, ttl & 0xffff, data.length), data]);
}

function dataOf({ type, value }: ZoneRecord): Buffer {
  if (type !== 'TXT') return encodeName(value);
  const text = Buffer.from(value);
  const strings = Math.max(1, Math.ceil(text.length / 255));
  return Buffer.concat(Array.from({ length: strings }, (_, n) => counted(text.subarray(255 * n, 255 * (n + 1)))));
}

/** Section 2.5.1. */
export const addition = (record: ZoneRecord, ttl: number): Buffer =>
  encodeRecord(record.name, Type[record.type], Class.IN, ttl, dataOf(record));
/** Section 2.5.4: this one value, and not its set. */
export const deletion = (record: ZoneRecord): Buffer =>
  encodeRecord(record.name, Type[record.type], Class.NONE, 0, dataOf(record));
/** Sections 2.4.3 and 2.4.5: there is no such set, or with ANY nothing at the name. No wildcard counts (1.1.3). */
export const absence = (name: string, type: keyof typeof Type): Buffer => encodeRecord(name, Type[type], Class.NONE, 0);

function encode(opcode: number, name: string, type: number, first: Buffer[], second: Buffer[]): Buffer {
  const header = uint16(randomInt(0x10000), opcode << 11, 1, first.length, second.length, 0);
  return Buffer.concat([header, encodeName(name), uint16(type, Class.IN), ...first, ...second]);
}

export const encodeUpdate = (zone: string, prerequisites: Buffer[], updates: Buffer[]): Buffer =>
  encode(UPDATE_OPCODE, zone, Type.SOA, prerequisites, updates);
/** It asks for no recursion, so that only the server's own zones answer. */
export const encodeQuestion = (name: string, type: keyof typeof Type): Buffer => encode(0, name, Type[type], [], []);

/** Throws, with a clause whose subject is the server, unless `reply` answers `request`. */
export function rcodeOf(request: Buffer, reply: Buffer): string {
  const isReply = reply.length >= HEADER_BYTES && reply.readUInt8(2) >= 0x80;
  if (!isReply || reply.readUInt16BE(0) !== request.readUInt16BE(0))
    throw new Error('sent something other than a reply');
  const code = reply.readUInt8(3) & 0x0f;
  return RCODES[code] ?? `error code ${code}`;
}

/** What a server says of one name. */
export interface NameAnswer {
  isAuthoritative: boolean;
  hasSoa: boolean;
  /** With the NS records of a delegation at the very name. */
  records: ZoneRecord[];
  /** Where the server's zone ends, if it refers the question to others. */
  cut: string | undefined;
}

export function readNameAnswer(name: string, reply: Buffer): NameAnswer {
  let packet: dnsPacket.DecodedPacket;
  try {
    packet = dnsPacket.decode(reply);
  } catch {
    throw new Error('sent a malformed answer');
  }
  const { flag_aa: isAuthoritative, answers = [], authorities = [] } = packet;
  const referral = isAuthoritative ? [] : authorities.filter(({ type }) => type === 'NS');
  const here = [...answers, ...referral].filter((record) => record.name.toLowerCase() === name) as DnsRecord[];
  const records = here.flatMap((record): ZoneRecord[] => {
    if (record.type === 'TXT') return [{ name, type: 'TXT', value: [record.data].flat().join('') }];
    if (record.type !== 'NS' && record.type !== 'CNAME') return [];
    return [{ name, type: record.type, value: record.data.toLowerCase() }];
  });
  const hasSoa = isAuthoritative && here.some(({ type }) => type === 'SOA');
  return { isAuthoritative, hasSoa, records, cut: referral[0]?.name.toLowerCase() };
}
