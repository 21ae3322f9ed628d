// The issuance object of the CT Search API.
import { formatTime } from '../core/time.js';
import type { Issuer } from '../issuers/issuer.js';
import { sha256Hex } from '../pki/hash.js';
import { describePublicKey } from '../pki/public-key.js';
import type { Issuance } from './issuance.js';
import { Form } from './tables.js';

export const EXPANSIONS = [
  'dns_names',
  'pubkey_der',
  'pubkey',
  'issuer',
  'issuer.website',
  'issuer.caa_domains',
  'issuer.operator',
  'issuer.pubkey_der',
  'issuer.name_der',
  'revocation',
  'problem_reporting',
  'cert_der',
  'cert',
] as const;
export type Expansion = (typeof EXPANSIONS)[number];
export const ALL_EXPANSIONS: ReadonlySet<Expansion> = new Set(EXPANSIONS);

/** A status that is known. Undefined stands for unknown. */
export interface RevocationStatus {
  /** Undefined for a certificate that is not revoked. */
  revocation: { time: number; reason: number } | undefined;
  checkedAt: number;
}

export interface IssuerJson {
  friendly_name: string;
  website?: string | null;
  caa_domains?: string[] | null;
  operator?: { name: string; website: string | null } | null;
  pubkey_sha256: string | null;
  pubkey_der?: string | null;
  name: string;
  name_der?: string;
}

export interface IssuanceJson {
  /** Null for a certificate that is not from the index. */
  id: string | null;
  tbs_sha256: string;
  cert_sha256: string;
  dns_names?: string[];
  pubkey_sha256: string | null;
  pubkey_der?: string | null;
  pubkey?: { type: string; bit_length?: number; curve?: string };
  issuer?: IssuerJson;
  not_before: string;
  not_after: string;
  revoked: boolean | null;
  revocation?: { time: string | null; reason: number | null; checked_at: string | null };
  problem_reporting?: string | null;
  cert_der?: string;
  cert?: { type: 'cert' | 'precert'; sha256: string; data: string };
  /** Present only for an issuance that a history source has shown and no log has yet. */
  source?: string;
}

/** Fields that are not expanded are undefined, and so are left out of the JSON. */
export function issuanceJson(
  issuance: Issuance & { id?: number; source?: string },
  issuer: Issuer,
  status: RevocationStatus | undefined,
  expand: ReadonlySet<Expansion>,
): IssuanceJson {
  const { der, form } = issuance;
  const publicKey = issuance.certificate?.publicKey;
  const certSha256 = sha256Hex(der);
  const data = expand.has('cert_der') || expand.has('cert') ? der.toString('base64') : '';
  const type = form === Form.certificate ? 'cert' : 'precert';
  return {
    id: issuance.id === undefined ? null : String(issuance.id),
    tbs_sha256: issuance.tbsHash.toString('hex'),
    cert_sha256: certSha256,
    dns_names: expand.has('dns_names') ? issuance.dnsNames : undefined,
    pubkey_sha256: publicKey ? sha256Hex(publicKey) : null,
    pubkey_der: expand.has('pubkey_der') ? (publicKey?.toString('base64') ?? null) : undefined,
    pubkey: expand.has('pubkey') ? publicKeyJson(publicKey) : undefined,
    issuer: expand.has('issuer') ? issuerJson(issuer, expand) : undefined,
    not_before: formatTime(issuance.notBefore),
    not_after: formatTime(issuance.notAfter),
    revoked: status ? status.revocation !== undefined : null,
    revocation: expand.has('revocation') ? revocationJson(status) : undefined,
    problem_reporting: expand.has('problem_reporting') ? issuer.problemReporting : undefined,
    cert_der: expand.has('cert_der') ? data : undefined,
    cert: expand.has('cert') ? { type, sha256: certSha256, data } : undefined,
    source: issuance.source,
  };
}

function issuerJson(issuer: Issuer, expand: ReadonlySet<Expansion>): IssuerJson {
  return {
    friendly_name: issuer.friendlyName,
    website: expand.has('issuer.website') ? issuer.website : undefined,
    caa_domains: expand.has('issuer.caa_domains') ? issuer.caaDomains : undefined,
    operator: expand.has('issuer.operator') ? issuer.operator : undefined,
    pubkey_sha256: issuer.keyHash?.toString('hex') ?? null,
    pubkey_der: expand.has('issuer.pubkey_der') ? (issuer.publicKey?.toString('base64') ?? null) : undefined,
    name: issuer.nameText,
    name_der: expand.has('issuer.name_der') ? issuer.name.toString('base64') : undefined,
  };
}

function publicKeyJson(spki: Buffer | undefined): IssuanceJson['pubkey'] {
  const key = spki ? describePublicKey(spki) : ({ type: 'unknown' } as const);
  return key.type === 'rsa' ? { type: 'rsa', bit_length: key.bitLength } : key;
}

function revocationJson(status: RevocationStatus | undefined): IssuanceJson['revocation'] {
  return {
    time: status?.revocation ? formatTime(status.revocation.time) : null,
    reason: status?.revocation?.reason ?? null,
    checked_at: status ? formatTime(status.checkedAt) : null,
  };
}
