// Builds unsigned certificates from any parts, sound or not. The same parts always give the same bytes.
import fc from 'fast-check';
import { expect } from 'vitest';
import { CertwrightError, messageOf } from '../../src/core/errors.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { readNames, salvageNames } from '../../src/pki/certificate-names.js';
import { Tag } from '../../src/pki/der.js';
import { bitString, element, elementOf, oid, sequence, time, unsigned } from '../../src/pki/der-writer.js';
import { sha256 } from '../../src/pki/hash.js';
import { extension } from '../../src/sandbox/certificate-fields.js';

export const latin1 = (text: string) => Buffer.from(text, 'latin1');
export const hex = (digits: string) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
export const utf8String = (text: string) => element(Tag.utf8String, Buffer.from(text));
export const bmpString = (text: string) => element(Tag.bmpString, Buffer.from(text, 'utf16le').swap16());
export const universalString = (text: string) =>
  element(Tag.universalString, ...[...text].map((letter) => hex(letter.codePointAt(0)!.toString(16).padStart(8, '0'))));
export const indefinite = (tag: number, ...parts: Buffer[]) =>
  Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.of(0, 0)]);

export const attribute = (id: string, value: Buffer | string) =>
  sequence(oid(id), typeof value === 'string' ? utf8String(value) : value);
export const cn = (value: Buffer | string) => attribute('2.5.4.3', value);
export const organization = (value: Buffer | string) => attribute('2.5.4.10', value);
/** A Name. An array stands for a multi-valued RDN. */
export const name = (...parts: (Buffer | Buffer[])[]) =>
  sequence(...parts.map((part) => elementOf(Tag.set, [part].flat())));

/** A dNSName, with one byte for each character of a string. */
export const dns = (value: string | Buffer) => element(0x82, typeof value === 'string' ? latin1(value) : value);
export const san = (...items: Buffer[]) => extension('2.5.29.17', sequence(...items));

const ALGORITHM = sequence(oid('1.2.840.10045.4.3.2'));
export const KEY_ALGORITHM = sequence(oid('1.2.840.10045.2.1'), oid('1.2.840.10045.3.1.7'));
export const KEY = sequence(KEY_ALGORITHM, bitString(Buffer.concat([Buffer.of(4), sha256('x'), sha256('y')])));

export interface Parts {
  serial?: Buffer;
  issuer?: Buffer;
  validity?: Buffer;
  subject?: Buffer;
  publicKey?: Buffer;
  extensions?: Buffer[];
}

export const tbs = (parts: Parts = {}) =>
  sequence(
    element(0xa0, unsigned(2)),
    parts.serial ?? unsigned(4097),
    ALGORITHM,
    parts.issuer ?? name(cn('Example CA')),
    parts.validity ?? sequence(time(Date.UTC(2030, 0, 1)), time(Date.UTC(2030, 3, 1))),
    parts.subject ?? name(),
    parts.publicKey ?? KEY,
    ...(parts.extensions ? [element(0xa3, elementOf(Tag.sequence, parts.extensions))] : []),
  );

export const certificate = (parts: Parts = {}) => sequence(tbs(parts), ALGORITHM, bitString(sha256('signature')));

/** The names that the index would file these bytes under. */
export function namesIn(der: Buffer) {
  const parsed = attempt(() => parseCertificate(der));
  return parsed instanceof CertwrightError ? salvageNames(der, messageOf(parsed)) : readNames(parsed);
}

/** The result or the CertwrightError. Any other exception fails the test. */
export function attempt<T>(read: () => T): T | CertwrightError {
  try {
    return read();
  } catch (error) {
    if (error instanceof CertwrightError) return error;
    throw error;
  }
}

export const failure = (code: string, message: RegExp = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

export const splice = (bytes: Buffer, at: number, removed: number, ...inserted: number[]) =>
  Buffer.concat([bytes.subarray(0, at), Buffer.from(inserted), bytes.subarray(at + removed)]);

export const flipped = (bytes: Buffer, at = 0) => splice(bytes, at, 1, bytes[at]! ^ 1);

/** Any byte, but often one that means something in a header. */
export const headerByte = fc.oneof(
  fc.nat(255),
  fc.constantFrom(0, 1, 4, 0x0c, 0x1e, 0x1f, 0x24, 0x30, 0x31, 0x7f, 0x80, 0x81, 0x82, 0x84, 0xa2, 0xff),
);

/** Random bytes, or one of the samples with a few bytes changed, added or removed, and perhaps cut short. */
export function mutantsOf(...samples: Buffer[]) {
  const at = fc.noBias(fc.nat());
  const edit = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(at, fc.constant(1), fc.tuple(headerByte)) },
    { weight: 1, arbitrary: fc.tuple(at, fc.nat(4), fc.array(headerByte, { maxLength: 4 })) },
    { weight: 1, arbitrary: fc.tuple(at, fc.constant(Number.POSITIVE_INFINITY), fc.constant([])) },
  );
  const mutant = fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
    .map(([sample, edits]) =>
      edits.reduce((bytes, [at, removed, added]) => splice(bytes, at % (bytes.length + 1), removed, ...added), sample),
    );
  const noise = fc.array(headerByte, { maxLength: 80, size: 'max' }).map((bytes) => Buffer.from(bytes));
  return fc.oneof({ weight: 9, arbitrary: mutant }, { weight: 1, arbitrary: noise });
}
