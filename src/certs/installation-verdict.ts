// Compares what a server sent with what it should send.
import { CertwrightError } from '../core/errors.js';
import { parseCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { isSignedBy } from '../pki/signature.js';
import { isPlaceholder } from './placeholder.js';

/** Certificates are in DER. */
export interface ExpectedCertificate {
  names: readonly string[];
  leaf: Buffer;
  chain: readonly Buffer[];
  root?: Buffer | undefined;
}

export interface Verdict {
  correct: boolean;
  chained: boolean;
  dummy: boolean;
  /** Of the certificate that was served. */
  sha256_fingerprint: string;
}

export function judgeChain(served: readonly Buffer[], expected: ExpectedCertificate): Verdict {
  const [leaf, ...rest] = served as [Buffer, ...Buffer[]];
  // A certificate that was imported without its chain has none to compare with, yet its server must send one.
  const isChainKnown = expected.chain.length > 0 || expected.root !== undefined;
  return {
    correct: leaf.equals(expected.leaf),
    // RFC 8446 section 4.4.2: clients cope with any order, and with certificates that are not needed.
    chained: isChainKnown
      ? expected.chain.every((needed) => rest.some((sent) => sent.equals(needed)))
      : served.some((issuer) => hasIssued(issuer, leaf)),
    dummy: isPlaceholder(leaf),
    sha256_fingerprint: sha256Hex(leaf),
  };
}

function hasIssued(issuer: Buffer, leaf: Buffer): boolean {
  try {
    return isSignedBy(parseCertificate(leaf), parseCertificate(issuer).publicKey);
  } catch (error) {
    if (error instanceof CertwrightError) return false;
    throw error;
  }
}
