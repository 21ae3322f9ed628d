// The kinds of job that keep CRLs current, and how each is asked for.
import type { Reporter } from '../core/reporter.js';
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { JobRequest } from '../db/jobs.js';
import type { HttpClient } from '../net/http-client.js';

export interface CrlContext {
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** How often each CRL is asked for. By default every hour. */
  refreshEvery?: number;
  /** How long a host may stay silent. By default 15 seconds. */
  idleTimeoutMs?: number;
  /** How long one download may take. By default 10 minutes. */
  timeoutMs?: number;
}

export const CrlJob = {
  /** Chooses one issuer's sources. */
  plan: 'crl-plan',
  /** Refreshes one source. */
  fetch: 'crl-fetch',
  /** Deletes the entries of a list that has been dropped. */
  purge: 'crl-purge',
  /** Reconsiders everything from time to time. */
  review: 'crl-review',
} as const;

export const planJob = (issuerId: number, at: number): JobRequest => ({ kind: CrlJob.plan, key: String(issuerId), at });

export const hostOf = (url: string): string => new URL(url).host;

export const fetchJob = ({ key, url }: { key: string; url: string }, at: number): JobRequest => ({
  kind: CrlJob.fetch,
  key,
  lane: hostOf(url),
  at,
});
