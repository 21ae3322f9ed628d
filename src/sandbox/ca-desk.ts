// Issues and revokes on request.
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import { DAY, formatTime, SECOND } from '../core/time.js';
import { normalizeDomain } from '../pki/domain.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { RevocationReason } from './crl-builder.js';
import { BOTH_LOGS, type Ledger } from './ledger.js';
import type { CaId } from './sandbox-cas.js';

export interface IssueRequest {
  names: readonly string[];
  /** One of `ISSUING_CAS`. By default Alder, which every domain of the ordinary traffic allows. */
  ca?: string;
  /** Uses Elm, which CCADB knows and no CAA record in the sandbox allows. */
  rogue?: boolean;
  /** 90 days by default. */
  lifetimeMs?: number;
  /** Now by default. */
  notBefore?: number;
}

export interface RevokeRequest {
  /** The SHA-256 of a certificate, its precertificate or its TBS, in hex. */
  hash: string;
  /** One of `REVOCATION_REASONS`. */
  reason?: string;
}

interface Described {
  /** The common name of the issuing CA. */
  issuer: string;
  /** In hex. */
  serial: string;
}

export interface IssueResult extends Described {
  names: string[];
  notBefore: number;
  notAfter: number;
  tbsSha256: string;
  certSha256: string;
  /** The certificate, then its issuer's. */
  pem: string;
}

export interface RevokeResult extends Described {
  /** The certificate's first name. */
  name: string;
  revokedAt: number;
  reason: string;
  /** The time and reason are then those of the first revocation. */
  wasRevoked: boolean;
}

export interface CaDesk {
  /** The precertificate and the certificate are in both logs when this returns. */
  issue(request: IssueRequest): Promise<IssueResult>;
  /** The CRL and the OCSP responder say so when this returns. */
  revoke(request: RevokeRequest): Promise<RevokeResult>;
}

/** By the names that users give. */
export const ISSUING_CAS = {
  alder: 'alder',
  birch: 'birch',
  cirrus: 'cirrus',
  cedar: 'cedar',
  dogwood: 'dogwood',
  elm: 'elm',
  unlisted: 'rogue',
} as const satisfies Record<string, CaId>;

/** Those that the Baseline Requirements allow for a subscriber's certificate. */
export const REVOCATION_REASONS = [
  'unspecified',
  'keyCompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'privilegeWithdrawn',
] as const;

const MAX_NAMES = 100;
const LONGEST = 3650 * DAY;

function refuse(message: string): never {
  throw new CertwrightError('bad_usage', message);
}

/** Ignores case, hyphens and underscores. */
function choose<Word extends string>(what: string, typed: string, known: readonly Word[]): Word {
  const found = known.find((word) => word.toLowerCase() === typed.toLowerCase().replace(/[-_]/g, ''));
  return found ?? refuse(`${quote(typed)} is not ${what} (${known.join(', ')})${didYouMean(typed, known)}`);
}

async function issue(ledger: Ledger, request: IssueRequest): Promise<IssueResult> {
  const { rogue, lifetimeMs = 90 * DAY } = request;
  if (rogue && request.ca !== undefined) refuse('ask for the rogue CA or for one by name, not both');
  const known = Object.keys(ISSUING_CAS) as (keyof typeof ISSUING_CAS)[];
  const ca = ISSUING_CAS[choose('a CA of the sandbox', request.ca ?? (rogue ? 'elm' : 'alder'), known)];
  const names = [...new Set(request.names.map((name) => normalizeDomain(name)))];
  if (names.length === 0 || names.length > MAX_NAMES) refuse(`give between 1 and ${MAX_NAMES} names`);
  if (!(lifetimeMs >= SECOND && lifetimeMs <= LONGEST)) refuse('the lifetime must be between 1s and 3650d');
  const toSecond = (time: number): number => Math.floor(time / SECOND) * SECOND;

  return ledger.change((draft) => {
    const notBefore = toSecond(request.notBefore ?? draft.now);
    const notAfter = toSecond(notBefore + lifetimeMs);
    const issued = draft.issue({ ca, dnsNames: names, notBefore, notAfter, publicKey: 'P-256' });
    draft.logPrecertificate(issued, BOTH_LOGS);
    draft.logCertificate(issued, BOTH_LOGS);
    const { certificate, tbsSha256 } = issued.issuance;
    const { profile, authority } = ledger.cas[ca];
    const pem = [certificate, authority.certificate].map((der) => encodePem('CERTIFICATE', der)).join('');
    const described = { issuer: profile.name.CN ?? ca, serial: issued.record.serial };
    return { ...described, names, notBefore, notAfter, tbsSha256, certSha256: sha256Hex(certificate), pem };
  });
}

async function revoke(ledger: Ledger, request: RevokeRequest): Promise<RevokeResult> {
  const code = RevocationReason[choose('a revocation reason', request.reason ?? 'unspecified', REVOCATION_REASONS)];
  const certificate = ledger.findByHash(request.hash.toLowerCase());
  if (!certificate) {
    throw new CertwrightError('not_found', `this sandbox has issued nothing with the hash ${quote(request.hash)}`);
  }
  return ledger.change((draft) => {
    const earlier = ledger.revocations.get(certificate);
    // RFC 5280 section 5.3.1: "unspecified" is written by leaving the reason out.
    const revocation = earlier ?? { revokedAt: draft.now, reason: code || undefined };
    if (!earlier) draft.revoke(certificate, revocation);
    const { ca, serial, name } = certificate;
    return {
      issuer: ledger.cas[ca].profile.name.CN ?? ca,
      serial,
      name,
      revokedAt: revocation.revokedAt,
      reason: REVOCATION_REASONS.find((reason) => RevocationReason[reason] === revocation.reason) ?? 'unspecified',
      wasRevoked: earlier !== undefined,
    };
  });
}

export const deskOf = (ledger: Ledger): CaDesk => ({
  issue: (request) => issue(ledger, request),
  revoke: (request) => revoke(ledger, request),
});

export type IssuedJson = { dns_names: string[] } & Record<
  'issuer' | 'serial' | 'not_before' | 'not_after' | 'tbs_sha256' | 'cert_sha256' | 'pem',
  string
>;

export function issuedJson(issued: IssueResult): IssuedJson {
  return {
    dns_names: issued.names,
    issuer: issued.issuer,
    serial: issued.serial,
    not_before: formatTime(issued.notBefore),
    not_after: formatTime(issued.notAfter),
    tbs_sha256: issued.tbsSha256,
    cert_sha256: issued.certSha256,
    pem: issued.pem,
  };
}

export type RevokedJson = Record<'name' | 'issuer' | 'serial' | 'revoked_at' | 'reason', string>;

export function revokedJson({ name, issuer, serial, revokedAt, reason }: RevokeResult): RevokedJson {
  return { name, issuer, serial, revoked_at: formatTime(revokedAt), reason };
}
