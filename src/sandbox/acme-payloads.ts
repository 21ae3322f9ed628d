// Reads what an ACME client asks for, and refuses what no public CA would take.
import { isObject } from '../acme/fields.js';
import { messageOf } from '../core/errors.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { type Csr, csrDigest, parseCsr, verifyCsr } from '../pki/csr.js';
import { normalizeDomain } from '../pki/domain.js';
import { describePublicKey } from '../pki/public-key.js';
import { decodeBase64Url, malformed, Refusal } from './acme-request.js';

export type Payload = Record<string, unknown>;

const MAX_NAMES = 100;
/** Those that the Baseline Requirements let a subscriber give. */
const REASONS = [0, 1, 3, 4, 5];

export function orRefuse<T>(type: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new Refusal(400, type, messageOf(error));
  }
}

export function readContact({ contact = [] }: Payload): string[] {
  const isMailto = (url: unknown): boolean => typeof url === 'string' && /^mailto:[^@,?]+@[^@,?]+$/.test(url);
  if (Array.isArray(contact) && contact.every(isMailto)) return contact;
  throw new Refusal(400, 'invalidContact', 'each contact must be a mailto URL with one address');
}

export function readIdentifiers({ identifiers }: Payload): string[] {
  if (!Array.isArray(identifiers) || identifiers.length === 0 || identifiers.length > MAX_NAMES) {
    throw malformed(`an order needs between 1 and ${MAX_NAMES} identifiers`);
  }
  const names = identifiers.map((identifier) => {
    const { type, value }: Payload = isObject(identifier) ? identifier : {};
    if (type !== 'dns' || typeof value !== 'string') throw new Refusal(400, 'unsupportedIdentifier', 'not a DNS name');
    const name = orRefuse('rejectedIdentifier', () => normalizeDomain(value));
    if (name !== value.toLowerCase()) throw new Refusal(400, 'rejectedIdentifier', `write it as ${name}`);
    return name;
  });
  return [...new Set(names)];
}

export function readSoundCsr(payload: Payload): Csr {
  const der = decodeBase64Url(payload.csr, 'the CSR');
  const csr = orRefuse('badCSR', () => parseCsr(der));
  orRefuse('badCSR', () => verifyCsr(csr));
  const key = describePublicKey(csr.publicKey);
  if (!(key.type === 'rsa' ? key.bitLength >= 2048 : key.type === 'ecdsa' && key.curve !== 'unknown')) {
    throw new Refusal(400, 'badCSR', 'the key must be RSA of 2048 bits or more, or ECDSA on a NIST curve');
  }
  if (csrDigest(csr) === 'sha1') throw new Refusal(400, 'badCSR', 'the CSR is signed with SHA-1');
  return csr;
}

export function readRevocation(payload: Payload): { certificate: Certificate; reason: number } {
  const der = decodeBase64Url(payload.certificate, 'the certificate');
  const reason = REASONS.find((code) => code === (payload.reason ?? 0));
  if (reason === undefined) throw new Refusal(400, 'badRevocationReason', `the reasons are ${REASONS.join(', ')}`);
  return { certificate: orRefuse('malformed', () => parseCertificate(der)), reason };
}
