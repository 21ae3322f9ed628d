// Commits in a thread of its own, so that reading the logs and writing the index each have a core.
import { Worker } from 'node:worker_threads';
import { CertwrightError, type ErrorCode } from '../core/errors.js';
import { type BatchWriter, COMMIT_BYTES, sizeOfBatch } from '../issuances/committer.js';
import type { KeptEntry } from '../issuances/entry-filter.js';
import type { Stored } from '../issuances/store-batches.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import { THREAD_LIMITS } from './background.js';
import type { StoreSettings } from './store.js';

export type WriterRequest = ProvenBatch<KeptEntry> | 'flush' | 'close';

/** Each request but `close` gets one `done`, in order. */
export type WriterReply =
  { kind: 'done' } | { kind: 'stored'; stored: Stored } | { kind: 'failure'; code: ErrorCode; message: string };

export class WriterThread implements BatchWriter {
  private readonly worker: Worker;
  private readonly exited: Promise<unknown>;
  private readonly waiting: { resolve(): void; reject(error: unknown): void }[] = [];
  private unansweredBytes = 0;
  private failure: { error: unknown } | undefined;

  constructor({ data, database, sandbox }: StoreSettings, onStored?: (stored: Stored) => void) {
    const workerData: StoreSettings = { data, database, sandbox };
    this.worker = new Worker(new URL('./writer-thread-main.js', import.meta.url), {
      workerData,
      resourceLimits: THREAD_LIMITS,
    });
    this.exited = new Promise((resolve) => this.worker.once('exit', resolve));
    this.worker.on('error', (error) => this.fail(error));
    this.worker.on('message', (reply: WriterReply) => {
      if (reply.kind === 'done') this.waiting.shift()?.resolve();
      else if (reply.kind === 'stored') onStored?.(reply.stored);
      else this.fail(new CertwrightError(reply.code, reply.message));
    });
  }

  /** The readers may run one commit ahead of the writer. */
  async accept(batch: ProvenBatch<KeptEntry>): Promise<void> {
    const bytes = sizeOfBatch(batch);
    this.unansweredBytes += bytes;
    const taken = this.ask(batch).finally(() => {
      this.unansweredBytes -= bytes;
    });
    if (this.failure || this.unansweredBytes > COMMIT_BYTES) return taken;
    // A failure reaches the followers through their next call.
    taken.catch(() => {});
  }

  flush(): Promise<void> {
    return this.ask('flush');
  }

  async close(): Promise<void> {
    this.worker.postMessage('close');
    await this.exited;
  }

  private ask(request: WriterRequest): Promise<void> {
    if (this.failure) return Promise.reject(this.failure.error);
    this.worker.postMessage(request);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    for (const { reject } of this.waiting.splice(0)) reject(this.failure.error);
  }
}
