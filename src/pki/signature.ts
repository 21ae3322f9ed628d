// Checks the signatures of certificates, CRLs and OCSP responses.
import { constants, createPublicKey, type KeyObject, type VerifyKeyObjectInput, verify } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import type { Certificate } from './certificate.js';
import { DerReader, decodeInteger, Tag } from './der.js';

export interface SignatureScheme {
  /** Node's name for the digest, or null where the scheme takes the whole message. */
  hash: string | null;
  keyType: 'rsa' | 'ec' | 'dsa' | 'ed25519' | 'ed448';
  /** Present for RSASSA-PSS. */
  saltLength?: number;
}

const RSASSA_PSS = '1.2.840.113549.1.1.10';
const MAX_SALT_LENGTH = 2048;

const SCHEMES: Record<string, SignatureScheme> = {
  '1.2.840.113549.1.1.5': { hash: 'sha1', keyType: 'rsa' },
  '1.3.14.3.2.29': { hash: 'sha1', keyType: 'rsa' },
  '1.2.840.113549.1.1.14': { hash: 'sha224', keyType: 'rsa' },
  '1.2.840.113549.1.1.11': { hash: 'sha256', keyType: 'rsa' },
  '1.2.840.113549.1.1.12': { hash: 'sha384', keyType: 'rsa' },
  '1.2.840.113549.1.1.13': { hash: 'sha512', keyType: 'rsa' },
  '1.2.840.10045.4.1': { hash: 'sha1', keyType: 'ec' },
  '1.2.840.10045.4.3.1': { hash: 'sha224', keyType: 'ec' },
  '1.2.840.10045.4.3.2': { hash: 'sha256', keyType: 'ec' },
  '1.2.840.10045.4.3.3': { hash: 'sha384', keyType: 'ec' },
  '1.2.840.10045.4.3.4': { hash: 'sha512', keyType: 'ec' },
  '1.2.840.10040.4.3': { hash: 'sha1', keyType: 'dsa' },
  '2.16.840.1.101.3.4.3.2': { hash: 'sha256', keyType: 'dsa' },
  '1.3.101.112': { hash: null, keyType: 'ed25519' },
  '1.3.101.113': { hash: null, keyType: 'ed448' },
};

/** Node's names for digests, by object identifier. */
export const DIGESTS: Readonly<Record<string, string>> = {
  '1.3.14.3.2.26': 'sha1',
  '2.16.840.1.101.3.4.2.4': 'sha224',
  '2.16.840.1.101.3.4.2.1': 'sha256',
  '2.16.840.1.101.3.4.2.2': 'sha384',
  '2.16.840.1.101.3.4.2.3': 'sha512',
};

/** Reads an AlgorithmIdentifier. */
export function signatureScheme(algorithm: Buffer): SignatureScheme {
  const fields = new DerReader(algorithm).enter();
  const id = fields.oid();
  const scheme = id === RSASSA_PSS ? pssScheme(fields.enter()) : SCHEMES[id];
  if (!scheme) throw new CertwrightError('unsupported_algorithm', `the signature algorithm ${id} is not supported`);
  return scheme;
}

// RFC 4055 section 3.1. A mask function with another digest than the message's fails to verify.
function pssScheme(parameters: DerReader): SignatureScheme | undefined {
  const explicit = (tag: number): DerReader | undefined => {
    const field = parameters.optional(tag);
    return field && new DerReader(parameters.bytes, field);
  };
  const digest = explicit(0xa0)?.enter().oid();
  explicit(0xa1);
  const salt = explicit(0xa2)?.content(Tag.integer);
  const hash = digest === undefined ? 'sha1' : DIGESTS[digest];
  const saltLength = salt ? Number(decodeInteger(salt)) : 20;
  // To OpenSSL, a negative length means that any will do.
  return hash && saltLength >= 0 && saltLength <= MAX_SALT_LENGTH ? { hash, keyType: 'rsa', saltLength } : undefined;
}

/** Loads a SubjectPublicKeyInfo. That costs more than a verification, so keep the result of a key used often. */
export function importPublicKey(spki: Buffer): KeyObject {
  try {
    return createPublicKey({ key: spki, format: 'der', type: 'spki' });
  } catch (cause) {
    throw new CertwrightError('unsupported_algorithm', 'the public key is damaged or of an unsupported type', {
      cause,
    });
  }
}

/** The key as Node's verifiers take it, or undefined if the scheme is for another type of key. */
export function verificationKey(scheme: SignatureScheme, key: KeyObject): VerifyKeyObjectInput | undefined {
  if (key.asymmetricKeyType?.replace('rsa-pss', 'rsa') !== scheme.keyType) return undefined;
  if (scheme.saltLength === undefined) return { key };
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: scheme.saltLength };
}

/** Throws `unsupported_algorithm` where it cannot tell. */
export function verifySignature(algorithm: Buffer, message: Buffer, signature: Buffer, key: KeyObject): boolean {
  const scheme = signatureScheme(algorithm);
  const input = verificationKey(scheme, key);
  try {
    return input !== undefined && verify(scheme.hash, message, input, signature);
  } catch {
    return false;
  }
}

/** Whether this key, given as an object or a SubjectPublicKeyInfo, can be shown to have signed the certificate. */
export function isSignedBy(certificate: Certificate, key: KeyObject | Buffer): boolean {
  try {
    const publicKey = Buffer.isBuffer(key) ? importPublicKey(key) : key;
    return verifySignature(certificate.signatureAlgorithm, certificate.tbs, certificate.signature, publicKey);
  } catch {
    return false;
  }
}

/** The same on the thread pool, so that many signatures are checked at once. */
export function isSignedByAsync(certificate: Certificate, key: KeyObject): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    const scheme = signatureScheme(certificate.signatureAlgorithm);
    const input = verificationKey(scheme, key);
    if (!input) return resolve(false);
    verify(scheme.hash, certificate.tbs, input, certificate.signature, (error, isGood) => resolve(!error && isGood));
  }).catch(() => false);
}
