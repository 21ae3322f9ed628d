// What the worker threads have in common.
import { type MessagePort, parentPort, type ResourceLimits, Worker } from 'node:worker_threads';
import { CertwrightError, type ErrorCode, messageOf } from '../core/errors.js';

// Far more than is used. Without a limit, V8 lets garbage grow to four times the live heap before it collects.
const LIMITS: ResourceLimits = { maxOldGenerationSizeMb: 1024, maxYoungGenerationSizeMb: 24 };

interface Failure {
  kind: 'failure';
  code: ErrorCode;
  message: string;
}

export interface ThreadHandlers<Message> {
  onMessage(message: Message): void;
  onFailure(error: unknown): void;
}

export interface Thread {
  worker: Worker;
  exited: Promise<unknown>;
}

/** `entry` is a file beside this one that calls `runThread`. */
export function startThread<Message extends { kind: string }>(
  entry: string,
  workerData: unknown,
  handlers: ThreadHandlers<Message>,
): Thread {
  const worker = new Worker(new URL(entry, import.meta.url), { workerData, resourceLimits: LIMITS });
  worker.on('error', handlers.onFailure);
  worker.on('message', (received: Message | Failure) => {
    const { kind, code, message } = received as Failure;
    if (kind === 'failure') handlers.onFailure(new CertwrightError(code, message));
    else handlers.onMessage(received as Message);
  });
  return { worker, exited: new Promise((resolve) => worker.once('exit', resolve)) };
}

/** Runs a thread's work, and then ends the thread with whatever a failure left running. */
export async function runThread(work: (port: MessagePort) => Promise<void>): Promise<never> {
  const port = parentPort as MessagePort;
  try {
    await work(port);
  } catch (error) {
    // Only a plain Error keeps its message and stack on the way to another thread.
    if (!(error instanceof CertwrightError))
      throw Object.assign(new Error(messageOf(error)), { stack: (error as Error).stack });
    port.postMessage({ kind: 'failure', code: error.code, message: error.message } satisfies Failure);
  }
  return process.exit(0);
}
