// The entry point of the thread that `runInBackground` starts.
import { workerData } from 'node:worker_threads';
import type { Reporter } from '../core/reporter.js';
import type { BackgroundMessage } from './background.js';
import { runForEver } from './duties.js';
import { createHttpClient } from './network.js';
import type { Settings } from './settings.js';
import { openStore, withStore } from './store.js';
import { runThread } from './threads.js';

await runThread((port) => {
  const settings = workerData as Settings;
  const send = (message: BackgroundMessage): void => port.postMessage(message);
  const reporter: Reporter = {
    info: (message) => send({ kind: 'info', message }),
    warn: (message) => send({ kind: 'warn', message }),
  };
  const stopping = new AbortController();
  port.once('message', () => stopping.abort());
  const http = createHttpClient(settings);
  return withStore(openStore(settings), (database) =>
    runForEver({ settings, database, http, clock: Date.now, reporter, mayUseThreads: true }, stopping.signal),
  );
});
