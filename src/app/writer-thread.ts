// Commits in a thread of its own, so that reading the logs and writing the index each have a core.
import { type BatchWriter, COMMIT_BYTES, sizeOfBatch } from '../issuances/committer.js';
import type { KeptEntry } from '../issuances/entry-filter.js';
import type { Stored } from '../issuances/store-batches.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import { type PackedBatch, packBatch } from './packed-batch.js';
import type { StoreSettings } from './store.js';
import { startThread, type Thread } from './threads.js';

export type WriterRequest = PackedBatch | 'flush' | 'close';

/** Each request but `close` gets one `done`, in order. */
export type WriterReply = { kind: 'done' } | { kind: 'stored'; stored: Stored };

export class WriterThread implements BatchWriter {
  private readonly thread: Thread;
  private readonly waiting: { resolve(): void; reject(error: unknown): void }[] = [];
  private unansweredBytes = 0;
  private failure: { error: unknown } | undefined;

  constructor({ data, database, sandbox }: StoreSettings, onStored?: (stored: Stored) => void) {
    this.thread = startThread<WriterReply>(
      './writer-thread-main.js',
      { data, database, sandbox },
      {
        onMessage: (reply) => (reply.kind === 'done' ? this.waiting.shift()?.resolve() : onStored?.(reply.stored)),
        onFailure: (error) => this.fail(error),
      },
    );
  }

  /** The readers may run one commit ahead of the writer. */
  async accept(batch: ProvenBatch<KeptEntry>): Promise<void> {
    const bytes = sizeOfBatch(batch);
    this.unansweredBytes += bytes;
    const taken = this.ask(packBatch(batch)).finally(() => {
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
    this.thread.worker.postMessage('close');
    await this.thread.exited;
  }

  private ask(request: WriterRequest): Promise<void> {
    if (this.failure) return Promise.reject(this.failure.error);
    this.thread.worker.postMessage(
      request,
      typeof request === 'string' ? [] : [request.certificates, request.numbers.buffer],
    );
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    for (const { reject } of this.waiting.splice(0)) reject(this.failure.error);
  }
}
