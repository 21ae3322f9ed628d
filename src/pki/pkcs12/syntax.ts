// The identifiers and small ASN.1 shapes that the parts of PKCS#12 (RFC 7292) share.
import { CertwrightError } from '../../core/errors.js';
import { CONSTRUCTED, DerReader, type Element, malformed, minimalInteger, stringContent, Tag } from '../der.js';

export const Id = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  envelopedData: '1.2.840.113549.1.7.3',
  encryptedData: '1.2.840.113549.1.7.6',
  keyBag: '1.2.840.113549.1.12.10.1.1',
  shroudedKeyBag: '1.2.840.113549.1.12.10.1.2',
  certificateBag: '1.2.840.113549.1.12.10.1.3',
  crlBag: '1.2.840.113549.1.12.10.1.4',
  secretBag: '1.2.840.113549.1.12.10.1.5',
  safeContentsBag: '1.2.840.113549.1.12.10.1.6',
  friendlyName: '1.2.840.113549.1.9.20',
  localKeyId: '1.2.840.113549.1.9.21',
  x509Certificate: '1.2.840.113549.1.9.22.1',
  x509Crl: '1.2.840.113549.1.9.23.1',
  javaTrustedUsage: '2.16.840.1.113894.746875.1.1',
  anyExtendedKeyUsage: '2.5.29.37.0',
  pbkdf2: '1.2.840.113549.1.5.12',
  pbes2: '1.2.840.113549.1.5.13',
  pbmac1: '1.2.840.113549.1.5.14',
  scrypt: '1.3.6.1.4.1.11591.4.11',
  tripleDesPbe: '1.2.840.113549.1.12.1.3',
  rc2With40BitsPbe: '1.2.840.113549.1.12.1.6',
  aes256Cbc: '2.16.840.1.101.3.4.1.42',
  sha1: '1.3.14.3.2.26',
  sha256: '2.16.840.1.101.3.4.2.1',
  hmacSha1: '1.2.840.113549.2.7',
  hmacSha256: '1.2.840.113549.2.9',
} as const;

export const EXPLICIT_0 = 0xa0;
const MAX_PIECE_DEPTH = 4;

export function unsupported(feature: string): never {
  throw new CertwrightError('pkcs12_unsupported', `${feature} is not supported`);
}

export function wrongContents(reason: string): never {
  throw new CertwrightError('pkcs12_wrong_contents', reason);
}

/** The next OCTET STRING, which BER may have split into pieces. */
export function readOctets(fields: DerReader, tag: number = Tag.octetString): Buffer {
  const split = fields.optional(tag | CONSTRUCTED);
  if (!split) return fields.content(tag);
  checkPieces(fields.bytes, split, 0);
  return stringContent(fields.bytes, split);
}

/** Each piece costs far more to join than its two bytes cost to write. Gives their number. */
function checkPieces(bytes: Buffer, split: Element, depth: number): number {
  if (depth >= MAX_PIECE_DEPTH) malformed(`the pieces of a string nest more than ${MAX_PIECE_DEPTH} deep`);
  // Real producers cut at 1,000 bytes or more, or between the values inside.
  const most = 4096 + (split.to - split.from) / 64;
  let count = 0;
  for (const pieces = new DerReader(bytes, split); !pieces.done; ) {
    const piece = pieces.read();
    count += piece.tag & CONSTRUCTED ? 1 + checkPieces(bytes, piece, depth + 1) : 1;
    if (count > most) malformed('a string is split into too many pieces');
  }
  return count;
}

/** The next INTEGER, which must be positive. A huge one is Infinity, which is over any limit. */
export function readCount(fields: DerReader, what: string): number {
  return optionalCount(fields, what) ?? malformed(`${what} is missing`);
}

export function optionalCount(fields: DerReader, what: string): number | undefined {
  const element = fields.optional(Tag.integer);
  if (!element) return undefined;
  const digits = minimalInteger(fields.bytes.subarray(element.from, element.to));
  const first = digits[0] ?? 0;
  if (first & 0x80 || (first === 0 && digits.length < 2)) malformed(`${what} is not positive`);
  return digits.length > 6 ? Number.POSITIVE_INFINITY : digits.readUIntBE(0, digits.length);
}

/** A reader over the inside of the SEQUENCE that `der` begins with. */
export const fieldsOf = (der: Buffer): DerReader => new DerReader(der).enter();
