// Wires the logs to the index: once for `sync`, and for ever for `serve`.
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, MINUTE, pause, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { recordSelection } from '../issuances/coverage.js';
import type { KeptEntry } from '../issuances/entry-filter.js';
import { sweepExpired } from '../issuances/expiry.js';
import { Ingest } from '../issuances/ingest.js';
import { EVERYTHING, Selection } from '../issuances/selection.js';
import type { Stored } from '../issuances/store-batches.js';
import { type FleetContext, followLogs, syncLogs } from '../logs/fleet.js';
import type { LogProgress } from '../logs/follower.js';
import { LogDirectory } from '../logs/log-directory.js';
import { PUBLIC_LOG_LISTS } from '../logs/public-lists.js';
import type { HttpClient } from '../net/http-client.js';
import { readPkiFile } from '../pki/pki-file.js';
import type { Settings } from './settings.js';

const SWEEP_EVERY = 10 * MINUTE;
const RESTART_DELAY = 5 * SECOND;

export const HOW_TO_BEGIN =
  'nothing is watched, so no log is read. Begin with --watch yourdomain.com, or try --sandbox. --all keeps the whole Web PKI.';

export interface IndexerContext {
  settings: Settings;
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** How long a log may fail before a round is given up. */
  patience?: number;
  onProgress?(progress: LogProgress): void;
  onStored?(stored: Stored): void;
}

export function selectionOf({ all, watch, sandbox }: Settings): Selection {
  return new Selection(all || (sandbox && watch.length === 0) ? [EVERYTHING] : watch);
}

/** Catches up with every log once. Resolves to a line for each log that lied or stayed unreachable. */
export async function syncIndex(context: IndexerContext, signal: AbortSignal): Promise<string[]> {
  const { database, clock, settings } = context;
  const failures = await syncLogs(await prepareFleet(context, signal), signal);
  await sweepExpired(database, clock(), settings.keepExpired, signal);
  return failures;
}

/** Runs until `signal` aborts. */
export async function keepIndexing(context: IndexerContext, signal: AbortSignal): Promise<void> {
  const { database, clock, settings, reporter } = context;
  const follow = async (): Promise<void> => {
    if (!selectionOf(settings).isEmpty) await followLogs(await prepareFleet(context, signal), settings.poll, signal);
  };
  const sweep = async (): Promise<void> => {
    for (; !signal.aborted; await pause(SWEEP_EVERY, signal))
      await sweepExpired(database, clock(), settings.keepExpired, signal);
  };
  await Promise.all([follow, sweep].map((task) => outlastDatabase(task, reporter, signal)));
}

/** Starts a task afresh from what is stored whenever the database has failed it. Any other failure is final. */
async function outlastDatabase(task: () => Promise<void>, reporter: Reporter, signal: AbortSignal): Promise<void> {
  for (let warnedAt = -Infinity; !signal.aborted; await pause(RESTART_DELAY, signal)) {
    try {
      return await task();
    } catch (error) {
      if (signal.aborted) return;
      if (!hasCode(error, 'database_unavailable')) throw error;
      if (performance.now() - warnedAt < MINUTE) continue;
      reporter.warn(`${error.message}; work is paused and will resume by itself`);
      warnedAt = performance.now();
    }
  }
}

async function prepareFleet(context: IndexerContext, signal: AbortSignal): Promise<FleetContext<KeptEntry>> {
  const { settings, database, clock, reporter } = context;
  const { logs, logsKey, onlyLog, skipLog, keepExpired } = settings;
  const key = logsKey === undefined ? undefined : await readListKey(logsKey);
  const directory = new LogDirectory({ sources: logs, key, only: onlyLog, skip: skipLog }, context);
  // A mistyped list must stop the run before it has changed what is covered.
  await directory.checkFiles(signal);
  if (!settings.contact && logs.some((source) => PUBLIC_LOG_LISTS.includes(source))) {
    reporter.warn('some logs throttle anonymous clients; give an e-mail address or URL with --contact');
  }

  const selection = selectionOf(settings);
  const dropped = await recordSelection(database, selection, clock());
  if (dropped.length > 0) {
    const names = dropped.slice(0, 10).map((scope) => scope || 'every domain (--all)');
    reporter.warn(
      `no longer watching ${names.join(', ')}${dropped.length > 10 ? ' and others' : ''}; what is stored stays, but its coverage ends`,
    );
  }
  return { ...context, directory, from: settings.from, sink: new Ingest({ selection, keepExpired }, context) };
}

async function readListKey(path: string): Promise<Buffer> {
  const file = await readUserFile(path);
  try {
    return readPkiFile(file, 'public key')[0];
  } catch (cause) {
    throw new CertwrightError('bad_setting', `--logs-key ${path}: ${messageOf(cause)}`, { cause });
  }
}
