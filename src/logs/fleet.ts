// Runs a follower for every log, each by itself: once for `sync`, or for ever for `serve`.

import { CertwrightError, type ErrorCode, hasCode, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { childOf } from '../core/tasks.js';
import { HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import { plural } from '../core/units.js';
import { DownloadNotice } from './download-notice.js';
import { Follower, type FollowerContext } from './follower.js';
import type { LogDirectory } from './log-directory.js';
import { LogLie } from './log-lie.js';
import type { FollowedLog } from './log-store.js';
import { MemoryShare } from './memory-share.js';
import { backoff } from './pace.js';

const LIST_REFRESH = HOUR;
const LONGEST_REST = 15 * MINUTE;
const NO_LOGS = 'no log is left to follow: check --logs, --only-log and --skip-log';

export interface FleetContext<Item> extends Omit<FollowerContext<Item>, 'memory'> {
  directory: LogDirectory;
  reporter: Reporter;
}

export interface SyncFailure {
  code: ErrorCode;
  message: string;
  /** Present if it is one log's. */
  log_id?: string;
  url?: string;
}

/** A failure that is not one log's fault, and so ends the work on all of them. */
const isFatal = (error: unknown): boolean =>
  !(error instanceof CertwrightError) || hasCode(error, 'database_unavailable');

function describeFailure(log: FollowedLog, error: unknown): string {
  const name = `${log.description} (${log.url})`;
  if (error instanceof LogLie)
    return `${name} lied: ${error.message}; \`certwright status --evidence\` has the evidence`;
  const hint = hasCode(error, 'address_refused') ? '; --allow-net opens a private range' : '';
  return `${name} is unreachable: ${messageOf(error)}${hint}`;
}

/** Catches up with each log's current head. Resolves to the lists and logs that failed. */
export async function syncLogs<Item>(context: FleetContext<Item>, signal: AbortSignal): Promise<SyncFailure[]> {
  const { logs, missing } = await context.directory.refresh(signal);
  const problems = logs.length === 0 && missing.length === 0 ? [NO_LOGS] : missing;
  const shared = { ...context, memory: new MemoryShare() };
  const notice = new DownloadNotice(context.reporter, logs.length);
  const all = childOf(signal);
  const failures = await Promise.all(
    logs.map(async (log) => {
      try {
        await new Follower(log, shared).catchUp({
          signal: all.signal,
          beforeDownload: (...size) => notice.add(...size),
        });
        return [];
      } catch (error) {
        if (isFatal(error)) all.abort(error);
        return [
          {
            code: (error as CertwrightError).code,
            message: describeFailure(log, error),
            log_id: log.logId,
            url: log.url,
          },
        ];
      }
    }),
  );
  all.signal.throwIfAborted();
  all.abort();
  return [...problems.map((message): SyncFailure => ({ code: 'bad_log_list', message })), ...failures.flat()];
}

interface Running {
  log: FollowedLog;
  stop: AbortController;
  done: Promise<void>;
}

/** Follows the logs as they come and go, until `signal` aborts. It rejects if the database fails. */
export async function followLogs<Item>(context: FleetContext<Item>, poll: number, signal: AbortSignal): Promise<void> {
  const { directory, reporter } = context;
  const shared = { ...context, memory: new MemoryShare(), waitsOutLimits: true };
  const all = childOf(signal);
  const running = new Map<number, Running>();
  const stop = async ({ log, stop, done }: Running): Promise<void> => {
    stop.abort();
    running.delete(log.id);
    await done;
  };
  let lastProblem = '';
  try {
    for (let failures = 0; !all.signal.aborted; ) {
      const { logs, missing, isFresh } = await directory.refresh(all.signal);
      const problem = missing.length > 0 ? `${missing.join('; ')}; will keep trying` : logs.length > 0 ? '' : NO_LOGS;
      if (problem && problem !== lastProblem) reporter.warn(problem);
      lastProblem = problem;

      for (const entry of running.values()) {
        const listed = logs.find((log) => log.id === entry.log.id);
        if (listed && isSameListing(listed, entry.log)) continue;
        await stop(entry);
        if (!listed) reporter.info(`No longer following ${entry.log.description}.`);
      }
      const added = logs.filter((log) => !running.has(log.id));
      if (added.length > 0)
        reporter.info(`Following ${added.length === 1 ? added[0]?.description : plural(added.length, 'log')}.`);
      const notice = new DownloadNotice(reporter, added.length);
      for (const log of added) {
        const stop = childOf(all.signal);
        const done = follow(new Follower(log, shared), { poll, notice, reporter }, stop.signal).catch((error) =>
          all.abort(error),
        );
        running.set(log.id, { log, stop, done });
      }

      failures = isFresh ? 0 : failures + 1;
      const regular = directory.isLocal ? poll : LIST_REFRESH;
      await pause(isFresh ? regular : Math.min(regular, backoff(failures, 5 * SECOND, LONGEST_REST)), all.signal);
    }
  } catch (error) {
    all.abort(error);
  }
  await Promise.all([...running.values()].map(stop));
  if (!signal.aborted) throw all.signal.reason;
}

function isSameListing(a: FollowedLog, b: FollowedLog): boolean {
  return a.url === b.url && a.protocol === b.protocol && a.origin === b.origin && a.state === b.state;
}

async function follow<Item>(
  follower: Follower<Item>,
  { poll, notice, reporter }: { poll: number; notice: DownloadNotice; reporter: Reporter },
  signal: AbortSignal,
): Promise<void> {
  let hasNoticed = false;
  const beforeDownload = async (entries: number, bytes: number): Promise<void> => {
    if (!hasNoticed) await notice.add(entries, bytes);
    hasNoticed = true;
  };
  let failures = 0;
  let lastCode: string | undefined;
  while (!signal.aborted) {
    const began = performance.now();
    let rest: number;
    try {
      const reached = await follower.catchUp({ signal, timeLimit: Math.max(poll, MINUTE), beforeDownload });
      if (failures > 0) reporter.info(`${follower.log.description} answers again.`);
      failures = 0;
      lastCode = undefined;
      rest = reached ? poll - (performance.now() - began) : 0;
    } catch (error) {
      if (signal.aborted) return;
      if (isFatal(error)) throw error;
      const { code } = error as CertwrightError;
      if (code !== lastCode) reporter.warn(describeFailure(follower.log, error));
      lastCode = code;
      rest = backoff(++failures, poll, Math.max(poll, LONGEST_REST));
    }
    await pause(Math.max(rest, follower.restTime), signal);
  }
}
