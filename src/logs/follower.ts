import { setMaxListeners } from 'node:events';
import { type Clock, DAY, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { HttpClient } from '../net/http-client.js';
import { Frontier, HASH_SIZE } from '../pki/ct/merkle.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import { importPublicKey } from '../pki/signature.js';
import { Auditor } from './auditor.js';
import { download, type PageSource } from './download.js';
import type { EntrySink } from './entry-sink.js';
import { DEFAULT_PATIENCE, LogClient } from './log-client.js';
import { LogLie } from './log-lie.js';
import type { LogReader } from './log-reader.js';
import * as store from './log-store.js';
import type { MemoryShare } from './memory-share.js';
import { Rfc6962Reader } from './rfc6962-reader.js';
import { StaticReader } from './static-reader.js';

// A proof costs a request, and an unproven batch costs memory and is lost on failure.
const BATCH_ENTRIES = 32_768;
const BATCH_TIME = 10 * SECOND;
const MAX_MERGE_DELAY = DAY;
const SMALL_PAGE = 256;

export interface LogProgress {
  log: store.FollowedLog;
  /** Entries before this one have been downloaded. */
  position: number;
  size: number;
}

export interface FollowerContext<Item> {
  database: Database;
  http: Pick<HttpClient, 'request'>;
  clock: Clock;
  sink: EntrySink<Item>;
  memory: MemoryShare;
  /** Where a log that has never been read is begun. */
  from: 'start' | 'end';
  /** How long a log may fail before a round is given up. */
  patience?: number;
  onProgress?(progress: LogProgress): void;
}

export interface Round {
  signal: AbortSignal;
  /** Stops after about this long even if the head is not reached, so that the caller can ask for a newer one. */
  timeLimit?: number;
  /** Awaited before anything is downloaded. */
  beforeDownload?(entries: number, bytes: number): Promise<void>;
}

/** Brings one log up to its current head, round after round, and hands on only what it has proven. */
export class Follower<Item> {
  readonly log: store.FollowedLog;
  private readonly context: FollowerContext<Item>;
  private readonly client: LogClient;
  private readonly reader: LogReader;
  private readonly auditor: Auditor;
  private bytesPerEntry = 6000;

  constructor(log: store.FollowedLog, context: FollowerContext<Item>) {
    this.log = log;
    this.context = context;
    this.client = new LogClient(log.url, context.http, context.clock, context.patience ?? DEFAULT_PATIENCE);
    this.reader = log.protocol === 'static' ? new StaticReader(this.client, log) : new Rfc6962Reader(this.client);
    this.auditor = new Auditor(this.reader, importPublicKey(log.key));
  }

  /** How much longer the log has asked to be left alone. */
  get restTime(): number {
    return this.client.restTime;
  }

  /** Resolves to whether the head was reached. A failure is put on the log's record and thrown. */
  async catchUp(round: Round): Promise<boolean> {
    const { database, clock } = this.context;
    const requests = new AbortController();
    const stop = (): void => requests.abort(round.signal.reason);
    setMaxListeners(0, requests.signal);
    round.signal.addEventListener('abort', stop);
    try {
      round.signal.throwIfAborted();
      return await this.run({ ...round, signal: requests.signal });
    } catch (error) {
      requests.abort();
      if (error instanceof LogLie) await store.keepEvidence(database.queries, this.log.id, error, clock());
      if (!round.signal.aborted) await store.recordFailure(database.queries, this.log.id, error, clock());
      throw error;
    } finally {
      requests.abort();
      round.signal.removeEventListener('abort', stop);
    }
  }

  private async run(round: Round): Promise<boolean> {
    const { database, clock, memory, sink } = this.context;
    const askedAt = clock();
    let state = await store.loadState(database.queries, this.log.id);
    const offered = await this.auditor.currentHead(state?.head, round.signal);
    state ??= await this.begin(offered, round.signal);
    const isLagging = offered.size < state.head.size;
    const head = isLagging ? state.head : offered;
    if (head.size > state.head.size) await store.saveHead(database.queries, this.log.id, head);

    const { frontier } = state;
    const backlog = head.size - frontier.size;
    await round.beforeDownload?.(backlog, backlog * this.reader.wireBytesPerEntry);
    this.context.onProgress?.({ log: this.log, position: frontier.size, size: head.size });
    // What was proven is committed even if a later batch fails, so that the next round starts from it.
    if (backlog > 0) await memory.during(() => this.readEntries(frontier, head, round)).finally(() => sink.flush());

    const reached = frontier.size === head.size;
    // A live log re-signs its head at least daily. One that serves an older head may be hiding newer entries.
    const vouchedUntil = this.log.state === 'readonly' ? askedAt : head.timestamp + MAX_MERGE_DELAY;
    const readThrough = reached && !isLagging ? Math.min(askedAt, vouchedUntil) : undefined;
    await store.recordSuccess(database.queries, this.log.id, readThrough);
    return reached;
  }

  private async begin(head: TreeHead, signal: AbortSignal): Promise<store.VerifiedState> {
    const { database, clock, from } = this.context;
    const frontier = from === 'end' ? await this.auditor.frontierAt(head, signal) : new Frontier();
    await store.beginLog(database.queries, this.log.id, { frontier, head }, clock());
    return { frontier, head };
  }

  private async readEntries(
    frontier: Frontier,
    head: TreeHead,
    { signal, timeLimit = Infinity }: Round,
  ): Promise<void> {
    const { sink, memory, onProgress } = this.context;
    const { id } = this.log;
    const stopAt = performance.now() + timeLimit;
    const newBatch = (): { start: number; before: Buffer; leafHashes: Buffer[]; items: Item[]; dueAt: number } => ({
      start: frontier.size,
      before: frontier.hashes,
      leafHashes: [],
      items: [],
      dueAt: Math.min(stopAt, performance.now() + BATCH_TIME),
    });

    let batch = newBatch();
    for await (const page of download([frontier.size, head.size], this.pageSource(head, signal))) {
      frontier.append(page.hashes);
      batch.leafHashes.push(page.hashes);
      batch.items.push(...page.items);
      const { start, items, dueAt } = batch;
      const { size } = frontier;
      onProgress?.({ log: this.log, position: size, size: head.size });
      const isFull = size - start >= BATCH_ENTRIES || items.length >= memory.items;
      if (size < head.size && !isFull && performance.now() < dueAt) continue;

      await this.auditor.prove({ ...batch, after: frontier }, head, signal);
      const { hashes } = frontier;
      await sink.accept({
        log: id,
        items,
        advance: (transaction) => store.advance(transaction, id, start, size, hashes),
      });
      if (performance.now() >= stopAt) return;
      batch = newBatch();
    }
  }

  private pageSource(head: TreeHead, signal: AbortSignal): PageSource<Item> {
    const { sink, memory } = this.context;
    const pageSize = (): number => {
      const { pageSize: best } = this.reader;
      return best * this.bytesPerEntry > memory.bytes ? Math.min(best, SMALL_PAGE) : best;
    };
    return {
      pageSize,
      concurrency: () => Math.min(this.client.concurrency, Math.ceil(memory.bytes / (pageSize() * this.bytesPerEntry))),
      read: async (start, end) => {
        const page = await this.reader.page({ start, end, head, select: sink.select }, signal);
        const count = page.hashes.length / HASH_SIZE;
        // A tile is fetched whole even when one entry of it is wanted, so only a full page tells the size of an entry.
        if (count >= this.reader.pageSize) this.bytesPerEntry = page.bytes / count;
        return page;
      },
    };
  }
}
