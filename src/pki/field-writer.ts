// Encoders for the fields that certificates and requests share (RFC 5280 section 4).
import { CertwrightError } from '../core/errors.js';
import { DerReader, Tag } from './der.js';
import { element, elementOf, NULL, octetString, oid, sequence, TRUE } from './der-writer.js';
import { ExtensionId } from './extensions.js';
import { describePublicKey } from './public-key.js';

const ATTRIBUTES = {
  C: oid('2.5.4.6'),
  ST: oid('2.5.4.8'),
  L: oid('2.5.4.7'),
  O: oid('2.5.4.10'),
  OU: oid('2.5.4.11'),
  CN: oid('2.5.4.3'),
};

/** The attributes of a distinguished name, which are encoded in the order written. */
export type NameFields = Partial<Record<keyof typeof ATTRIBUTES, string>>;

export function distinguishedName(fields: NameFields): Buffer {
  const parts = Object.entries(fields).flatMap(([type, text]) => {
    if (text === undefined) return [];
    const value = element(type === 'C' ? Tag.printableString : Tag.utf8String, Buffer.from(text));
    return element(Tag.set, sequence(ATTRIBUTES[type as keyof NameFields], value));
  });
  return sequence(...parts);
}

/** An Extension of a certificate, a CRL or an OCSP message. `id` is dotted, or content bytes. */
export function extension(id: string | Uint8Array, value: Uint8Array, critical = false): Buffer {
  const identifier = typeof id === 'string' ? oid(id) : element(Tag.oid, id);
  return critical ? sequence(identifier, TRUE, octetString(value)) : sequence(identifier, octetString(value));
}

export function subjectAltName(dnsNames: readonly (string | Uint8Array)[], critical = false): Buffer {
  const names = dnsNames.map((name) => element(0x82, typeof name === 'string' ? Buffer.from(name) : name));
  return extension(ExtensionId.subjectAltName, elementOf(Tag.sequence, names), critical);
}

export interface SigningScheme {
  /** The AlgorithmIdentifier in DER. */
  algorithm: Buffer;
  /** Node's name for it. */
  digest: string;
}

const SIGNING_SCHEMES: Record<string, SigningScheme> = {
  rsa: { algorithm: sequence(oid('1.2.840.113549.1.1.11'), NULL), digest: 'sha256' },
  'P-256': { algorithm: sequence(oid('1.2.840.10045.4.3.2')), digest: 'sha256' },
  'P-384': { algorithm: sequence(oid('1.2.840.10045.4.3.3')), digest: 'sha384' },
  'P-521': { algorithm: sequence(oid('1.2.840.10045.4.3.4')), digest: 'sha512' },
};

/** How the key with this SubjectPublicKeyInfo signs in the Web PKI (Baseline Requirements section 7.1.3.2). */
export function signingScheme(spki: Buffer): SigningScheme {
  const kind = describePublicKey(spki);
  const isPssOnly = kind.type === 'rsa' && new DerReader(spki).enter().enter().oid() !== '1.2.840.113549.1.1.1';
  const scheme = SIGNING_SCHEMES[kind.type === 'ecdsa' ? kind.curve : kind.type];
  if (scheme && !isPssOnly) return scheme;
  throw new CertwrightError('unsupported_algorithm', 'the key must be RSA, or ECDSA on P-256, P-384 or P-521');
}
