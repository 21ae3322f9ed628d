// Follows the logs and announces what matches the watchlist, with no index.
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, HOUR, pause } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { EntrySink, ProvenBatch } from '../logs/entry-sink.js';
import { followLogs } from '../logs/fleet.js';
import type { LogProgress } from '../logs/follower.js';
import { LogDirectory, type LogListing, type Refreshed } from '../logs/log-directory.js';
import { listLogs } from '../logs/log-status.js';
import { advance, type FollowedLog, loadState } from '../logs/log-store.js';
import type { HttpClient } from '../net/http-client.js';
import type { Channels } from './announcer.js';
import { Dispatcher } from './dispatcher.js';
import { examine, type Finding } from './findings.js';
import { Health } from './health.js';
import type { StateDirectory } from './state-directory.js';
import { takeOver } from './take-over.js';
import type { Watchlist } from './watchlist.js';

export interface MonitorPlan {
  watchlist: Watchlist;
  channels: Channels;
  listing: LogListing;
  from: 'start' | 'end';
  savesCertificates: boolean;
  poll: number;
  healthCheckInterval: number;
  isVerbose: boolean;
}

export interface MonitorContext {
  directory: StateDirectory;
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** How long a log may fail before a round is given up. */
  patience?: number;
}

/** Lets the monitor look at the logs before any follower does. */
class ObservedDirectory extends LogDirectory {
  onRefreshed: ((refreshed: Refreshed) => Promise<void>) | undefined;

  override async refresh(signal: AbortSignal): Promise<Refreshed> {
    const refreshed = await super.refresh(signal);
    await this.onRefreshed?.(refreshed);
    return refreshed;
  }
}

export class Monitor {
  private readonly plan: MonitorPlan;
  private readonly context: MonitorContext;
  private readonly stop: AbortSignal;
  private readonly ending = new AbortController();
  private readonly dispatcher: Dispatcher;
  private readonly health: Health;
  /** Every log that has been followed in this run, by the id of its row. */
  private readonly logs = new Map<number, FollowedLog>();

  constructor(plan: MonitorPlan, context: MonitorContext, stop: AbortSignal) {
    this.plan = plan;
    this.context = context;
    this.stop = stop;
    this.dispatcher = new Dispatcher({ ...plan, ...context, signal: this.ending.signal });
    // A log cannot be seen to be well more often than it is asked.
    this.health = new Health(context.directory, Math.max(plan.healthCheckInterval, 2 * plan.poll));
  }

  /** Resolves once it is stopped. It rejects if a notice cannot be delivered, which the next run then repeats. */
  async run(): Promise<void> {
    const { stop, ending } = this;
    if (stop.aborted) return;
    stop.addEventListener('abort', () => ending.abort(), { signal: ending.signal });
    await Promise.all([this.follow(), this.checkHealth()].map((task) => task.catch((error) => ending.abort(error))));
    if (!stop.aborted) throw ending.signal.reason;
  }

  private follow(): Promise<void> {
    const { context, plan } = this;
    const directory = new ObservedDirectory(plan.listing, context);
    directory.onRefreshed = (refreshed) => this.welcome(refreshed);
    // A list in a file is the operator's own configuration. One at a URL is written by whoever serves it.
    const trusted = directory.isLocal;
    const http: Pick<HttpClient, 'request'> = {
      request: (url, options) => context.http.request(url, { ...options, trusted }),
    };
    const sink: EntrySink<Finding> = {
      select: (entry) => examine(entry, plan.watchlist),
      // The fleet would take most failures for one log's trouble, and carry on.
      accept: (batch) =>
        this.accept(batch).catch((error) => {
          this.ending.abort(error);
          throw error;
        }),
      flush: async () => {},
    };
    const onProgress = (progress: LogProgress): void => this.health.sawHead(progress, context.clock());
    return followLogs(
      { ...context, http, directory, sink, from: plan.from, onProgress },
      plan.poll,
      this.ending.signal,
    );
  }

  private async welcome({ logs, missing, isFresh }: Refreshed): Promise<void> {
    const { database, directory, clock, reporter } = this.context;
    if (logs.length === 0 && this.logs.size === 0) {
      throw new CertwrightError('bad_log_list', missing.join('; ') || 'no log is left to follow');
    }
    const stale = missing.length > 0 ? missing : ['The last good copy is in use. Standard error has the cause.'];
    this.health.sawLists(isFresh ? [] : stale, clock());
    for (const log of logs) {
      const position = this.logs.has(log.id) ? undefined : await takeOver(database, directory, log, clock());
      if (position !== undefined) reporter.info(`Took over ${log.url} from Cert Spotter at position ${position}.`);
      this.logs.set(log.id, log);
    }
  }

  /** The position moves only after the batch's notices are out, so whatever is cut short is found again. */
  private async accept(batch: ProvenBatch<Finding>): Promise<void> {
    const { database, reporter } = this.context;
    const log = this.logs.get(batch.log) as FollowedLog;
    for (const finding of batch.items) await this.dispatcher.report(finding, log);
    await advance(database.queries, batch);
    if (!this.plan.isVerbose) return;
    reporter.info(`Verified ${log.url} up to position ${(await loadState(database.queries, log.id))?.frontier.size}.`);
  }

  private async checkHealth(): Promise<void> {
    const { database, clock } = this.context;
    const { signal } = this.ending;
    for (;;) {
      // A timer cannot be set for more than 24 days.
      for (let left = this.plan.healthCheckInterval; left > 0 && !signal.aborted; left -= HOUR) {
        await pause(Math.min(left, HOUR), signal);
      }
      if (signal.aborted) return;
      const logs = (await listLogs(database.queries)).filter(({ id, followed }) => followed && this.logs.has(id));
      for (const notice of this.health.check(logs, clock())) await this.dispatcher.send(notice);
    }
  }
}
