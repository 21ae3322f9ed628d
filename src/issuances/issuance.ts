import type { Selectable } from 'kysely';
import type { Tables } from '../db/database.js';
import { parseCertificate, parseTbsCertificate, type TbsCertificate } from '../pki/certificate.js';
import { Form } from './tables.js';

export type IssuanceRow = Selectable<Tables['issuances']>;

/** What a precertificate and its certificate have in common, with the best copy that has been seen. */
export interface Issuance {
  tbsHash: Buffer;
  form: Form;
  der: Buffer;
  /** Undefined if the certificate is too damaged to have an outline. */
  certificate: TbsCertificate | undefined;
  dnsNames: string[];
  notBefore: number;
  notAfter: number;
}

export interface StoredIssuance extends Issuance {
  id: number;
  issuerId: number;
  discoveredAt: number;
  /** Where it was first seen in a log. `log` is the id of the log's row. */
  entry: { log: number; index: number; loggedAt: number } | undefined;
  /** The history source that vouches for it, while no log has. */
  source: string | undefined;
  isBackfill: boolean;
}

export const splitNames = (joined: string): string[] => (joined === '' ? [] : joined.split('\n'));

export function issuanceOf(row: IssuanceRow): StoredIssuance {
  let certificate: TbsCertificate | undefined;
  try {
    certificate = row.form === Form.raw ? parseTbsCertificate(row.der) : parseCertificate(row.der);
  } catch {
    // It was recorded among the malformed entries when it arrived.
  }
  return {
    id: row.id,
    issuerId: row.issuer,
    discoveredAt: row.discovered_at,
    entry: row.log === null ? undefined : { log: row.log, index: row.log_index ?? 0, loggedAt: row.logged_at ?? 0 },
    source: row.source ?? undefined,
    isBackfill: row.backfill === 1,
    tbsHash: row.tbs_sha256,
    form: row.form,
    der: row.der,
    certificate,
    dnsNames: splitNames(row.dns_names),
    notBefore: row.not_before,
    notAfter: row.not_after,
  };
}
