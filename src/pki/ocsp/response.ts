// Reads an OCSP response (RFC 6960 section 4.2.1). Nothing here is verified yet.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { asBuffer } from '../certificate.js';
import { contentOf, DerReader, decodeInteger, decodeOid, encodingOf, malformed, minimalInteger, Tag } from '../der.js';
import { decodeTime } from '../der-time.js';
import { readExtensions } from '../extensions.js';
import { DIGESTS } from '../signature.js';

export interface CertId {
  /** Node's name for the digest, if it is a known one. */
  digest: string | undefined;
  nameHash: Buffer;
  keyHash: Buffer;
  serial: Buffer;
}

export interface SingleResponse {
  certId: CertId;
  status: 'good' | 'unknown' | { revokedAt: number; reason: number | undefined };
  thisUpdate: number;
  nextUpdate: number | undefined;
  /** Dotted identifiers. */
  criticalExtensions: string[];
}

export interface OcspResponse {
  /** The ResponseData, which is all that the signature covers. */
  signed: Buffer;
  responderId: { name: Buffer } | { keyHash: Buffer };
  producedAt: number;
  answers: SingleResponse[];
  criticalExtensions: string[];
  signatureAlgorithm: Buffer;
  signature: Buffer;
  certificates: Buffer[];
}

const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const FAILURES: Record<number, string> = {
  1: 'malformedRequest',
  2: 'internalError',
  3: 'tryLater',
  5: 'sigRequired',
  6: 'unauthorized',
};

/** Throws `ocsp_unsuccessful` for a responder's error status, and `ocsp_malformed` for anything unreadable. */
export function parseResponse(der: Uint8Array): OcspResponse {
  try {
    return readBasicResponse(unwrap(asBuffer(der)));
  } catch (cause) {
    if (!hasCode(cause, 'malformed_der')) throw cause;
    throw new CertwrightError('ocsp_malformed', `not a well-formed OCSP response: ${cause.message}`, { cause });
  }
}

function unwrap(der: Buffer): Buffer {
  if (der.length === 0) malformed('it is empty');
  if (der[0] !== Tag.sequence) malformed('it does not begin with a SEQUENCE');
  const fields = enterOnly(new DerReader(der));
  const status = readNumber(fields, Tag.enumerated);
  if (status !== 0) {
    const failure = FAILURES[status] ?? `the undefined status ${status}`;
    throw new CertwrightError('ocsp_unsuccessful', `the OCSP responder answered with ${failure}`);
  }
  const typed = enterOnly(fields.enter(0xa0));
  fields.finish();
  const type = typed.oid();
  if (type !== BASIC_RESPONSE) malformed(`its type is ${type}, not the basic one`);
  const basic = typed.content(Tag.octetString);
  typed.finish();
  return basic;
}

function readBasicResponse(der: Buffer): OcspResponse {
  const fields = enterOnly(new DerReader(der));
  const data = fields.read(Tag.sequence);
  const signatureAlgorithm = fields.encoding(Tag.sequence);
  const bits = fields.content(Tag.bitString);
  if (bits[0] !== 0) malformed('its signature is not a whole number of bytes');
  const certificates = explicit(fields, 0xa0, (inner) => readList(inner, (list) => list.encoding())) ?? [];
  fields.finish();

  const signedFields = new DerReader(der, data);
  if (explicit(signedFields, 0xa0, (inner) => readNumber(inner, Tag.integer))) malformed('it is not of version 1');
  const responderId =
    explicit(signedFields, 0xa1, (inner) => ({ name: inner.encoding(Tag.sequence) })) ??
    explicit(signedFields, 0xa2, (inner) => ({ keyHash: inner.content(Tag.octetString) })) ??
    malformed('it does not name its signer');
  const producedAt = readTime(signedFields);
  const answers = readList(signedFields, (list) => readSingleResponse(list.enter()));
  const criticalExtensions = explicit(signedFields, 0xa1, readCriticalIds) ?? [];
  signedFields.finish();
  return {
    signed: encodingOf(der, data),
    responderId,
    producedAt,
    answers,
    criticalExtensions,
    signatureAlgorithm,
    signature: bits.subarray(1),
    certificates,
  };
}

function readSingleResponse(fields: DerReader): SingleResponse {
  const certId = readCertId(fields.enter());
  const status = readStatus(fields);
  const thisUpdate = readTime(fields);
  const nextUpdate = explicit(fields, 0xa0, readTime);
  const criticalExtensions = explicit(fields, 0xa1, readCriticalIds) ?? [];
  fields.finish();
  return { certId, status, thisUpdate, nextUpdate, criticalExtensions };
}

function readCertId(fields: DerReader): CertId {
  const digest = DIGESTS[fields.enter().oid()];
  const nameHash = fields.content(Tag.octetString);
  const keyHash = fields.content(Tag.octetString);
  const serial = minimalInteger(fields.content(Tag.integer));
  fields.finish();
  return { digest, nameHash, keyHash, serial };
}

function readStatus(fields: DerReader): SingleResponse['status'] {
  const choice = fields.read();
  if (choice.tag === 0x80 && choice.from === choice.to) return 'good';
  if (choice.tag === 0x82) return 'unknown';
  if (choice.tag !== 0xa1) malformed('a status is none of good, revoked and unknown');
  const details = new DerReader(fields.bytes, choice);
  const revokedAt = readTime(details);
  const reason = explicit(details, 0xa0, (inner) => readNumber(inner, Tag.enumerated));
  details.finish();
  return { revokedAt, reason };
}

function readCriticalIds(fields: DerReader): string[] {
  const { bytes } = fields;
  return readExtensions(bytes, fields.read(Tag.sequence))
    .filter(({ critical }) => critical)
    .map(({ id }) => decodeOid(contentOf(bytes, id)));
}

const readTime = (fields: DerReader): number => decodeTime(fields.bytes, fields.read());

function readNumber(fields: DerReader, tag: number): number {
  const content = minimalInteger(fields.content(tag));
  if (content.length > 4) malformed(`a code is ${content.length} bytes long`);
  return Number(decodeInteger(content));
}

function readList<T>(fields: DerReader, readItem: (list: DerReader) => T): T[] {
  const items: T[] = [];
  for (const list = fields.enter(); !list.done; ) items.push(readItem(list));
  return items;
}

/** The inside of a SEQUENCE that nothing may follow. */
function enterOnly(fields: DerReader): DerReader {
  const inside = fields.enter();
  fields.finish();
  return inside;
}

/** An optional field under an EXPLICIT tag. */
function explicit<T>(fields: DerReader, tag: number, read: (inner: DerReader) => T): T | undefined {
  const wrapper = fields.optional(tag);
  if (!wrapper) return undefined;
  const inner = new DerReader(fields.bytes, wrapper);
  const value = read(inner);
  inner.finish();
  return value;
}
