// What `serve` and `sync` call to keep revocation data current.
import { HOUR, MINUTE, SECOND } from '../core/time.js';
import { formatDuration, plural } from '../core/units.js';
import { backoff, type JobHandler, scheduleJobs } from '../db/jobs.js';
import { drainJobs } from '../db/jobs-runner.js';
import { SyncBudget } from './crl-budget.js';
import { purgeEntries } from './crl-entry-store.js';
import { type CrlContext, CrlJob, fetchJob } from './crl-jobs.js';
import { planCrls, planIssuer } from './crl-plan.js';
import { CrlRefresher } from './crl-refresh.js';
import { groupBy } from './crl-status.js';
import { issuerTransaction } from './crl-tables.js';

export { type CrlContext, planCrls };

const SYNC_TIMEOUT = 45 * SECOND;
const SYNC_BUDGET = 2 * MINUTE;

/** For a job runner. Beside it, call `planCrls` every few seconds. */
export function crlJobHandlers(context: CrlContext): JobHandler[] {
  const review: JobHandler = {
    kind: CrlJob.review,
    every: HOUR,
    run: async ({ signal }) => void (await planCrls(context, signal, { everything: true })),
  };
  return [...issuerHandlers(context), review];
}

/** Plans everything, asks for every CRL once whether it is due or not, and returns. Each broken CRL is a warning. */
export async function syncCrls(context: CrlContext, signal: AbortSignal): Promise<void> {
  const { database, clock, reporter, timeoutMs = SYNC_TIMEOUT, syncBudgetMs = SYNC_BUDGET } = context;
  // The plans come first, so that nothing is fetched that is no longer needed.
  await planCrls(context, signal, { everything: true });
  await drainJobs({ ...context, handlers: issuerHandlers(context).filter(({ kind }) => kind === CrlJob.plan) }, signal);
  const sources = await database.queries
    .selectFrom('crl_sources')
    .select(['issuer', 'key', 'url'])
    .where('retired', '=', 0)
    .execute();
  for (const [issuerId, own] of groupBy(sources, ({ issuer }) => issuer)) {
    const requests = own.map((source) => fetchJob(source, clock()));
    await issuerTransaction(database, issuerId, (transaction) => scheduleJobs(transaction, requests));
  }
  const budget = new SyncBudget(syncBudgetMs);
  await drainJobs({ ...context, handlers: issuerHandlers({ ...context, timeoutMs }, budget) }, signal);
  if (budget.left.size === 0) return;
  const left = plural(budget.left.size, 'CRL on a slow host was', 'CRLs on slow hosts were');
  reporter.warn(`after ${formatDuration(syncBudgetMs)}, ${left} left for the next run`);
}

function issuerHandlers(context: CrlContext, budget?: SyncBudget): JobHandler[] {
  const { database, refreshEvery = HOUR } = context;
  const refresher = new CrlRefresher(context, budget);
  return [
    { kind: CrlJob.plan, run: (job) => planIssuer(context, job) },
    { kind: CrlJob.fetch, run: (job) => refresher.run(job), retryDelay: backoff(MINUTE, refreshEvery) },
    { kind: CrlJob.purge, run: async ({ key, signal }) => void (await purgeEntries(database, key, signal)) },
  ];
}
