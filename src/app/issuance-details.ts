// All that is known of one issuance. It never waits on the network.
import { CertwrightError } from '../core/errors.js';
import { formatTime } from '../core/time.js';
import type { Database } from '../db/database.js';
import { issuancesWithIds } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { EXPANSIONS } from '../issuances/issuance-json.js';
import { IssuerProof } from '../issuances/issuer-proof.js';
import { UNKNOWN_NOT_AFTER } from '../issuances/logged-certificate.js';
import { Form } from '../issuances/tables.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { type LogStatus, listLogs } from '../logs/log-status.js';
import { readNames } from '../pki/certificate-names.js';
import { embeddedScts } from '../pki/ct/sct.js';
import { formatName, nameAttribute } from '../pki/distinguished-name.js';
import { ifReadable } from '../stream/extension-texts.js';
import { algorithmName } from '../stream/messages.js';
import { type AuthorizationJson, authorizationsFor } from '../watch/authorizations.js';
import { type JudgedIssuanceJson, presentResults } from './catalog.js';

const FORMS = { [Form.raw]: 'raw', [Form.precertificate]: 'precert', [Form.certificate]: 'cert' } as const;
const EXPANDED = new Set(EXPANSIONS.filter((name) => name !== 'cert'));

export interface LoggingJson {
  log_id: string;
  /** Null, like the operator and the URL, for a log that no list has named. */
  description: string | null;
  operator: string | null;
  url: string | null;
  logged_at: string | null;
}

export interface ContentsJson {
  type: (typeof FORMS)[Form];
  subject: string | null;
  serial: string | null;
  ip_addresses: string[];
  signature_algorithm: string | null;
  crl_urls: string[];
  ocsp_urls: string[];
}

export interface DetailsJson extends JudgedIssuanceJson {
  contents: ContentsJson;
  issuer_claim: { organization: string | null; common_name: string | null };
  signature_verified: boolean;
  discovered_at: string;
  log_entry: (LoggingJson & { index: number }) | null;
  scts: LoggingJson[];
  authorizations: AuthorizationJson[];
}

export async function getIssuance(database: Database, id: number): Promise<StoredIssuance> {
  const [issuance] = await issuancesWithIds(database, [id]);
  if (issuance) return issuance;
  throw new CertwrightError(
    'not_found',
    `there is no issuance with the id ${id}; one that expires is removed, unless --keep-expired is set`,
  );
}

export async function presentDetails(
  database: Database,
  account: number,
  stored: StoredIssuance,
  now: number,
): Promise<DetailsJson> {
  const { certificate, entry, issuerId } = stored;
  const [judged] = (await presentResults(database, account, [stored], EXPANDED, now)) as [JudgedIssuanceJson];
  const issuer = (await lookUpIssuers(database, [issuerId])).get(issuerId) as Issuer;
  const logs = await listLogs(database.queries);
  const first = logs.find(({ id }) => id === entry?.log);
  const scts = (certificate && ifReadable(() => embeddedScts(certificate))) ?? [];
  return {
    ...judged,
    contents: contentsOf(stored),
    issuer_claim: {
      organization: nameAttribute(issuer.name, 'O') ?? null,
      common_name: nameAttribute(issuer.name, 'CN') ?? null,
    },
    signature_verified: await new IssuerProof().holds(database.queries, stored, issuer),
    discovered_at: formatTime(stored.discoveredAt),
    log_entry: entry && first ? { ...loggingOf(first.log_id, entry.loggedAt, logs), index: entry.index } : null,
    scts: scts.map(({ logId, timestamp }) => loggingOf(logId.toString('base64'), timestamp, logs)),
    authorizations: await authorizationsFor(database, account, judged.issuance),
  };
}

function contentsOf({ certificate, form }: StoredIssuance): ContentsJson {
  return {
    type: FORMS[form],
    subject: certificate ? formatName(certificate.subject) : null,
    serial: certificate?.serial.toString('hex') ?? null,
    ip_addresses: certificate ? readNames(certificate).ipAddresses : [],
    signature_algorithm: (certificate && ifReadable(() => algorithmName(certificate))) ?? null,
    crl_urls: ifReadable(() => certificate?.crlUrls) ?? [],
    ocsp_urls: ifReadable(() => certificate?.ocspUrls) ?? [],
  };
}

function loggingOf(log_id: string, time: number, logs: readonly LogStatus[]): LoggingJson {
  const { description = null, operator = null, url = null } = logs.find((log) => log.log_id === log_id) ?? {};
  // A log or a CA may write any number as the time.
  return {
    log_id,
    description,
    operator,
    url,
    logged_at: time > 0 && time <= UNKNOWN_NOT_AFTER ? formatTime(time) : null,
  };
}
