// What a CRL says (RFC 5280 section 5).
import { CertwrightError } from '../../core/errors.js';

/** A CA as its CRLs know it. A `Certificate` is one. */
export interface CrlIssuer {
  /** Its distinguished name in DER. */
  readonly subject: Uint8Array;
  /** Its SubjectPublicKeyInfo in DER. */
  readonly publicKey: Uint8Array;
}

export interface CrlEntry {
  /** In two's complement, without redundant leading bytes. It refers to the bytes that were read. */
  serial: Buffer;
  revokedAt: number;
  /** The code as written, valid or not. Undefined if there is none that can be read. */
  reason: number | undefined;
}

/** Which certificates a CRL speaks for. Without an issuingDistributionPoint, that is all of its issuer's. */
export interface CrlScope {
  /** If present, only certificates that name one of these distribution points. */
  urls: string[] | undefined;
  /** If present, only subscribers' certificates, or only those of CAs. */
  only: 'user' | 'ca' | undefined;
}

export interface Crl {
  version: 1 | 2;
  /** The issuer's distinguished name in DER. */
  issuer: Buffer;
  thisUpdate: number;
  nextUpdate: number | undefined;
  number: bigint | undefined;
  scope: CrlScope;
  entryCount: number;
  /** All that is wrong with it, except for its age: see `faultsAt`. */
  faults: CrlFault[];
}

/** Codes are public API: the meaning of one never changes. A fatal fault means that the CRL must not be believed. */
const IS_FATAL = {
  // Getting it
  unreachable: true,
  blocked: true,
  http_status: true,
  too_large: true,
  malformed: true,
  // The CRL itself
  wrong_issuer: true,
  bad_signature: true,
  wrong_algorithm: true,
  unsupported_algorithm: true,
  stale: true,
  not_yet_valid: true,
  unknown_critical_extension: true,
  delta: true,
  indirect: true,
  some_reasons_only: true,
  unusable_scope: true,
  too_old: false,
  pem_encoded: false,
  version_1: false,
  weak_signature: false,
  no_next_update: false,
  long_validity: false,
  no_number: false,
  no_authority_key_id: false,
  scope_not_critical: false,
  invalid_reason: false,
  duplicate_serial: false,
  // Its place among other CRLs
  wrong_shard: true,
  shard_without_scope: true,
  went_back: true,
  number_fell: false,
  scope_omits_url: false,
  duplicate_shard: false,
  serial_in_two_shards: false,
} as const;

export type CrlFaultCode = keyof typeof IS_FATAL;

export interface CrlFault {
  code: CrlFaultCode;
  fatal: boolean;
  message: string;
}

export const crlFault = (code: CrlFaultCode, message: string): CrlFault => ({ code, fatal: IS_FATAL[code], message });

export function malformedCrl(reason: string, cause?: unknown): never {
  throw new CertwrightError('malformed_crl', reason, { cause });
}
