// Queries and replies as a server sees them (RFC 1035 and RFC 6891). The question is kept as bytes, since a label may
// hold any, and resolvers that randomise its case expect it back unchanged.
import dnsPacket from 'dns-packet';
import { type DnsRecord, foldCase, UDP_PAYLOAD } from '../net/dns-message.js';

export const Rcode = {
  ok: 0,
  formatError: 1,
  serverFailure: 2,
  notImplemented: 4,
  refused: 5,
  badVersion: 16,
} as const;

export interface Query {
  /** The header and then the question, if that could be read. */
  head: Buffer;
  /** In lower case. A byte that no host name has, a dot too, becomes `?`. */
  labels: string[];
  type: number;
  class: number;
  edns?: { payload: number; wantsDnssec: boolean };
  /** The answer, if the query is wrong whatever it asks. */
  fault?: number;
}

export interface Reply {
  rcode: number;
  isAuthoritative?: boolean;
  isTruncated?: boolean;
  /** The name of each record must be the question's or lie above it. */
  answers?: DnsRecord[];
  authorities?: DnsRecord[];
}

const HEADER = 12;
const OPT = 41;
const MAX_NAME = 255;
const PLAIN_PAYLOAD = 512;
const POINTER = 0xc0;
const DNSSEC_OK = 0x8000;
const Flag = { response: 0x8000, opcode: 0x7800, aa: 0x0400, tc: 0x0200, rd: 0x0100, cd: 0x0010 } as const;

/** Undefined for what deserves no reply: answering a response could set two servers talking for ever. */
export function readQuery(bytes: Buffer): Query | undefined {
  if (bytes.length < HEADER || bytes.readUInt16BE(2) & Flag.response) return undefined;
  const query: Query = { head: bytes.subarray(0, HEADER), labels: [], type: 0, class: 0 };
  try {
    readQuestion(bytes, query);
    readRecords(bytes, query);
  } catch {
    query.fault = Rcode.formatError;
  }
  if (bytes.readUInt16BE(2) & Flag.opcode) query.fault = Rcode.notImplemented;
  return query;
}

function readQuestion(bytes: Buffer, query: Query): void {
  if (bytes.readUInt16BE(4) !== 1) throw new RangeError('not one question');
  let at = HEADER;
  for (let length = bytes.readUInt8(at++); length > 0; length = bytes.readUInt8(at++)) {
    // The first name has nothing before it to point to.
    if (length > 63 || at + length - HEADER >= MAX_NAME) throw new RangeError('bad name');
    query.labels.push(foldCase(bytes.toString('latin1', at, at + length)).replace(/[^\w-]/g, '?'));
    at += length;
  }
  query.type = bytes.readUInt16BE(at);
  query.class = bytes.readUInt16BE(at + 2);
  query.head = bytes.subarray(0, at + 4);
}

/** Only OPT matters, and none of its options. Other records are stepped over, so no pointer is ever followed. */
function readRecords(bytes: Buffer, query: Query): void {
  const before = bytes.readUInt16BE(6) + bytes.readUInt16BE(8);
  let at = query.head.length;
  for (let record = 0; record < before + bytes.readUInt16BE(10); record++) {
    const isRoot = bytes.readUInt8(at) === 0;
    at = afterName(bytes, at);
    const end = at + 10 + bytes.readUInt16BE(at + 8);
    if (end > bytes.length) throw new RangeError('cut short');
    if (bytes.readUInt16BE(at) === OPT) {
      if (query.edns || !isRoot || record < before) throw new RangeError('misplaced OPT');
      query.edns = { payload: bytes.readUInt16BE(at + 2), wantsDnssec: (bytes.readUInt16BE(at + 6) & DNSSEC_OK) !== 0 };
      if (bytes.readUInt8(at + 5) > 0) query.fault = Rcode.badVersion;
    }
    at = end;
  }
}

function afterName(bytes: Buffer, start: number): number {
  for (let at = start; ; ) {
    const length = bytes.readUInt8(at);
    if (length === 0) return at + 1;
    if (length >= POINTER) return at + 2;
    if (length > 63) throw new RangeError('bad label');
    at += 1 + length;
  }
}

/** Over UDP, a reply that does not fit loses all its records but OPT, so that nobody acts on part of a set. */
export function writeReply(query: Query, reply: Reply, transport: 'udp' | 'tcp'): Buffer {
  const { rcode, isAuthoritative, isTruncated, answers = [], authorities = [] } = reply;
  const head = Buffer.from(query.head);
  const echoed = head.readUInt16BE(2) & (Flag.opcode | Flag.rd | Flag.cd);
  const own = (isAuthoritative ? Flag.aa : 0) | (isTruncated ? Flag.tc : 0) | (rcode & 0x0f);
  head.writeUInt16BE(Flag.response | echoed | own, 2);
  const counts = [head.length > HEADER ? 1 : 0, answers.length, authorities.length, query.edns ? 1 : 0];
  for (const [section, count] of counts.entries()) head.writeUInt16BE(count, 4 + 2 * section);

  const records = [...answers, ...authorities].map((record) => writeRecord(query, record));
  const bytes = Buffer.concat([head, ...records, ...(query.edns ? [writeOpt(rcode, query.edns.wantsDnssec)] : [])]);
  const room = Math.min(UDP_PAYLOAD, Math.max(PLAIN_PAYLOAD, query.edns?.payload ?? 0));
  if (transport === 'tcp' || bytes.length <= room) return bytes;
  return writeReply(query, { rcode, isAuthoritative, isTruncated: true }, transport);
}

/** The owner is a pointer into the question, so it has the question's case. */
function writeRecord({ labels }: Query, record: DnsRecord): Buffer {
  const skipped = labels.slice(0, labels.length - record.name.split('.').length);
  const offset = skipped.reduce((sum, label) => sum + 1 + label.length, HEADER);
  const ownerless = dnsPacket.encode({ answers: [{ ...record, name: '.' }] }).subarray(HEADER + 1);
  return Buffer.concat([Buffer.of(POINTER | (offset >> 8), offset & 0xff), ownerless]);
}

function writeOpt(rcode: number, wantsDnssec: boolean): Buffer {
  const opt = Buffer.alloc(11);
  opt.writeUInt16BE(OPT, 1);
  opt.writeUInt16BE(UDP_PAYLOAD, 3);
  opt.writeUInt8(rcode >> 4, 5);
  // RFC 3225 section 3: the bit is copied even where nothing is signed.
  opt.writeUInt16BE(wantsDnssec ? DNSSEC_OK : 0, 7);
  return opt;
}
