// The job that refreshes one source.
import { CertwrightError, hasCode } from '../core/errors.js';
import { HOUR, MINUTE } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { type RunningJob, scheduleJobs } from '../db/jobs.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { discardBody } from '../net/http-client.js';
import { retryAfterMs } from '../net/retry-after.js';
import type { Crl, CrlFault, CrlIssuer } from '../pki/crl/crl.js';
import { readCrl, skimCrl } from '../pki/crl/reader.js';
import { faultsAt, freshUntil } from '../pki/crl/rules.js';
import { EntryCollector } from '../pki/crl/sorted-entries.js';
import type { SyncBudget } from './crl-budget.js';
import { placementFaults, wrongShard } from './crl-coverage.js';
import { bodyOf, faultOf, IDLE_TIMEOUT, requestCrl } from './crl-download.js';
import { Hosts } from './crl-hosts.js';
import { type CrlContext, hostOf, planJob } from './crl-jobs.js';
import { type List, loadCrl, type Source, scopeKeyOf, wentBack } from './crl-load.js';
import { Spool, SpoolSpace } from './crl-spool.js';
import { parseUrls } from './crl-status.js';
import { SUBSCRIBER } from './crl-subjects.js';
import { issuerTransaction } from './crl-tables.js';

interface Task {
  job: RunningJob;
  source: Source;
  issuer: CrlIssuer;
  /** The list that this source last served, if it is still fresh. */
  held: List | undefined;
}

type Validators = Pick<Source, 'etag' | 'last_modified'>;
type Outcome =
  | { kind: 'failed'; faults: CrlFault[] }
  | { kind: 'postponed'; faults: CrlFault[]; until: number }
  | { kind: 'unchanged'; held: List }
  | { kind: 'loaded'; faults: CrlFault[]; crl: Crl; listId: string; validators: Validators };

/** The part of the idle timeout beyond which an answer is slow. */
const SLOW = 1 / 3;

export class CrlRefresher {
  private readonly context: CrlContext;
  private readonly hosts: Hosts;
  private readonly budget: SyncBudget | undefined;
  private readonly space = new SpoolSpace();
  private readonly turns = new Map<string, Promise<unknown>>();

  constructor(context: CrlContext, budget?: SyncBudget) {
    this.budget = budget;
    this.context = context;
    this.hosts = new Hosts(context.clock);
  }

  async run(job: RunningJob): Promise<number | undefined> {
    const { database, clock } = this.context;
    const { queries } = database;
    const source = await queries.selectFrom('crl_sources').selectAll().where('key', '=', job.key).executeTakeFirst();
    if (!source || source.retired) return undefined;
    // Being due the longest, it comes first in the next run.
    if (this.budget?.admits(source, hostOf(source.url)) === false) return clock();
    const issuer = (await lookUpIssuers(database, [source.issuer])).get(source.issuer);
    if (!issuer?.publicKey) return clock() + HOUR;
    const lists = queries.selectFrom('crl_lists').selectAll().where('fresh_until', '>=', clock());
    const held = source.list === null ? undefined : await lists.where('id', '=', source.list).executeTakeFirst();

    const spool = new Spool(this.space, source.issuer);
    let outcome: Outcome;
    try {
      outcome = await this.attempt(
        { job, source, held, issuer: { subject: issuer.name, publicKey: issuer.publicKey } },
        spool,
      );
    } catch (error) {
      // Coming straight back could take the list from the other worker in turn.
      if (hasCode(error, 'lease_lost')) return clock() + 5 * MINUTE;
      throw error;
    } finally {
      await spool.close();
    }
    await issuerTransaction(database, source.issuer, async (transaction) => {
      await job.fence(transaction);
      await this.record(transaction, source, outcome);
    });
    if (outcome.kind === 'postponed') return outcome.until;
    if (outcome.kind === 'unchanged') return this.nextRefresh(outcome.held.fresh_until);
    if (outcome.kind === 'loaded') {
      const aged = outcome.faults.find(isAge);
      if (aged) this.context.reporter.warn(`the CRL ${source.url} of ${issuer.nameText} is too old: ${aged.message}`);
      return this.nextRefresh(freshUntil(outcome.crl));
    }
    const reasons = outcome.faults.filter(({ fatal }) => fatal).map(({ message }) => message);
    throw new CertwrightError(
      'crl_invalid',
      `cannot use the CRL ${source.url} of ${issuer.nameText}: ${reasons.join('; ')}`,
    );
  }

  private async attempt(task: Task, spool: Spool): Promise<Outcome> {
    const { http, clock, timeoutMs, idleTimeoutMs = IDLE_TIMEOUT } = this.context;
    const { job, source, held } = task;
    const host = hostOf(source.url);
    const rest = this.hosts.restOf(host);
    if (rest) return { kind: 'postponed', faults: [faultOf(rest.reason)], until: rest.until };

    const headers = held && held.digest !== null ? conditionsOf(source) : {};
    const signal = AbortSignal.any([job.signal, this.hosts.signalOf(host)]);
    const began = performance.now();
    let validators: Validators;
    try {
      const response = await requestCrl(http, source.url, { headers, signal, timeoutMs, idleTimeoutMs });
      if (held && response.status === 304 && Object.keys(headers).length > 0) {
        await discardBody(response.body);
        this.charge(source, performance.now() - began, false);
        return { kind: 'unchanged', held };
      }
      if (response.status === 429 || response.status === 503) {
        const wait = retryAfterMs(response.headers['retry-after'], clock());
        if (wait || response.status === 429) this.hosts.askedToWait(host, wait ?? MINUTE);
      }
      await spool.fill(await bodyOf(response));
      validators = { etag: response.headers.etag ?? null, last_modified: response.headers['last-modified'] ?? null };
    } catch (error) {
      job.signal.throwIfAborted();
      const faults = [faultOf(error)];
      this.charge(source, performance.now() - began, true);
      return { kind: 'failed', faults };
    }
    const take = (): Promise<Outcome> => this.take(task, spool, validators);
    const waited = performance.now() - began;
    // One large CRL at a time bounds the memory.
    const outcome = await (spool.isLarge ? this.inTurn('large', take) : take());
    const hasFailed = outcome.kind === 'failed';
    // A large CRL that is sound was worth its time.
    this.charge(source, spool.isLarge && !hasFailed ? 0 : waited, hasFailed);
    return outcome;
  }

  /** Holds a slow answer against its issuer and, if it was of no use for whatever reason, against its host. */
  private charge({ url, issuer }: Source, waited: number, hasFailed: boolean): void {
    const { reporter, idleTimeoutMs = IDLE_TIMEOUT } = this.context;
    const host = hostOf(url);
    if (waited < SLOW * idleTimeoutMs) {
      this.budget?.notePrompt(host);
      return;
    }
    this.budget?.noteSlow(host, issuer, waited);
    if (hasFailed && this.hosts.failedSlowly(host, waited / idleTimeoutMs)) {
      reporter.warn(`requests to ${host} keep failing slowly, so its other CRLs are left for later`);
    }
  }

  private async take({ job, source, issuer, held }: Task, spool: Spool, validators: Validators): Promise<Outcome> {
    job.signal.throwIfAborted();
    const collector = new EntryCollector();
    let crl: Crl;
    try {
      // Anyone on the path can send millions of entries, and compressed they cost next to nothing to send.
      const doubts = spool.isLarge ? faultsAt(await skimCrl(spool.read(), issuer), this.context.clock()) : [];
      if (doubts.some(({ fatal }) => fatal)) return { kind: 'failed', faults: doubts };
      crl = await readCrl(spool.read(), issuer, { onEntry: collector.add });
    } catch (error) {
      return { kind: 'failed', faults: [faultOf(error)] };
    }
    const faults = faultsAt(crl, this.context.clock(), SUBSCRIBER);
    if (!faults.some(({ fatal }) => fatal)) faults.push(...scopeFaults(source, held, crl));
    if (faults.some(({ fatal }) => fatal)) return { kind: 'failed', faults };

    const entries = collector.sorted();
    const load = await this.inTurn(scopeKeyOf(source, crl), () => loadCrl(this.context, job, source, crl, entries));
    faults.push(...entries.faults, ...load.faults);
    return load.listId ? { kind: 'loaded', faults, crl, listId: load.listId, validators } : { kind: 'failed', faults };
  }

  private async record(transaction: Queries, source: Source, outcome: Outcome): Promise<void> {
    const now = this.context.clock();
    const hasFailed = outcome.kind === 'failed' || outcome.kind === 'postponed';
    const values: Partial<Source> = hasFailed
      ? { tried_at: now, failure: JSON.stringify(outcome.faults) }
      : { tried_at: now, failure: null, succeeded_at: now };
    let isNews = hasFailed !== (source.failure !== null);
    if (outcome.kind === 'loaded') {
      const { crl, faults, validators, listId } = outcome;
      // Age is worked out whenever the faults are read.
      const lasting = faults.filter((fault) => !isAge(fault));
      Object.assign(values, validators, { this_update: crl.thisUpdate, faults: JSON.stringify(lasting) });
      isNews ||= faults.some(isAge);
      // The usual first load of a shard changes no plan, and an issuer can have thousands of them.
      const isAsPlanned = source.role !== 'full' && crl.scope.only !== 'ca' && crl.scope.urls?.includes(source.url);
      isNews ||= source.list === null ? !isAsPlanned : source.list !== listId;
      // It may be the successor that a retired source is waiting for.
      const retired = transaction.selectFrom('crl_sources').select('key').where('retired', '=', 1);
      isNews ||= (await retired.where('issuer', '=', source.issuer).limit(1).execute()).length > 0;
    } else if (outcome.kind === 'unchanged') {
      // A mirror that lags says nothing about the newer CRL that came from another.
      await transaction
        .updateTable('crl_lists')
        .set({ checked_at: now })
        .where('id', '=', outcome.held.id)
        .where('this_update', '=', source.this_update)
        .execute();
    }
    await transaction.updateTable('crl_sources').set(values).where('key', '=', source.key).execute();
    if (isNews) await scheduleJobs(transaction, [planJob(source.issuer, now)]);
  }

  /** Spread out, so that a set's shards drift apart, and sooner as the CRL nears its end. */
  private nextRefresh(staleAt: number): number {
    const { clock, refreshEvery = HOUR } = this.context;
    const now = clock();
    return now + Math.min(refreshEvery * (1 - Math.random() / 5), Math.max(MINUTE, (staleAt - now) / 2));
  }

  private inTurn<T>(name: string, work: () => Promise<T>): Promise<T> {
    const turn = (this.turns.get(name) ?? Promise.resolve()).then(work, work);
    this.turns.set(name, turn);
    return turn.finally(() => this.turns.get(name) === turn && this.turns.delete(name));
  }
}

const isAge = ({ code }: CrlFault): boolean => code === 'too_old';

function conditionsOf({ etag, last_modified }: Validators): Record<string, string> {
  if (etag) return { 'if-none-match': etag };
  return last_modified ? { 'if-modified-since': last_modified } : {};
}

function scopeFaults(source: Source, held: List | undefined, crl: Crl): CrlFault[] {
  const { url, role } = source;
  const scopeUrls = crl.scope.urls;
  const expects: string[] = JSON.parse(source.expects);
  const faults = placementFaults({ url, role, scopeUrls }, expects);
  if (!held || held.scope_key === scopeKeyOf(source, crl) || faults.some(({ fatal }) => fatal)) return faults;

  // The scope at this URL has changed, and the CRL that it would displace is still good.
  if (scopeUrls?.[0] && !scopeUrls.includes(url) && expects.length === 0) return [wrongShard(scopeUrls[0])];
  const mendsSwap = scopeUrls?.includes(url) && parseUrls(held.urls)?.includes(url) === false;
  return crl.thisUpdate < held.this_update && !mendsSwap ? [wentBack(crl, held.this_update, held.number)] : faults;
}
