import { hash } from 'node:crypto';
import { asBuffer, type Certificate, parseCertificate } from '../certificate.js';
import { publicKeyBits } from '../public-key.js';
import { importPublicKey } from '../signature.js';

/**
 * All that OCSP needs of a CA, in DER. A `Certificate` is one. For a precertificate it is the CA of the final
 * certificate, and never a precertificate signing certificate.
 */
export interface OcspIssuer {
  readonly subject: Uint8Array;
  /** The SubjectPublicKeyInfo. */
  readonly publicKey: Uint8Array;
}

/** Reads a certificate or precertificate, and makes sure that its issuer's key can be used. */
export function parseWithIssuer(
  der: Uint8Array,
  issuerSubject: Uint8Array,
  issuerPublicKey: Uint8Array,
): { certificate: Certificate; issuer: OcspIssuer } {
  const certificate = parseCertificate(der);
  importPublicKey(asBuffer(issuerPublicKey));
  return { certificate, issuer: { subject: issuerSubject, publicKey: issuerPublicKey } };
}

export const nameHash = (digest: string, { subject }: OcspIssuer): Buffer => hash(digest, subject, 'buffer');

/** It covers the key alone, without its algorithm (RFC 6960 section 4.1.1). */
export const keyHash = (digest: string, { publicKey }: OcspIssuer): Buffer =>
  hash(digest, publicKeyBits(asBuffer(publicKey)), 'buffer');
