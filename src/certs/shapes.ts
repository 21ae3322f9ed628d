// What goes into API v2 and what comes out. Times are Unix seconds, as that API has them.
import type { ApprovalMethod, OrderStep, Origin } from './tables.js';

/** Fields that are left out keep their values. */
export interface CertPatch {
  csr?: string;
  approvalMethod?: string;
  approverEmail?: string | null;
  type?: string;
  /** Null for the default SANs, or else an array of SAN objects as the caller sent it. */
  sans?: unknown;
  autoRenew?: boolean;
  muted?: boolean;
  /** An array of strings as the caller sent it. */
  tags?: unknown;
  /** True adds the tag and false removes it, after `tags` is applied. */
  tagChanges?: ReadonlyMap<string, boolean>;
}

/** Dotted paths such as `current.crt`, each of which implies those above it. Unknown ones are ignored. */
export type Expand = ReadonlySet<string>;

export type InstanceState = 'pending' | 'active' | 'expired' | 'revoked' | 'canceled';

export interface ApprovalStatusJson {
  ready: boolean;
  /** Exactly what is missing. */
  problem: string | null;
}

export interface DnsApprovalJson {
  options: { name: string; type: string; value: string }[];
  status?: ApprovalStatusJson;
}

export interface HttpApprovalJson {
  /** Requests for `path` on port 80 must be proxied to `proxy_to`. */
  options: { path: string; proxy_to: string }[];
  status?: ApprovalStatusJson;
}

export interface NameApprovalJson {
  approval_method: ApprovalMethod | null;
  approver_email?: string;
  dns_approval?: DnsApprovalJson;
  http_approval?: HttpApprovalJson;
}

export interface SanJson extends NameApprovalJson {
  type: 'dns';
  value: string;
}

export interface CertJson extends NameApprovalJson {
  exists: boolean;
  cn: string;
  wildcard: boolean;
  dn: Record<string, string>;
  auto_renew: boolean;
  muted: boolean;
  type: string | null;
  sans: SanJson[] | null;
  tags: string[];
  pubkey_hash: string | null;
  current_download: string | null;
  /** When the current instance expires. */
  billed_through: number | null;
  subscription_ending: true;
  /** The names that an order placed now would be for. */
  dns_names: string[];
  /** Says so if a name would be left out. */
  notice: string | null;
  /** With `approvals`: how to approve each of `dns_names`, which includes a default SAN. */
  approvals?: SanJson[];
  csr?: string;
  current?: InstanceJson | null;
  pending?: InstanceJson | null;
  /** With `latest`: the newest instance in any state, which shows a failure or an expiry. */
  latest?: InstanceJson | null;
}

/** Why an order ended without a certificate. */
export interface Failure {
  /** A stable code. */
  reason:
    | 'approval_timed_out'
    | 'validation_failed'
    | 'caa_forbids'
    | 'ca_refused'
    | 'ca_unavailable'
    | 'ca_misissued'
    | 'key_compromised'
    | 'superseded'
    | 'withdrawn';
  /** With the CA's own words, if it gave any. */
  message: string;
  next_step: string;
}

export interface OrderJson {
  step: OrderStep;
  /** What it is waiting for, if anything. */
  problem: string | null;
  gives_up_at: number;
  approvals: {
    name: string;
    approval_method: ApprovalMethod;
    approver_email?: string;
    status: 'pending' | 'approved';
    problem: string | null;
  }[];
}

export interface InstanceJson {
  id: number;
  state: InstanceState;
  expiring: boolean;
  source: 'sslmate' | 'import';
  type: string | null;
  sans: SanJson[] | null;
  pubkey_hash: string;
  sha1_fingerprint: string | null;
  sha256_fingerprint: string | null;
  expiration: number | null;
  invoice_id: null;
  approval_method: ApprovalMethod | null;
  approver_email?: string;
  approval_email_from?: string;
  origin: Origin;
  dns_names: string[];
  notice: string | null;
  ca: string | null;
  created_at: number;
  not_before: number | null;
  renew_at: number | null;
  /** Null unless revocation was asked for or has happened. */
  revocation: { revoked_at: number | null; reason: number | null; problem: string | null } | null;
  /** Null unless pending. */
  order: OrderJson | null;
  /** Null unless canceled. */
  failure: Failure | null;
  csr?: string | null;
  /** While pending, these three hold a temporary certificate that nobody trusts. */
  crt?: string | null;
  chain?: string[];
  root?: string | null;
}

export interface RevocationJson {
  status: 'pending' | 'revoked';
  num_revoked: number;
  num_active: number;
  num_imported: number;
  /** Why the CA has not yet done it. */
  problem: string | null;
}

export interface ApprovalChoicesJson {
  email: { available: boolean; addresses: string[] };
  dns: { available: boolean; integrated: boolean };
  http: { available: boolean; integrated: boolean };
}

/** What the person who follows an approval link is asked to agree to. */
export interface EmailApprovalJson {
  account: string;
  cn: string;
  /** The names that this link approves. */
  names: string[];
  approver_email: string;
  pubkey_hash: string;
  expires_at: number;
}
