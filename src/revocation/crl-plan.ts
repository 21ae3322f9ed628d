// Keeps each issuer's sources, and their jobs, in step with its certificates and with CCADB.
import { formatCount } from '../core/units.js';
import type { Queries } from '../db/database.js';
import { cancelJob, type RunningJob, scheduleJobs } from '../db/jobs.js';
import { disclosedCrls } from '../issuers/disclosed-crls.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { isTooOld } from '../pki/crl/rules.js';
import { chooseSources, type KnownSource, MAX_UNDISCLOSED_URLS } from './crl-choice.js';
import { bearsOn, Disclosure } from './crl-coverage.js';
import { advanceCursor, revisitUnproven } from './crl-cursor.js';
import { type CrlContext, CrlJob, fetchJob, planJob } from './crl-jobs.js';
import { parseUrls } from './crl-status.js';
import { demandTransaction, issuerTransaction, keyOf } from './crl-tables.js';
import { pruneChanges, reviewOrphans } from './revocation-changes.js';

const MAX_DEMANDS = 100_000;
const STEPS_PER_TRANSACTION = 200;

type PlanContext = Pick<CrlContext, 'database' | 'clock'>;
type Step = (transaction: Queries) => Promise<unknown>;

export interface PlanOptions {
  /** Reconsiders every issuer, and not only those with something new, as is needed after a CCADB load. */
  everything?: boolean;
}

/** Reads the issuances that are new since the last call, and schedules the jobs that they need. */
export async function planCrls(context: PlanContext, signal: AbortSignal, options: PlanOptions = {}): Promise<void> {
  const { database, clock } = context;
  const { everything = false } = options;
  await advanceCursor(context, signal);
  await revisitUnproven(context, everything, signal);
  if (everything) await pruneChanges(context, signal);

  const demanding = database.queries.selectFrom('crl_demands').select('issuer');
  const query = everything
    ? demanding.union(database.queries.selectFrom('crl_sources').select('issuer'))
    : demanding.distinct().where('planned', '=', 0);
  const ids = (await query.execute()).map(({ issuer }) => issuer);
  if (ids.length === 0) return;
  // An issuer whose key is not known yet stays unplanned, and so is looked at again on every call.
  const ready = [...(await lookUpIssuers(database, ids))].flatMap(([id, { publicKey }]) =>
    publicKey || everything ? { id, hasKey: publicKey !== null } : [],
  );
  if (ready.length === 0) return;
  await demandTransaction(database, async (transaction) => {
    const keyed = ready.filter(({ hasKey }) => hasKey).map(({ id }) => id);
    await transaction
      .updateTable('crl_demands')
      .set({ planned: 1 })
      .where('planned', '=', 0)
      .where(database.isAnyOf('issuer', keyed))
      .execute();
    await scheduleJobs(
      transaction,
      ready.map(({ id }) => planJob(id, clock())),
    );
  });
}

/** The handler of one issuer's planning job. */
export async function planIssuer(context: CrlContext, job: RunningJob): Promise<undefined> {
  const { database, clock, reporter } = context;
  const issuerId = Number(job.key);
  const now = clock();
  const demands = await currentDemands(context, issuerId);
  const issuer = (await lookUpIssuers(database, [issuerId])).get(issuerId);
  if (!issuer?.publicKey) return;
  const disclosure = new Disclosure((await disclosedCrls(database, [issuerId])).get(issuerId));
  const rows = await database.queries
    .selectFrom('crl_sources as s')
    .leftJoin('crl_lists as l', 'l.id', 's.list')
    .select(['s.key', 's.url', 's.role', 's.set_size', 's.expects', 's.failure', 's.list', 's.retired'])
    .select(['l.urls', 'l.only_for as only', 'l.this_update', 'l.fresh_until'])
    .where('s.issuer', '=', issuerId)
    .orderBy('s.url')
    .execute();
  const known = new Map(
    rows.map(({ url, failure, urls, only, this_update, fresh_until }): [string, KnownSource] => {
      const isFresh = (fresh_until ?? 0) >= now;
      const held =
        this_update === null ? undefined : { scopeUrls: parseUrls(urls), only, thisUpdate: this_update, isFresh };
      const isAged = held !== undefined && isTooOld(held.thisUpdate, { isCa: only === 'ca' }, now);
      return [url, { isFailing: failure !== null || isAged, held }];
    }),
  );
  const { sources, isCapped, settled } = chooseSources(demands, disclosure, known);

  const steps: Step[] = [];
  for (const { key, url, role, retired } of rows) {
    if (sources.has(url)) continue;
    const held = known.get(url)?.held;
    const isAhead =
      held?.isFresh &&
      settled.some(({ urls, asOf }) => asOf < held.thisUpdate && bearsOn({ url, role, ...held }, urls));
    if (!isAhead) steps.push((transaction) => dropSource(transaction, key));
    else if (!retired) steps.push((transaction) => retireSource(transaction, key));
  }
  const stored = new Map(rows.map((row) => [row.url, row]));
  for (const [url, { role, expects }] of sources) {
    const key = keyOf(issuerId, url);
    const row = stored.get(url);
    const set_size = role === 'shard' ? disclosure.shards.size : 0;
    const terms = { role, set_size, expects: JSON.stringify(expects), retired: 0 };
    const hasRole = row?.role === role && !row.retired;
    if (hasRole && row.set_size === terms.set_size && row.expects === terms.expects) continue;
    steps.push(async (transaction) => {
      await transaction
        .insertInto('crl_sources')
        .values({ key, issuer: issuerId, url, faults: '[]', ...terms })
        .onConflict((conflict) => conflict.column('key').doUpdateSet(terms))
        .execute();
      if (hasRole) return;
      // In a new role a list speaks for other certificates, so its next load has to review them all.
      if (row?.list) {
        await transaction.updateTable('crl_lists').set({ digest: null }).where('id', '=', row.list).execute();
        await orphanMarks(transaction, issuerId, row.list, row.this_update ?? 0);
      }
      await scheduleJobs(transaction, [fetchJob({ key, url, issuer: issuerId }, now)]);
    });
  }
  if (isCapped && steps.length > 0) {
    const limit = formatCount(MAX_UNDISCLOSED_URLS);
    reporter.warn(
      `${issuer.nameText} has more CRLs than are fetched for one issuer (${limit}, unless CCADB lists them), so some of its certificates have an unknown status`,
    );
  }
  steps.push((transaction) => dropUnusedLists(transaction, issuerId, now));

  for (let at = 0; at < steps.length; at += STEPS_PER_TRANSACTION) {
    job.signal.throwIfAborted();
    await issuerTransaction(database, issuerId, async (transaction) => {
      await job.fence(transaction);
      for (const step of steps.slice(at, at + STEPS_PER_TRANSACTION)) await step(transaction);
    });
  }
  await reviewOrphans(context, issuerId, job.signal);
}

/** Expired demands are deleted before the rest are read, so one that comes back is a new row, and is planned anew. */
async function currentDemands({ database, clock }: PlanContext, issuerId: number): Promise<string[][]> {
  await demandTransaction(database, (transaction) =>
    transaction.deleteFrom('crl_demands').where('issuer', '=', issuerId).where('needed_until', '<', clock()).execute(),
  );
  const rows = await database.queries
    .selectFrom('crl_demands')
    .select('urls')
    .where('issuer', '=', issuerId)
    .orderBy('key')
    .limit(MAX_DEMANDS)
    .execute();
  return rows.map(({ urls }) => JSON.parse(urls));
}

async function dropSource(transaction: Queries, key: string): Promise<void> {
  await transaction.deleteFrom('crl_sources').where('key', '=', key).execute();
  await cancelJob(transaction, { kind: CrlJob.fetch, key });
}

async function retireSource(transaction: Queries, key: string): Promise<void> {
  await transaction.updateTable('crl_sources').set({ retired: 1 }).where('key', '=', key).execute();
  await cancelJob(transaction, { kind: CrlJob.fetch, key });
}

/** Raises a list's marks to its last CRL, and leaves them for `reviewOrphans`. */
async function orphanMarks(transaction: Queries, issuerId: number, listId: string, thisUpdate: number): Promise<void> {
  const marks = transaction.updateTable('crl_marks').where('issuer', '=', issuerId).where('list', '=', listId);
  await marks.set({ listed_at: thisUpdate }).where('listed_at', '<', thisUpdate).execute();
  await marks.set({ list: '' }).execute();
}

async function dropUnusedLists(transaction: Queries, issuerId: number, now: number): Promise<void> {
  const sources = transaction.selectFrom('crl_sources').where('issuer', '=', issuerId);
  const dropped = await transaction
    .deleteFrom('crl_lists')
    .where('issuer', '=', issuerId)
    .where('id', 'not in', sources.select('list').where('list', 'is not', null).$castTo<{ list: string }>())
    // A list whose first load is under way is nobody's yet.
    .where((row) => row.or([row('fresh_until', '>', 0), row('loader_source', 'not in', sources.select('key'))]))
    .returning(['id', 'this_update'])
    .execute();
  for (const { id, this_update } of dropped) await orphanMarks(transaction, issuerId, id, this_update);
  await scheduleJobs(
    transaction,
    dropped.map(({ id }) => ({ kind: CrlJob.purge, key: id, at: now })),
  );
}
