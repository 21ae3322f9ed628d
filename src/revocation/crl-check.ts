// Checks certificates against their issuer's CRLs, with no database.
import { CertwrightError } from '../core/errors.js';
import type { Clock } from '../core/time.js';
import { SECOND } from '../core/time.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import type { HttpClient } from '../net/http-client.js';
import type { TbsCertificate } from '../pki/certificate.js';
import type { Crl, CrlEntry, CrlFault, CrlIssuer } from '../pki/crl/crl.js';
import { readCrl } from '../pki/crl/reader.js';
import { admitsKind, faultsAt } from '../pki/crl/rules.js';
import { type DisclosedUrls, Disclosure, isWholeSet, placementFaults, speaksFor } from './crl-coverage.js';
import { bodyOf, faultOf, requestCrl } from './crl-download.js';
import { SUBSCRIBER, SubjectReader } from './crl-subjects.js';

const TIMEOUT = 60 * SECOND;
const MAX_UNREACHABLE = 3;

export interface CrlCheckContext {
  http: HttpClient;
  clock: Clock;
  signal?: AbortSignal;
}

export type CrlCheck =
  | { status: RevocationStatus /** Undefined if it took a whole set of shards. */; url: string | undefined }
  | { status: undefined /** Why the status is unknown, in plain words. */; reason: string };

/**
 * Tries the URLs that CCADB lists, if any are given, and those in the certificate, all through the address guard.
 * The caller must have established that `issuer` signed the certificate.
 */
export async function checkCertificateByCrl(
  context: CrlCheckContext,
  certificate: TbsCertificate,
  issuer: CrlIssuer,
  disclosed?: DisclosedUrls,
): Promise<CrlCheck> {
  const unknown = (reason: string): CrlCheck => ({ status: undefined, reason });
  const subject = new SubjectReader().read(0, certificate);
  if (!subject) return unknown('the certificate is too malformed to be checked');
  if (certificate.notAfter < context.clock()) return unknown('the certificate has expired, and CRLs need not list it');
  const { urls } = subject.demand;
  const disclosure = new Disclosure(disclosed);
  const singles = disclosure.candidatesFor(urls);
  const shards = disclosure.mayNeedEveryShard(urls) ? [...disclosure.shards] : [];

  const problems: string[] = [];
  const shardScopes: string[] = [];
  let someShardAdmits = false;
  let unreachable = 0;
  for (const url of [...singles, ...shards]) {
    const isSingle = singles.includes(url);
    const role = disclosure.roleOf(url);
    const { crl, entry, faults } = await lookIn(context, url, issuer, certificate);
    const placement = { url, role, scopeUrls: crl?.scope.urls };
    if (crl) faults.push(...placementFaults(placement, isSingle ? [url, ...urls] : []));
    const fatal = faults.find((fault) => fault.fatal);
    if (!crl || fatal) {
      problems.push(`${url}: ${fatal?.message}`);
      if ((fatal?.code === 'unreachable' || fatal?.code === 'blocked') && ++unreachable >= MAX_UNREACHABLE) break;
      continue;
    }
    const checkedAt = context.clock();
    if (entry) return { status: { revocation: { time: entry.revokedAt, reason: entry.reason ?? 0 }, checkedAt }, url };
    const aged = faults.find(({ code }) => code === 'too_old');
    if (aged) {
      problems.push(`${url}: ${aged.message}`);
      continue;
    }
    const admits = admitsKind(crl.scope.only, subject);
    if (admits && speaksFor(placement, urls)) return { status: { revocation: undefined, checkedAt }, url };
    if (isSingle) problems.push(`${url}: its scope does not cover the certificate`);
    else shardScopes.push(...(crl.scope.urls ?? []));
    someShardAdmits ||= admits && !isSingle;
  }
  if (urls.length === 0 && someShardAdmits && isWholeSet(shards, shardScopes)) {
    return { status: { revocation: undefined, checkedAt: context.clock() }, url: undefined };
  }
  if (problems.length > 0) return unknown(problems.slice(0, MAX_UNREACHABLE).join('; '));
  return unknown(
    shards.length > 0
      ? "the scopes of its issuer's CRLs do not show that they cover it"
      : 'the certificate names no CRL that can be fetched, and none is known for its issuer',
  );
}

/**
 * Which of an issuer's subscriber certificates, by serial number in hex, are listed by the first of `urls` that gives
 * a sound CRL. It proves nothing of the others. Throws `crl_invalid` if none does.
 */
export async function revokedAmong(
  context: CrlCheckContext,
  urls: readonly string[],
  issuer: CrlIssuer,
  serials: ReadonlySet<string>,
): Promise<Map<string, { time: number; reason: number }>> {
  const problems: string[] = [];
  for (const url of urls) {
    const revoked = new Map<string, { time: number; reason: number }>();
    const { faults } = await readFrom(context, url, issuer, SUBSCRIBER, ({ serial, revokedAt, reason = 0 }) => {
      const hex = serial.toString('hex');
      if (serials.has(hex)) revoked.set(hex, { time: revokedAt, reason });
    });
    const fatal = faults.find((fault) => fault.fatal);
    if (!fatal) return revoked;
    problems.push(`${url}: ${fatal.message}`);
  }
  throw new CertwrightError('crl_invalid', `cannot tell whether certificates are revoked: ${problems.join('; ')}`);
}

async function lookIn(
  context: CrlCheckContext,
  url: string,
  issuer: CrlIssuer,
  certificate: TbsCertificate,
): Promise<{ crl?: Crl; entry?: CrlEntry; faults: CrlFault[] }> {
  const { serial } = certificate;
  let entry: CrlEntry | undefined;
  const read = await readFrom(context, url, issuer, certificate, (candidate) => {
    if (candidate.serial.equals(serial)) entry ??= candidate;
  });
  return { ...read, entry };
}

async function readFrom(
  { http, clock, signal }: CrlCheckContext,
  url: string,
  issuer: CrlIssuer,
  kind: { isCa: boolean },
  onEntry: (entry: CrlEntry) => void,
): Promise<{ crl?: Crl; faults: CrlFault[] }> {
  try {
    const body = await bodyOf(await requestCrl(http, url, { signal, timeoutMs: TIMEOUT }));
    const crl = await readCrl(body, issuer, { onEntry });
    return { crl, faults: faultsAt(crl, clock(), kind) };
  } catch (error) {
    signal?.throwIfAborted();
    return { faults: [faultOf(error)] };
  }
}
