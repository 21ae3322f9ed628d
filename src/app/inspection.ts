// Says who issued a certificate that is not from the index, and whether it is revoked.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import type { LooseCertificate } from '../issuances/loose-certificate.js';
import type { DisclosedCrls } from '../issuers/disclosed-crls.js';
import { type Issuer, issuerIdentity, unknownIssuer } from '../issuers/issuer.js';
import { describeIssuer, findSigningKey, hasCcadb } from '../issuers/issuer-lookup.js';
import { createIssuerTables } from '../issuers/tables.js';
import type { HttpClient } from '../net/http-client.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256 } from '../pki/hash.js';
import { readCertificates } from '../pki/pki-file.js';
import { isSignedBy } from '../pki/signature.js';
import { withAllowNetHint } from '../revocation/ca-health-blame.js';
import { checkCertificateByCrl } from '../revocation/crl-check.js';
import { checkCert } from '../revocation/ocsp-client.js';
import { storedRevocation } from '../revocation/stored-revocation.js';
import { createTroubleTables } from '../troubles/troubles.js';
import { arePublicReportsDue, loadCaNames, refreshIssuers } from './authorities.js';
import { createHttpClient } from './network.js';
import type { Settings } from './settings.js';
import { openStore, storeExists } from './store.js';

const MAX_ISSUER_URLS = 3;
const ISSUER_DOWNLOAD = { timeoutMs: 10 * SECOND, maxBytes: 2 ** 20 };

export type RevocationAnswer =
  { status: RevocationStatus; source: string } | { status: undefined /** Why it is unknown. */; reason: string };

export interface Findings {
  issuer: Issuer;
  /** Why the issuer has no operator. Undefined if it has one. */
  doubt: string | undefined;
  revocation: RevocationAnswer;
}

/** It only reads the index. CCADB data that the index lacks goes to a cache, so that a look changes no alert. */
export class Inspector {
  /** The first is the one with CCADB's facts, if any has them. */
  private readonly databases: Database[] = [];
  private index: Database | undefined;
  private online: Promise<HttpClient> | undefined;
  private http: HttpClient | undefined;

  private constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly reporter: Reporter,
  ) {}

  static async open(settings: Settings, clock: Clock, reporter: Reporter): Promise<Inspector> {
    const inspector = new Inspector(settings, clock, reporter);
    if (storeExists(settings)) {
      inspector.index = await openStore(settings);
      inspector.databases.push(inspector.index);
    }
    return inspector;
  }

  async close(): Promise<void> {
    await Promise.all([this.http?.close(), ...this.databases.map((database) => database.close())]);
  }

  /** Loads CCADB's reports if none are stored. `check` does so by itself, but takes their failure for its own. */
  goOnline(): Promise<HttpClient> {
    this.http ??= createHttpClient(this.settings);
    const { http } = this;
    this.online ??= this.loadCcadb(http).then(() => http);
    return this.online;
  }

  /** Uses no network. Known keys come before the one that came with the certificate: see `keysToTry`. */
  async issuerOf(loose: LooseCertificate, others: readonly Certificate[]): Promise<Issuer> {
    const signed = signedByIssuer(loose, others);
    let known: Buffer | undefined;
    for (const { queries } of this.databases) known ??= await findSigningKey(queries, signed);
    return this.describe(loose.issuer.name, known ?? loose.issuer.publicKey);
  }

  async check(loose: LooseCertificate, others: readonly Certificate[]): Promise<Findings> {
    const http = await this.goOnline();
    const certificate = loose.issuance.certificate as Certificate;
    let issuer = await this.issuerOf(loose, others);
    let publicKey = issuer.publicKey;
    if (!publicKey) {
      const fetched = await fetchIssuerKey(http, signedByIssuer(loose, others));
      if (typeof fetched === 'string') {
        const revocation = unknown("no answer can be verified without the issuer's key");
        return { issuer, doubt: withAllowNetHint(`no known key made its signature, and ${fetched}`), revocation };
      }
      publicKey = fetched;
      issuer = await this.describe(issuer.name, publicKey);
    }
    const doubt = issuer.operator
      ? undefined
      : publicKey.equals(certificate.publicKey)
        ? 'it is self-signed'
        : (await this.knowsCcadb())
          ? 'CCADB has no record of the key that signed it'
          : 'no CCADB data is loaded';
    return { issuer, doubt, revocation: await this.revocationOf(http, loose, issuer.name, publicKey) };
  }

  private async revocationOf(
    http: HttpClient,
    { issuance }: LooseCertificate,
    name: Buffer,
    publicKey: Buffer,
  ): Promise<RevocationAnswer> {
    const { clock } = this;
    const certificate = issuance.certificate as Certificate;
    if (issuance.notAfter < clock()) return unknown('it has expired, and CAs do not answer for expired certificates');
    // What is served now may be older than what the index has seen, and only the index can tell.
    const stored = this.index && (await storedRevocation(this.index, certificate, { name, publicKey }, clock()));
    if (stored) return { status: stored, source: 'a CRL that the index has loaded' };
    const disclosed = await this.disclosedCrls(name, publicKey);
    const issuer = { subject: name, publicKey };
    const crl = await checkCertificateByCrl({ http, clock }, certificate, issuer, disclosed);
    if (crl.status) return { status: crl.status, source: crl.url ? `the CRL at ${crl.url}` : "its issuer's CRLs" };
    try {
      const answer = await checkCert(certificate, issuer, { http, clock });
      const revocation = answer.revoked ? { time: answer.revokedAt, reason: answer.reason ?? 0 } : undefined;
      return { status: { revocation, checkedAt: clock() }, source: 'its OCSP responder' };
    } catch (error) {
      if (!(error instanceof CertwrightError)) throw error;
      return unknown(withAllowNetHint(`CRL: ${crl.reason}; OCSP: ${error.message}`));
    }
  }

  private async describe(name: Buffer, publicKey: Buffer | null): Promise<Issuer> {
    const key = { name, publicKey, keyHash: publicKey && sha256(publicKey) };
    const [database] = this.databases;
    return database ? describeIssuer(database, key) : unknownIssuer(key);
  }

  private async disclosedCrls(name: Buffer, publicKey: Buffer): Promise<DisclosedCrls | undefined> {
    const row = await this.databases[0]?.queries
      .selectFrom('ccadb_issuers')
      .select('crls')
      .where('identity', '=', issuerIdentity(name, sha256(publicKey)))
      .executeTakeFirst();
    return row?.crls ? JSON.parse(row.crls) : undefined;
  }

  private async knowsCcadb(): Promise<boolean> {
    const [database] = this.databases;
    return database !== undefined && hasCcadb(database.queries);
  }

  private async loadCcadb(http: HttpClient): Promise<void> {
    const { settings, clock, reporter } = this;
    const wantsNone = settings.ccadb.length > 0 && settings.ccadb.every((source) => source === 'none');
    if (settings.sandbox || wantsNone || (await this.knowsCcadb())) return;
    const database = await openCache(settings.data);
    this.databases.unshift(database);
    await migrate(database, [createTroubleTables, createIssuerTables]);
    const context = { settings, database, http, clock, reporter: quietly(reporter) };
    await loadCaNames(context);
    if (await arePublicReportsDue(context)) {
      reporter.info(`Loading CCADB's public reports, which are kept in ${settings.data} for a day.`);
    }
    await refreshIssuers(context, new AbortController().signal);
  }
}

const unknown = (reason: string): RevocationAnswer => ({ status: undefined, reason });
const quietly = (reporter: Reporter): Reporter => ({ info: () => {}, warn: (message) => reporter.warn(message) });

async function openCache(folder: string): Promise<Database> {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (cause) {
    throw new CertwrightError('database_unavailable', `cannot create the data folder: ${messageOf(cause)}`, { cause });
  }
  return (await import('../db/sqlite.js')).openSqlite(join(folder, 'ccadb-cache.db'));
}

/** The certificate itself, or the precertificate signing certificate that stands between it and its issuer. */
function signedByIssuer({ issuance, issuer }: LooseCertificate, others: readonly Certificate[]): Certificate {
  const certificate = issuance.certificate as Certificate;
  if (issuer.name.equals(certificate.issuer)) return certificate;
  const isSigner = (other: Certificate): boolean =>
    other.subject.equals(certificate.issuer) && isSignedBy(certificate, other.publicKey);
  return others.find(isSigner) ?? certificate;
}

/** The key that made the signature, from a caIssuers URL, or else why there is none. */
async function fetchIssuerKey(http: HttpClient, certificate: Certificate): Promise<Buffer | string> {
  const problems: string[] = [];
  for (const url of issuerUrlsOf(certificate)) {
    try {
      const { status, body } = await http.request(url, ISSUER_DOWNLOAD);
      if (status !== 200) throw new CertwrightError('http_status', `the server answered with HTTP status ${status}`);
      const parent = readCertificates(body).find(
        ({ subject, publicKey }) => subject.equals(certificate.issuer) && isSignedBy(certificate, publicKey),
      );
      if (parent) return parent.publicKey;
      problems.push(`the certificate at ${url} did not sign it`);
    } catch (error) {
      if (!(error instanceof CertwrightError)) throw error;
      problems.push(`${url} gave no issuer: ${error.message}`);
    }
  }
  return problems.join('; ') || 'it names no URL for its issuer';
}

function issuerUrlsOf(certificate: Certificate): string[] {
  try {
    return certificate.caIssuerUrls.filter((url) => /^https?:\/\//i.test(url)).slice(0, MAX_ISSUER_URLS);
  } catch (error) {
    if (hasCode(error, 'malformed_der')) return [];
    throw error;
  }
}
