// Runs the background duties in a thread of their own, so that parsing and writing never delay an answer.
import type { Reporter } from '../core/reporter.js';
import type { Settings } from './settings.js';
import { startThread } from './threads.js';

export interface BackgroundMessage {
  kind: keyof Reporter;
  message: string;
}

/** Resolves once `signal` has aborted and the thread has committed what it held. Rejects if the thread fails. */
export async function runInBackground(settings: Settings, reporter: Reporter, signal: AbortSignal): Promise<void> {
  const failures: unknown[] = [];
  const { worker, exited } = startThread<BackgroundMessage>('./background-thread.js', settings, {
    onMessage: ({ kind, message }) => reporter[kind](message),
    onFailure: (error) => failures.push(error),
  });
  const stop = (): void => worker.postMessage('stop');
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  await exited;
  if (failures.length > 0) throw failures[0];
}
