// The entry point of the thread that `runInBackground` starts.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { BackgroundMessage } from './background.js';
import { runForEver } from './duties.js';
import { createHttpClient } from './network.js';
import type { Settings } from './settings.js';
import { openStore, withStore } from './store.js';

const port = parentPort as MessagePort;
const settings = workerData as Settings;
const send = (message: BackgroundMessage): void => port.postMessage(message);
const reporter: Reporter = {
  info: (message) => send({ kind: 'info', message }),
  warn: (message) => send({ kind: 'warn', message }),
};

const stopping = new AbortController();
port.once('message', () => stopping.abort());
try {
  const http = createHttpClient(settings);
  await withStore(openStore(settings), (database) =>
    runForEver({ settings, database, http, clock: Date.now, reporter, mayUseThreads: true }, stopping.signal),
  );
} catch (error) {
  if (!(error instanceof CertwrightError)) throw error;
  send({ kind: 'failure', code: error.code, message: error.message });
}
// In a worker this ends the thread alone, with whatever a failure left running.
process.exit(0);
