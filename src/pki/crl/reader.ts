// Reads and verifies a CRL in one pass, holding no more of it than the piece in hand.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { asBuffer } from '../certificate.js';
import { DerReader, decodeInteger, readElement, Tag } from '../der.js';
import { decodeTime } from '../der-time.js';
import { type Crl, type CrlEntry, type CrlIssuer, crlFault, malformedCrl } from './crl.js';
import { DerWindow, type Reading } from './der-window.js';
import { EntryReader } from './entries.js';
import { readListExtensions } from './list-extensions.js';
import { PemStream } from './pem-stream.js';
import { issuerFaults, lifetimeFaults } from './rules.js';
import { SignatureCheck } from './signature-check.js';

export const MAX_CRL_BYTES = 256 * 2 ** 20;
/** A whole file is fed in pieces, so that PEM never becomes one huge string. */
const PIECE_BYTES = 2 ** 20;

export type CrlSource = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export interface ReadCrlOptions {
  /** Called as each entry goes by, which is before the signature has been checked. */
  onEntry?: (entry: CrlEntry) => void;
  /** 256 MiB by default. */
  maxBytes?: number;
}

/**
 * Reads DER or PEM, whole or in chunks that the caller does not reuse. Throws `malformed_crl` or `response_too_large`
 * for what cannot be read. Anything else that is wrong, a bad signature included, is among the result's `faults`.
 */
export async function readCrl(source: CrlSource, issuer: CrlIssuer, options: ReadCrlOptions = {}): Promise<Crl> {
  const { onEntry, maxBytes = MAX_CRL_BYTES } = options;
  return read(source, issuer, new EntryReader(onEntry), maxBytes);
}

/** The same with the entries only hashed, so that a forgery costs little. Their count and their faults are left out. */
export function skimCrl(source: CrlSource, issuer: CrlIssuer): Promise<Crl> {
  const skipper: Entries = { count: 0, faults: () => [], read: (input, end) => input.skipTo(end) };
  return read(source, issuer, skipper, MAX_CRL_BYTES);
}

type Entries = Pick<EntryReader, 'read' | 'count' | 'faults'>;

async function read(source: CrlSource, issuer: CrlIssuer, entries: Entries, maxBytes: number): Promise<Crl> {
  if (!(issuer.subject instanceof Uint8Array && issuer.publicKey instanceof Uint8Array)) {
    throw new CertwrightError('bad_setting', 'the issuer needs a subject and a publicKey, both in DER');
  }
  const pem = new PemStream();
  const input = new DerWindow();
  const result: { crl?: Crl } = {};
  const reading = (function* (): Reading<void> {
    result.crl = yield* readCertificateList(input, issuer, entries);
    yield* skipPadding(input);
  })();

  let size = 0;
  for await (const chunk of source instanceof Uint8Array ? [source] : source) {
    size += chunk.length;
    if (size > maxBytes) throw new CertwrightError('response_too_large', `it is larger than ${maxBytes} bytes`);
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
      if (input.add(pem.decode(asBuffer(chunk).subarray(at, at + PIECE_BYTES)))) reading.next();
    }
  }
  pem.finish();
  const crl = result.crl ?? malformedCrl('it is cut short');
  if (pem.isPem) crl.faults.push(crlFault('pem_encoded', 'it is in PEM; RFC 5280 requires DER'));
  return crl;
}

// RFC 5280 section 5.1.
function* readCertificateList(input: DerWindow, expected: CrlIssuer, entries: Entries): Reading<Crl> {
  const signature = new SignatureCheck(asBuffer(expected.publicKey));
  const outerEnd = yield* input.enter(Tag.sequence, Infinity, 'a CRL');
  input.copyTo(signature.update);
  const end = yield* input.enter(Tag.sequence, outerEnd, 'the signed part of a CRL');

  const first = yield* input.nextTag(end);
  if (first === 0xa0) malformedCrl('it is a certificate, not a CRL');
  const versionField = first === Tag.integer ? yield* input.take(first, end, 'the version') : undefined;
  const version = versionField ? decodeField('version', versionField, decodeVersion) : 1;
  decodeField('signature algorithm', yield* input.take(Tag.sequence, end, 'a signature algorithm'), (algorithm) =>
    signature.choose(algorithm),
  );
  const issuer = yield* input.take(Tag.sequence, end, "the issuer's name");
  const thisUpdate = (yield* optionalTime(input, end)) ?? malformedCrl(`expected thisUpdate at byte ${input.position}`);
  const nextUpdate = yield* optionalTime(input, end);
  if ((yield* input.nextTag(end)) === Tag.sequence) {
    yield* entries.read(input, yield* input.enter(Tag.sequence, end, 'the list of entries'));
  }
  const field = input.position < end ? yield* input.take(0xa0, end, 'extensions') : undefined;
  const { number, scope, faults } = decodeField('extensions', field, () => readListExtensions(field, version));
  if (input.position < end) malformedCrl(`unexpected data at byte ${input.position}`);
  input.copyTo(undefined);

  const algorithm = yield* input.take(Tag.sequence, outerEnd, 'a signature algorithm');
  const bits = new DerReader(yield* input.take(Tag.bitString, outerEnd, 'a signature')).content();
  if (input.position < outerEnd) malformedCrl(`unexpected data at byte ${input.position}`);

  const crl = { version, issuer, thisUpdate, nextUpdate, number, scope, entryCount: entries.count };
  return {
    ...crl,
    faults: [
      ...issuerFaults(issuer, asBuffer(expected.subject)),
      ...signature.finish(algorithm, bits),
      ...faults,
      ...entries.faults(),
      ...lifetimeFaults(crl),
    ],
  };
}

function* optionalTime(input: DerWindow, end: number): Reading<number | undefined> {
  const tag = yield* input.nextTag(end);
  if (tag !== Tag.utcTime && tag !== Tag.generalizedTime) return undefined;
  return decodeField('dates', yield* input.take(tag, end, 'a time'), (field) => decodeTime(field, readElement(field)));
}

/** Tools add a line ending. Anything more could be a second CRL, with entries that would go unseen. */
function* skipPadding(input: DerWindow): Reading<never> {
  for (;;) {
    yield* input.need(1);
    if (input.bytes.subarray(input.at).some((byte) => byte > 0x20)) malformedCrl('other data follows the CRL');
    input.at = input.bytes.length;
  }
}

function decodeVersion(field: Buffer): 1 | 2 {
  const value = decodeInteger(new DerReader(field).content());
  return value === 0n ? 1 : value === 1n ? 2 : malformedCrl('its version is neither 1 nor 2');
}

function decodeField<Field, Value>(name: string, field: Field, decode: (field: Field) => Value): Value {
  try {
    return decode(field);
  } catch (cause) {
    if (!hasCode(cause, 'malformed_der')) throw cause;
    return malformedCrl(`its ${name} cannot be read`, cause);
  }
}
