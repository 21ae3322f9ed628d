// Runs the background duties in a thread of its own, so that parsing and writing never delay an answer.
import { once } from 'node:events';
import { type ResourceLimits, Worker } from 'node:worker_threads';
import { CertwrightError, type ErrorCode } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { Settings } from './settings.js';

/** Far more than is used. Without a limit, V8 lets garbage grow to four times the live heap before it collects. */
export const THREAD_LIMITS: ResourceLimits = { maxOldGenerationSizeMb: 1024, maxYoungGenerationSizeMb: 24 };

export type BackgroundMessage =
  { kind: keyof Reporter; message: string } | { kind: 'failure'; code: ErrorCode; message: string };

/** Resolves once `signal` has aborted and the thread has committed what it held. Rejects if the thread fails. */
export async function runInBackground(settings: Settings, reporter: Reporter, signal: AbortSignal): Promise<void> {
  const worker = new Worker(new URL('./background-thread.js', import.meta.url), {
    workerData: settings,
    resourceLimits: THREAD_LIMITS,
  });
  const stop = (): void => worker.postMessage('stop');
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  let failure: CertwrightError | undefined;
  worker.on('message', (report: BackgroundMessage) => {
    if (report.kind === 'failure') failure = new CertwrightError(report.code, report.message);
    else reporter[report.kind](report.message);
  });
  await once(worker, 'exit');
  if (failure) throw failure;
}
