// All the work that no request waits for: once for `sync`, and for ever for `serve`.
import { hasCode } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { childOf, type Task, together } from '../core/tasks.js';
import { MINUTE, pause, SECOND } from '../core/time.js';
import { drainJobs, runJobs } from '../db/jobs-runner.js';
import type { SyncFailure } from '../logs/fleet.js';
import { recordActivity } from '../logs/log-activity.js';
import { DnsClient } from '../net/dns-client.js';
import type { WatchList } from '../watch/watch-list.js';
import { Watcher } from '../watch/watcher.js';
import { authorityTasks, loadCaNames, prepareRevocation, refreshIssuers, syncRevocation } from './authorities.js';
import { type AppContext, Indexer } from './indexer.js';
import { deliveryHandlers } from './notifier.js';

const RESTART_DELAY = 5 * SECOND;
const LIST_POLL = SECOND / 4;
const DELIVERY_POLL = SECOND / 2;

/** Catches up with everything once, and resolves to the logs and sources that could not be read. */
export async function syncOnce(context: AppContext, signal: AbortSignal): Promise<SyncFailure[]> {
  await loadCaNames(context);
  const indexer = await Indexer.open(context, signal);
  const issuers: Task<SyncFailure[]> = (stop) => refreshIssuers(context, stop).then(() => []);
  const reading = childOf(signal);
  const preparing = prepareRevocation(context, reading.signal).catch((error) => reading.abort(error));
  const failures = await together([(stop) => indexer.sync(stop), issuers], reading.signal).finally(() =>
    reading.abort(),
  );
  await preparing;
  await syncRevocation(context, signal);
  // There may be no retry before the next run, so a failed lookup is reported at once.
  await newWatcher(context, indexer.list, 0).catchUp(signal);
  await indexer.sweep(signal);
  await drainJobs({ ...context, handlers: deliveryHandlers({ ...context, draining: true }) }, signal);
  signal.throwIfAborted();
  return failures.flat();
}

/** Runs until `signal` aborts. It outlasts a database that fails for a while; any other failure is final. */
export async function runForEver(context: AppContext, signal: AbortSignal): Promise<void> {
  await loadCaNames(context);
  const indexer = await Indexer.open(context, signal);
  const { list } = indexer;
  const resilient = outlastingDatabase(context.reporter);
  const noting: Task<void> = (stop) => recordActivity(context.database, context.clock, stop);
  const downloads = [...indexer.tasks, noting, ...authorityTasks(context)].map(resilient);
  const always: Task<void>[] = [
    async (stop) => {
      for (; !stop.aborted; await pause(LIST_POLL, stop)) await list.refresh();
    },
    (stop) => newWatcher(context, list).run(stop),
    (stop) => runJobs({ ...context, handlers: deliveryHandlers(context), pollMs: DELIVERY_POLL }, stop),
    async (stop) => (await import('./certificates.js')).runCertificateJobs(context, stop),
    async (stop) => {
      const { dnsCleanupHandler } = await import('./integrations.js');
      await runJobs({ ...context, handlers: [dnsCleanupHandler(context)] }, stop);
    },
  ];
  await together([(stop) => whileWatching(list, downloads, stop), ...always.map(resilient)], signal);
}

function newWatcher(context: AppContext, list: WatchList, lookupGrace?: number): Watcher {
  const { settings, clock } = context;
  const newDnsClient = (): DnsClient =>
    new DnsClient({ resolver: settings.resolver, loopbackOnly: settings.sandbox, cacheMs: MINUTE, clock });
  return new Watcher({ ...context, list, newDnsClient, lookupGrace });
}

/** With nothing watched, nothing is downloaded. */
async function whileWatching(list: WatchList, tasks: Task<void>[], signal: AbortSignal): Promise<void> {
  const until = async (isEmpty: boolean, stop: AbortSignal): Promise<void> => {
    while (!stop.aborted && list.selection.isEmpty !== isEmpty) await pause(LIST_POLL, stop);
  };
  for (await until(false, signal); !signal.aborted; await until(false, signal)) {
    const spell = childOf(signal);
    await Promise.all([together(tasks, spell.signal), until(true, spell.signal).then(() => spell.abort())]).finally(
      () => spell.abort(),
    );
  }
}

/** Wraps tasks so that each starts afresh from what is stored whenever the database has failed it. */
function outlastingDatabase(reporter: Reporter): (task: Task<void>) => Task<void> {
  let warnedAt = -Infinity;
  return (task) => async (signal) => {
    for (; !signal.aborted; await pause(RESTART_DELAY, signal)) {
      try {
        return await task(signal);
      } catch (error) {
        if (signal.aborted) return;
        if (!hasCode(error, 'database_unavailable')) throw error;
        if (performance.now() - warnedAt < MINUTE) continue;
        reporter.warn(`${error.message}; work is paused and will resume by itself`);
        warnedAt = performance.now();
      }
    }
  };
}
