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
  /** How long `sync` goes on before it leaves slow CAs for the next run. By default 2 minutes. */
  syncBudgetMs?: number;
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

/** Without the port or a final dot, by which one host could pass for many. */
export const hostOf = (url: string): string => new URL(url).hostname.replace(/\.+$/, '');

export const fetchJob = (
  { key, url, issuer }: { key: string; url: string; issuer: number },
  at: number,
): JobRequest => ({
  kind: CrlJob.fetch,
  key,
  lane: hostOf(url),
  party: `issuer ${issuer}`,
  at,
});
