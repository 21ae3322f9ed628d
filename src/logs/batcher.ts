// Downloads a log's entries, and hands them on in batches that are proven.
import { hasCode } from '../core/errors.js';
import { MINUTE, SECOND } from '../core/time.js';
import { HASH_SIZE } from '../pki/ct/merkle.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import type { Auditor } from './auditor.js';
import { download, type PageSource } from './download.js';
import type { EntrySink } from './entry-sink.js';
import type { Effort, LogClient } from './log-client.js';
import type { LogReader, Page } from './log-reader.js';
import type { FollowedLog, VerifiedState } from './log-store.js';
import type { MemoryShare } from './memory-share.js';

// A proof costs a request, and an unproven batch costs memory and shows late.
const BATCH_ENTRIES = 32_768;
const BATCH_TIME = 10 * SECOND;
const FEWEST_PAGES = 8;
const LONGEST_BATCH_TIME = 2 * MINUTE;
const LAST_EFFORT: Effort = { attempts: 1, timeoutMs: 2 * SECOND };
const SMALL_PAGE = 256;
const ORDINARY_ITEM_BYTES = 4000;

export interface LogProgress {
  log: FollowedLog;
  /** Entries before this one have been downloaded. */
  position: number;
  size: number;
}

interface BatcherContext<Item> {
  log: FollowedLog;
  client: LogClient;
  reader: LogReader;
  auditor: Auditor;
  sink: EntrySink<Item>;
  memory: MemoryShare;
  onProgress?(progress: LogProgress): void;
}

interface Batch<Item> {
  start: number;
  before: Buffer;
  leafHashes: Buffer[];
  items: Item[];
  bytes: number;
  beganAt: number;
}

export class Batcher<Item> {
  private readonly context: BatcherContext<Item>;
  private readonly sizes = new WeakMap<Page<Item>, number>();
  private bytesPerEntry = 6000;
  /** Doubles with each proof. Beginning small means that a log with a tight quota still gets somewhere. */
  private pagesPerBatch = FEWEST_PAGES;

  constructor(context: BatcherContext<Item>) {
    this.context = context;
  }

  /** Extends the state's frontier towards its head, for about `timeLimit` at most. */
  async read(state: VerifiedState, signal: AbortSignal, timeLimit = Infinity): Promise<void> {
    const { log, sink, onProgress } = this.context;
    const { frontier, head } = state;
    await sink.prepare?.();
    const stopAt = performance.now() + timeLimit;
    const newBatch = (): Batch<Item> => ({
      start: frontier.size,
      before: frontier.hashes,
      leafHashes: [],
      items: [],
      bytes: 0,
      beganAt: performance.now(),
    });

    let batch: Batch<Item> | undefined = newBatch();
    try {
      for await (const page of download([frontier.size, head.size], this.pageSource(head, signal))) {
        frontier.append(page.hashes);
        batch.leafHashes.push(page.hashes);
        batch.items.push(...page.items);
        batch.bytes += this.sizeOf(page);
        onProgress?.({ log, position: frontier.size, size: head.size });
        if (frontier.size < head.size && !this.isFull(batch, frontier.size)) continue;
        const full = batch;
        batch = undefined;
        await this.handOn(full, state, signal);
        this.pagesPerBatch *= 2;
        if (performance.now() >= stopAt) return;
        batch = newBatch();
      }
    } catch (error) {
      // One page that is never served must not withhold those before it.
      if (batch?.leafHashes.length && hasCode(error, 'log_unreachable')) {
        await this.handOn(batch, state, signal, LAST_EFFORT).catch((failure) => {
          if (!hasCode(failure, 'log_unreachable')) throw failure;
        });
      }
      throw error;
    }
  }

  private isFull({ start, leafHashes, bytes, beganAt }: Batch<Item>, size: number): boolean {
    const isOverdue =
      performance.now() - beganAt >= (leafHashes.length < FEWEST_PAGES ? LONGEST_BATCH_TIME : BATCH_TIME);
    return (
      isOverdue ||
      leafHashes.length >= this.pagesPerBatch ||
      size - start >= BATCH_ENTRIES ||
      bytes >= this.context.memory.unprovenBytes
    );
  }

  private async handOn(
    batch: Batch<Item>,
    { frontier, head, firstSize }: VerifiedState,
    signal: AbortSignal,
    effort?: Effort,
  ): Promise<void> {
    const { log, auditor, sink } = this.context;
    await auditor.prove({ ...batch, after: frontier }, head, signal, effort);
    const { start, items } = batch;
    await sink.accept({
      log: log.id,
      items,
      firstSize,
      start,
      end: frontier.size,
      frontier: frontier.hashes,
    });
  }

  private sizeOf(page: Page<Item>): number {
    const { sink } = this.context;
    const size =
      this.sizes.get(page) ?? page.items.reduce((sum, item) => sum + (sink.sizeOf?.(item) ?? ORDINARY_ITEM_BYTES), 0);
    this.sizes.set(page, size);
    return size;
  }

  private pageSource(head: TreeHead, signal: AbortSignal): PageSource<Item> {
    const { sink, memory, reader, client } = this.context;
    const pageSize = (): number =>
      reader.pageSize * this.bytesPerEntry > memory.bytes ? Math.min(reader.pageSize, SMALL_PAGE) : reader.pageSize;
    return {
      pageSize,
      concurrency: () => Math.min(client.concurrency, Math.ceil(memory.bytes / (pageSize() * this.bytesPerEntry))),
      isHeavy: (pages) => pages.reduce((sum, page) => sum + this.sizeOf(page), 0) > memory.bytes,
      read: async (start, end) => {
        const page = await reader.page({ start, end, head, select: sink.select }, signal);
        const count = page.hashes.length / HASH_SIZE;
        // A tile is fetched whole even when one entry of it is wanted, so a short page can only raise the estimate.
        this.bytesPerEntry =
          count >= reader.pageSize ? page.bytes / count : Math.max(this.bytesPerEntry, page.bytes / reader.pageSize);
        return page;
      },
    };
  }
}
