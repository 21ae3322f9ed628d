// Evaluates each issuer's OCSP responder from time to time, on one of its certificates.
import { type CertwrightError, hasCode } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { together } from '../core/tasks.js';
import { type Clock, DAY, formatTime, HOUR, MINUTE } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { JobHandler, RunningJob } from '../db/jobs.js';
import { runJobs } from '../db/jobs-runner.js';
import { issuancesWithIds } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import type { HttpClient } from '../net/http-client.js';
import { sha256Hex } from '../pki/hash.js';
import type { OcspStatus } from '../pki/ocsp/check.js';
import { withAllowNetHint } from './ca-health-blame.js';
import { groupBy, revocationStatuses } from './crl-status.js';
import { evaluate } from './ocsp-client.js';
import { EVALUATE_JOB, surveyIssuances } from './ocsp-watch-survey.js';
import { lastCheckedAt, type OcspResult, recordResult } from './ocsp-watch-tables.js';

const SURVEY_ROWS = 5000;
const REFRESH_ROWS = 100_000;
const HOSTS_AT_ONCE = 8;
/** Baseline Requirements, section 4.9.9: how long a responder may take to learn of a new certificate. */
const NEWBORN = 15 * MINUTE;
/** Section 4.9.7: how long a revocation may take to be published. */
const PUBLICATION_DELAY = DAY;

export interface OcspWatchContext {
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** By default every minute. */
  surveyEvery?: number;
  /** For each issuer. By default every hour. */
  evaluateEvery?: number;
}

export function ocspJobHandlers(context: OcspWatchContext): JobHandler[] {
  const { database, clock, surveyEvery = MINUTE, evaluateEvery = HOUR } = context;
  const survey = async (): Promise<undefined> =>
    void (await surveyIssuances(database, { now: clock(), rows: SURVEY_ROWS, evaluateEvery }));
  const evaluation = async (job: RunningJob): Promise<number | undefined> => {
    const issuerId = Number(job.key);
    // A survey can ask for a run during the last one, and a refresh by hand counts as one.
    const age = clock() - (await lastCheckedAt(database, issuerId));
    if (age >= 0 && age < evaluateEvery) return clock() - age + evaluateEvery;
    const result = await evaluateIssuer(context, issuerId, job.signal);
    // With no sample the job ends, and the survey that finds one brings it back.
    if (!result) return undefined;
    await recordResult(database, issuerId, result, (transaction) => job.fence(transaction));
    return result.checkedAt + evaluateEvery;
  };
  return [
    { kind: 'ocsp-survey', every: surveyEvery, run: survey },
    { kind: EVALUATE_JOB, run: evaluation },
  ];
}

/** Runs until `signal` aborts, with one request to a host at a time. */
export function watchOcsp(context: OcspWatchContext, signal: AbortSignal): Promise<void> {
  const handlers = ocspJobHandlers(context);
  return runJobs({ ...context, handlers, concurrency: HOSTS_AT_ONCE, laneConcurrency: 1 }, signal);
}

/** Evaluates every issuer now. It bypasses the queue, where a running server could take a job and not be waited for. */
export async function sampleOcspNow(context: OcspWatchContext, signal: AbortSignal): Promise<void> {
  const { database, clock, evaluateEvery = HOUR } = context;
  await surveyIssuances(database, { now: clock(), rows: REFRESH_ROWS, evaluateEvery });
  const samples = await database.queries
    .selectFrom('ocsp_samples')
    .select(['issuer', 'host'])
    .where('host', 'is not', null)
    .where('not_after', '>=', clock())
    .execute();
  const hosts = [...groupBy(samples, ({ host }) => host).values()];
  const work = async (stop: AbortSignal): Promise<void> => {
    for (let own = hosts.pop(); own; own = hosts.pop()) {
      for (const { issuer } of own) {
        const result = await evaluateIssuer(context, issuer, stop);
        if (result) await recordResult(database, issuer, result);
      }
    }
  };
  await together(Array(HOSTS_AT_ONCE).fill(work), signal);
}

async function evaluateIssuer(
  { database, http, clock }: OcspWatchContext,
  issuerId: number,
  signal: AbortSignal,
): Promise<OcspResult | undefined> {
  const issuance = await currentSample(database, issuerId, clock());
  if (!issuance) return undefined;
  const about = { checkedAt: clock(), issuanceId: issuance.id, certSha256: sha256Hex(issuance.der) };
  const issuer = (await lookUpIssuers(database, [issuerId])).get(issuerId);
  if (!issuer?.publicKey) {
    const problem = { code: 'issuer_not_found', message: "no answer can be verified without the issuer's key" };
    return { ...about, outcome: 'inconclusive', responderUrl: null, responseTimeMs: null, problem };
  }
  // Read first, so that a revocation in between cannot make the responder look late.
  const [byCrl] = await revocationStatuses(database, [issuance], clock());
  const options = { http, clock, signal };
  const { error, status, ...found } = await evaluate(issuance.der, issuer.name, issuer.publicKey, options);
  const problem = error
    ? { code: error.code, message: withAllowNetHint(error.message) }
    : disagreement(status, byCrl, clock());
  return {
    ...about,
    outcome: !problem ? 'ok' : error && isExcused(error, issuance, clock()) ? 'inconclusive' : 'fault',
    responderUrl: found.responderUrl ?? null,
    responseTimeMs: found.responseTimeMs === undefined ? null : Math.round(found.responseTimeMs),
    problem,
  };
}

async function currentSample(database: Database, issuerId: number, now: number): Promise<StoredIssuance | undefined> {
  const { queries } = database;
  const row = await queries.selectFrom('ocsp_samples').selectAll().where('issuer', '=', issuerId).executeTakeFirst();
  if (!row || row.host === null || row.not_after < now) return undefined;
  const [issuance] = await issuancesWithIds(database, [row.issuance]);
  if (issuance?.issuerId === issuerId) return issuance;
  await queries
    .updateTable('ocsp_samples')
    .set({ not_after: 0 })
    .where('issuer', '=', issuerId)
    .where('issuance', '=', row.issuance)
    .execute();
  return undefined;
}

function isExcused(error: CertwrightError, { entry, discoveredAt }: StoredIssuance, now: number): boolean {
  // A notBefore is often backdated, so the log's timestamp is the better sign of age.
  const isNewborn = now - (entry?.loggedAt ?? discoveredAt) < NEWBORN;
  if (isNewborn && ['ocsp_unknown', 'ocsp_unsuccessful'].includes(error.code)) return true;
  return hasCode(error, 'address_refused', 'proxy_failed', 'ocsp_no_check', 'unsupported_algorithm');
}

/** Either side may lag behind a revocation for a while, but a responder may not vouch for a time after it. */
function disagreement(ocsp: OcspStatus, crl: RevocationStatus | undefined, now: number): OcspResult['problem'] {
  const differ = (revoker: string, time: number, other: string): OcspResult['problem'] => ({
    code: 'disagrees_with_crl',
    message: `${revoker} says that the certificate was revoked at ${formatTime(time)}, but ${other}`,
  });
  if (ocsp.revoked) {
    const isOmitted = crl && !crl.revocation && crl.checkedAt > ocsp.revokedAt + PUBLICATION_DELAY;
    return isOmitted ? differ('the responder', ocsp.revokedAt, 'the CRL does not list it') : null;
  }
  const time = crl?.revocation?.time;
  const isLate = time !== undefined && (ocsp.thisUpdate > time || now > time + PUBLICATION_DELAY);
  return isLate ? differ('the CRL', time, 'the responder says that it is good') : null;
}
