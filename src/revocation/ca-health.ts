// How each issuer's CRLs and OCSP responder are faring. It reads what is stored, and never waits on the network.
import type { Selectable } from 'kysely';
import { formatTime } from '../core/time.js';
import type { Database, Tables } from '../db/database.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { withAllowNetHint } from './ca-health-blame.js';
import { type CrlState, listCrlStates } from './crl-states.js';
import type { OcspResult, OcspTrial } from './ocsp-watch-tables.js';

export const HEALTH_STATUSES = ['ok', 'fault', 'inconclusive', 'not_applicable', 'unchecked'] as const;
export type HealthStatus = (typeof HEALTH_STATUSES)[number];

export interface CrlProblemJson {
  url: string;
  code: string;
  message: string;
  /** The CRL that was served could not be believed. */
  fatal: boolean;
  /** The cause is on our side, so it is not a fault of the CA. */
  local: boolean;
}

export interface CrlHealthJson {
  status: HealthStatus;
  checked_at: string | null;
  urls: number;
  usable: number;
  problems: CrlProblemJson[];
}

export interface OcspHealthJson {
  status: HealthStatus;
  checked_at: string | null;
  responder_url: string | null;
  cert_sha256: string | null;
  response_time_ms: number | null;
  problem: { code: string; message: string } | null;
  history: { checks: number; failures: number; median_response_time_ms: number | null };
}

export interface CaHealthJson {
  id: string;
  issuer: { friendly_name: string; name: string; pubkey_sha256: string | null };
  has_faults: boolean;
  crl: CrlHealthJson;
  ocsp: OcspHealthJson;
}

export interface HealthQuery {
  after?: number;
  faultsOnly?: boolean;
  limit?: number;
}

/** The issuers that are known to have unexpired certificates, by id. */
export async function listCaHealth(database: Database, now: number, query: HealthQuery = {}): Promise<CaHealthJson[]> {
  const { after = 0, faultsOnly = false, limit = Infinity } = query;
  const { queries } = database;
  const demands = await queries
    .selectFrom('crl_demands')
    .select(({ fn }) => ['issuer', fn.min('planned').as('planned')])
    .where('issuer', '>', after)
    .where('needed_until', '>=', now)
    .groupBy('issuer')
    .execute();
  const samples = await queries
    .selectFrom('ocsp_samples')
    .selectAll()
    .where('issuer', '>', after)
    .where('not_after', '>=', now)
    .execute();
  const states = await listCrlStates(database, now);
  const isPlanned = new Map(demands.map(({ issuer, planned }) => [issuer, planned === 1]));
  const sampleOf = new Map(samples.map((sample) => [sample.issuer, sample]));

  const page = [...new Set([...isPlanned.keys(), ...sampleOf.keys()])]
    .sort((a, b) => a - b)
    .map((id) => {
      const crl = crlHealth(states.get(id) ?? [], isPlanned.get(id) === true);
      const ocsp = ocspHealth(sampleOf.get(id));
      return { id, has_faults: crl.status === 'fault' || ocsp.status === 'fault', crl, ocsp };
    })
    .filter(({ has_faults }) => has_faults || !faultsOnly)
    .slice(0, limit);
  const issuers = await lookUpIssuers(
    database,
    page.map(({ id }) => id),
  );
  return page.map(({ id, ...health }) => {
    const { friendlyName, nameText, keyHash } = issuers.get(id) as Issuer;
    const issuer = { friendly_name: friendlyName, name: nameText, pubkey_sha256: keyHash?.toString('hex') ?? null };
    return { id: String(id), issuer, ...health };
  });
}

function crlHealth(states: readonly CrlState[], isPlanned: boolean): CrlHealthJson {
  const problems = states.flatMap(({ url, faults }) => {
    const isBlocked = faults.some(({ code }) => code === 'blocked');
    // The copy that is held goes stale when we cannot fetch the next.
    return faults.map(({ code, fatal, message }) => {
      const local = isBlocked && ['blocked', 'stale', 'too_old'].includes(code);
      return { url, code, message: withAllowNetHint(message), fatal, local };
    });
  });
  const lastAttempt = states.reduce((time, { lastAttemptAt }) => Math.max(time, lastAttemptAt ?? 0), 0);
  const status = (): HealthStatus => {
    if (problems.length > 0) return problems.every(({ local }) => local) ? 'inconclusive' : 'fault';
    if (lastAttempt > 0) return 'ok';
    return states.length === 0 && isPlanned ? 'not_applicable' : 'unchecked';
  };
  return {
    status: status(),
    checked_at: lastAttempt > 0 ? formatTime(lastAttempt) : null,
    urls: states.length,
    usable: states.filter(({ isUsable }) => isUsable).length,
    problems,
  };
}

function ocspHealth(sample: Selectable<Tables['ocsp_samples']> | undefined): OcspHealthJson {
  const asked = sample?.host === null ? undefined : sample;
  const latest: OcspResult | null = JSON.parse(asked?.latest ?? 'null');
  const trials: OcspTrial[] = JSON.parse(asked?.history ?? '[]');
  const times = trials.flatMap(({ responseTimeMs }) => responseTimeMs ?? []).sort((a, b) => a - b);
  return {
    status: latest?.outcome ?? (sample && !asked ? 'not_applicable' : 'unchecked'),
    checked_at: latest ? formatTime(latest.checkedAt) : null,
    responder_url: latest?.responderUrl ?? null,
    cert_sha256: latest?.certSha256 ?? null,
    response_time_ms: latest?.responseTimeMs ?? null,
    problem: latest?.problem ?? null,
    history: {
      checks: trials.length,
      failures: trials.filter(({ failed }) => failed).length,
      median_response_time_ms: times[times.length >> 1] ?? null,
    },
  };
}
