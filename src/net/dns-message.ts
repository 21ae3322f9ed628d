// DNS questions, and what a reply to one means (RFC 1035, RFC 2308 and RFC 6891).
import { randomInt } from 'node:crypto';
import dnsPacket, { type Answer, type DecodedPacket, type OptAnswer } from 'dns-packet';

export type DnsRecord = Exclude<Answer, OptAnswer>;

export interface DnsQuestion {
  /** In lower-case ASCII, with no final dot. */
  name: string;
  type: DnsRecord['type'];
}

export interface DnsAnswer {
  /** Of the type asked for, at the end of any aliases. Empty if the name has none or does not exist. */
  records: DnsRecord[];
  /** In seconds. */
  ttl: number;
  /** Where the aliases lead, if the server did not go there itself. */
  continueAt?: string;
}

/** What fits in one packet on nearly every path. */
export const UDP_PAYLOAD = 1232;
export const MAX_ALIASES = 16;
export const ALIAS_LOOP = `its aliases (CNAME) form a loop or are more than ${MAX_ALIASES}`;

const HEADER = 12;
const Rcode = { noError: 0, formatError: 1, noSuchName: 3 } as const;
const REFUSALS: Partial<Record<number, string>> = {
  1: 'did not understand the question (FORMERR)',
  2: "failed (SERVFAIL), as it does when the domain's name servers or DNSSEC are broken",
  4: 'does not support the question (NOTIMP)',
  5: 'refused the question (REFUSED)',
};

/** DNS folds the case of ASCII letters alone (RFC 4343). */
export const foldCase = (text: string): string => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
const rcodeOf = (reply: Buffer): number => reply.readUInt8(3) & 0x0f;
const hasFlag = (message: Buffer, flag: number): boolean => (message.readUInt16BE(2) & flag) !== 0;

export const isTruncated = (reply: Buffer): boolean => hasFlag(reply, dnsPacket.TRUNCATED_RESPONSE);
/** How a server that predates EDNS answers it. */
export const isFormatError = (reply: Buffer): boolean => rcodeOf(reply) === Rcode.formatError;

export function ednsRecord(): OptAnswer {
  const fields = { udpPayloadSize: UDP_PAYLOAD, extendedRcode: 0, ednsVersion: 0, flags: 0, flag_do: false };
  return { type: 'OPT', name: '.', ...fields, options: [] };
}

export function encodeQuery(question: DnsQuestion, edns: boolean, recurse = true): Buffer {
  const header = { type: 'query', id: randomInt(0x10000), flags: recurse ? dnsPacket.RECURSION_DESIRED : 0 } as const;
  return dnsPacket.encode({ ...header, questions: [question], additionals: edns ? [ednsRecord()] : [] });
}

/** Compares bytes, since a truncated reply may not decode. */
export function isReplyTo(query: Buffer, reply: Buffer): boolean {
  if (reply.length < HEADER || reply.readUInt16BE(0) !== query.readUInt16BE(0)) return false;
  // The response bit, then the opcode of a standard query.
  if (reply.readUInt8(2) >> 3 !== 0b10000) return false;
  const questions = reply.readUInt16BE(4);
  // A server may leave the question out when it gives up, but a reply without one can prove nothing.
  if (questions === 0) return rcodeOf(reply) !== Rcode.noError && rcodeOf(reply) !== Rcode.noSuchName;
  const typeAt = query.indexOf(0, HEADER) + 1;
  const nameIn = (message: Buffer): string => foldCase(message.toString('latin1', HEADER, typeAt));
  const typeIn = (message: Buffer): string => message.toString('hex', typeAt, typeAt + 4);
  return questions === 1 && nameIn(reply) === nameIn(query) && typeIn(reply) === typeIn(query);
}

function decode(reply: Buffer): DecodedPacket {
  try {
    const packet = dnsPacket.decode(reply);
    // The decoder shortens a record that runs past the end, and does not complain.
    if (dnsPacket.decode.bytes === reply.length) return packet;
  } catch {
    // Its messages speak of buffer offsets.
  }
  throw new Error('sent a malformed answer');
}

/** RFC 2181 section 8: a TTL with its top bit set counts as zero. */
const ttlOf = ({ ttl = 0 }: DnsRecord): number => (ttl < 2 ** 31 ? ttl : 0);

/** Throws, with a clause whose subject is the server, if the reply is damaged or reports an error. */
export function readReply(reply: Buffer): DecodedPacket {
  const refuse = (code: number): never => {
    throw new Error(REFUSALS[code] ?? `answered with error code ${code}`);
  };
  const rcode = rcodeOf(reply);
  if (rcode !== Rcode.noError && rcode !== Rcode.noSuchName) refuse(rcode);
  if (isTruncated(reply)) throw new Error('sent a truncated answer');
  const packet = decode(reply);
  const extended = packet.additionals?.find((record) => record.type === 'OPT')?.extendedRcode;
  return extended ? refuse((extended << 4) | rcode) : packet;
}

/** Throws in the same way unless the reply gives the records or says that there are none. */
export function readAnswer(question: DnsQuestion, reply: Buffer): DnsAnswer {
  const { answers = [], authorities = [], flag_aa, flag_ra } = readReply(reply);
  const inInternet = answers.filter((record): record is DnsRecord => record.type !== 'OPT' && record.class === 'IN');
  let { name } = question;
  let ttl = Number.POSITIVE_INFINITY;
  for (let aliases = 0; ; aliases++) {
    const here = inInternet.filter((record) => foldCase(record.name) === name);
    const records = here.filter(({ type }) => type === question.type);
    if (records.length > 0) return { records, ttl: Math.min(ttl, ...records.map(ttlOf)) };
    // A DNAME comes with the CNAME that it stands for (RFC 6672).
    const alias = here.find((record) => record.type === 'CNAME');
    if (alias?.type !== 'CNAME') break;
    if (aliases === MAX_ALIASES) throw new Error(`says that ${ALIAS_LOOP}`);
    name = foldCase(alias.data);
    ttl = Math.min(ttl, ttlOf(alias));
  }

  const soa = authorities.find((record) => record.type === 'SOA');
  const isDenial = soa !== undefined || rcodeOf(reply) === Rcode.noSuchName;
  if (!isDenial && name !== question.name) return { records: [], ttl, continueAt: name };
  const isReferral = !isDenial && authorities.some(({ type }) => type === 'NS');
  if (isReferral || !(flag_aa || flag_ra)) throw new Error('does not look up names in other zones');
  return { records: [], ttl: soa ? Math.min(ttl, ttlOf(soa), soa.data.minimum ?? 0) : 0 };
}
