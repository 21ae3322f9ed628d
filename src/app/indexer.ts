// Wires the logs and the history source to the index.
import { operatorAccount } from '../accounts/accounts.js';
import { recordEvent } from '../accounts/audit.js';
import { commandActor } from '../accounts/command-actor.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import { type Task, together } from '../core/tasks.js';
import { type Clock, MINUTE, pause } from '../core/time.js';
import type { Database } from '../db/database.js';
import { HISTORY_TROUBLE, HistoryFeed } from '../history/history-feed.js';
import { Committer } from '../issuances/committer.js';
import { noteExpiredDiscarded } from '../issuances/coverage.js';
import type { KeptEntry } from '../issuances/entry-filter.js';
import { sweepExpired } from '../issuances/expiry.js';
import { Ingest } from '../issuances/ingest.js';
import type { Stored } from '../issuances/store-batches.js';
import { type FleetContext, followLogs, type SyncFailure, syncLogs } from '../logs/fleet.js';
import type { LogProgress } from '../logs/follower.js';
import { LogDirectory } from '../logs/log-directory.js';
import { markFollowed } from '../logs/log-store.js';
import { PUBLIC_LOG_LISTS } from '../logs/public-lists.js';
import type { HttpClient } from '../net/http-client.js';
import { readPkiFile } from '../pki/pki-file.js';
import { clearTrouble } from '../troubles/troubles.js';
import { pruneVerdicts } from '../watch/lifecycle.js';
import { judgedThrough } from '../watch/matching.js';
import { WatchList } from '../watch/watch-list.js';
import { addWatches } from '../watch/watch-store.js';
import { keepsAll, readsLogs, type Settings } from './settings.js';
import { WriterThread } from './writer-thread.js';

const SWEEP_EVERY = 10 * MINUTE;
// About 3 GB. A new shard is far smaller than this when a browser first counts on it.
const MODEST_LOG = 2_000_000;

export interface AppContext {
  settings: Settings;
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** How long a log may fail before a round is given up. */
  patience?: number;
  /** A thread opens the store that the settings name, and tells the time by the system's clock. */
  mayUseThreads?: boolean;
  onProgress?(progress: LogProgress): void;
  onStored?(stored: Stored): void;
}

export class Indexer {
  readonly list: WatchList;
  private readonly context: AppContext;
  private readonly directory: LogDirectory | undefined;

  private constructor(context: AppContext, directory: LogDirectory | undefined) {
    this.context = context;
    this.directory = directory;
    this.list = new WatchList(context.database, context.clock, keepsAll(context.settings));
  }

  /** Checks the settings' files, and only then changes what is watched and covered. */
  static async open(context: AppContext, signal: AbortSignal): Promise<Indexer> {
    const { settings, database, clock, reporter } = context;
    const { logs, logsKey, onlyLog, skipLog, watch } = settings;
    const key = logsKey === undefined ? undefined : await readListKey(logsKey);
    const directory = readsLogs(settings)
      ? new LogDirectory({ sources: logs, key, only: onlyLog, skip: skipLog }, context)
      : undefined;
    await (directory ? directory.checkFiles(signal) : markFollowed(database, []));
    if (settings.historyFrom === undefined) await clearTrouble(database.queries, HISTORY_TROUBLE);
    if (watch.length > 0) {
      const requests = watch.map((domain) => ({ domain, includeSubdomains: true }));
      const account = await operatorAccount(database.queries, clock());
      const { added } = await addWatches(database, account, requests, clock());
      const subject = `--watch ${watch.join(', ')}`;
      if (added > 0)
        await recordEvent(database, { account, actor: commandActor(), action: 'watch.add', subject }, clock());
    }
    const indexer = new Indexer(context, directory);
    if (await indexer.list.refresh()) {
      reporter.warn('without --all, only watched domains are kept from now on; what is stored stays until it expires');
    }
    return indexer;
  }

  /** Catches up once, and resolves to what could not be read. */
  async sync(signal: AbortSignal): Promise<SyncFailure[]> {
    const tasks: Task<SyncFailure[]>[] = [
      async (stop) => (await this.withFleet((fleet) => syncLogs(fleet, stop))) ?? [],
      async (stop) =>
        ((await this.history()?.catchUp(stop)) ?? []).map((message) => ({ code: 'history_unavailable', message })),
    ];
    return (await together(tasks, signal)).flat();
  }

  /** A certificate that expired before we saw it stays until it has been judged. */
  async sweep(signal: AbortSignal): Promise<void> {
    const { database, clock, settings } = this.context;
    await sweepExpired(database, clock(), settings.keepExpired, await judgedThrough(database), signal);
    await pruneVerdicts(database, clock());
  }

  /** Each runs until its signal aborts, and may be started afresh after a failure. */
  get tasks(): Task<void>[] {
    const { settings } = this.context;
    return [
      (signal) => this.withFleet((fleet) => followLogs(fleet, settings.poll, signal)),
      async (signal) => this.history()?.run(signal),
      async (signal) => {
        for (; !signal.aborted; await pause(SWEEP_EVERY, signal)) await this.sweep(signal);
      },
    ];
  }

  /** Does nothing if no logs are read. */
  private async withFleet<T>(work: (fleet: FleetContext<KeptEntry>) => Promise<T>): Promise<T | undefined> {
    const { context, list, directory } = this;
    if (!directory) return undefined;
    const { keepExpired, from, logs, contact, onlyLog } = context.settings;
    if (logs.some((source) => PUBLIC_LOG_LISTS.includes(source))) {
      if (onlyLog.length === 0)
        context.reporter.info(
          'Keeping up with the public logs takes roughly 50 to 250 GB a day. With --logs none, --history-from needs almost none.',
        );
      if (!contact)
        context.reporter.warn('some logs throttle anonymous clients; give an e-mail address or URL with --contact');
    }
    if (!keepExpired) await noteExpiredDiscarded(context.database.queries);
    const rules = {
      keepExpired,
      refresh: async () => void (await list.refresh()),
      get selection() {
        return list.selection;
      },
    };
    // Watches write too little to be worth a thread.
    const thread =
      context.mayUseThreads && context.settings.all ? new WriterThread(context.settings, context.onStored) : undefined;
    const sink = new Ingest(rules, thread ?? new Committer(context), context.clock);
    return work({ ...context, directory, from, readsNewLogsUpTo: MODEST_LOG, sink }).finally(() => thread?.close());
  }

  private history(): HistoryFeed | undefined {
    const { historyFrom: url, historyKey: key, keepExpired, poll } = this.context.settings;
    if (url === undefined) return undefined;
    return new HistoryFeed({
      ...this.context,
      source: { url, key },
      list: this.list,
      keepExpired,
      poll: this.directory ? undefined : poll,
    });
  }
}

async function readListKey(path: string): Promise<Buffer> {
  const file = await readUserFile(path);
  try {
    return readPkiFile(file, 'public key')[0];
  } catch (cause) {
    throw new CertwrightError('bad_setting', `--logs-key ${path}: ${messageOf(cause)}`, { cause });
  }
}
