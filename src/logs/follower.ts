import { childOf } from '../core/tasks.js';
import { type Clock, DAY, HOUR } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { HttpClient } from '../net/http-client.js';
import { Frontier } from '../pki/ct/merkle.js';
import type { TreeHead } from '../pki/ct/tree-head.js';
import { importPublicKey } from '../pki/signature.js';
import { Auditor } from './auditor.js';
import { Batcher, type LogProgress } from './batcher.js';
import type { EntrySink } from './entry-sink.js';
import { DEFAULT_PATIENCE, LogClient } from './log-client.js';
import { LogLie } from './log-lie.js';
import type { LogReader } from './log-reader.js';
import * as store from './log-store.js';
import { noteFailedRound, noteRound } from './log-trouble.js';
import type { MemoryShare } from './memory-share.js';
import { Rfc6962Reader } from './rfc6962-reader.js';
import { StaticReader } from './static-reader.js';

const MAX_MERGE_DELAY = DAY;
// Longer than any Retry-After that is honoured.
const LIMIT_PATIENCE = 1.5 * HOUR;

export type { LogProgress };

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
  /** Whether to wait for as long as a rate limit asks, keeping what has been downloaded. */
  waitsOutLimits?: boolean;
  /** A log that joins an index later is read from its start all the same, if it has no more entries than this. */
  readsNewLogsUpTo?: number;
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
  private readonly batcher: Batcher<Item>;

  constructor(log: store.FollowedLog, context: FollowerContext<Item>) {
    this.log = log;
    this.context = context;
    const { patience: failures = DEFAULT_PATIENCE, waitsOutLimits } = context;
    this.client = new LogClient(log.url, context.http, context.clock, {
      failures,
      limits: waitsOutLimits ? LIMIT_PATIENCE : failures,
    });
    this.reader = log.protocol === 'static' ? new StaticReader(this.client, log) : new Rfc6962Reader(this.client);
    this.auditor = new Auditor(this.reader, importPublicKey(log.key));
    this.batcher = new Batcher({ ...context, log, client: this.client, reader: this.reader, auditor: this.auditor });
  }

  /** How much longer the log has asked to be left alone. */
  get restTime(): number {
    return this.client.restTime;
  }

  /** Resolves to whether the head was reached. A failure is put on the log's record and thrown. */
  async catchUp(round: Round): Promise<boolean> {
    const { database, clock } = this.context;
    const requests = childOf(round.signal);
    try {
      round.signal.throwIfAborted();
      return await this.run({ ...round, signal: requests.signal });
    } catch (error) {
      requests.abort();
      if (error instanceof LogLie) await store.keepEvidence(database.queries, this.log.id, error, clock());
      if (!round.signal.aborted) {
        await store.recordFailure(database.queries, this.log.id, error, clock());
        await noteFailedRound(database.queries, this.log, error, clock());
      }
      throw error;
    } finally {
      requests.abort();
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
    if (backlog > 0)
      await memory
        .during(() => this.batcher.read({ ...state, head }, round.signal, round.timeLimit))
        .finally(() => sink.flush());

    const reached = frontier.size === head.size;
    // A live log re-signs its head at least daily. One that serves an older head may be hiding newer entries.
    const vouchedUntil = this.log.state === 'readonly' ? askedAt : head.timestamp + MAX_MERGE_DELAY;
    const readThrough = reached && !isLagging ? Math.min(askedAt, vouchedUntil) : undefined;
    await store.recordSuccess(database.queries, this.log.id, readThrough);
    await noteRound(
      database.queries,
      this.log,
      { backlog: head.size - frontier.size, isCurrent: readThrough === askedAt },
      clock(),
    );
    return reached;
  }

  private async begin(head: TreeHead, signal: AbortSignal): Promise<store.VerifiedState> {
    const { database, clock, from, readsNewLogsUpTo = 0 } = this.context;
    // Otherwise each new shard would reset the time since when every log has been read.
    const joinsLater =
      head.size <= readsNewLogsUpTo && (await store.hasBegunAnyBefore(database.queries, clock() - DAY));
    const frontier = from === 'end' && !joinsLater ? await this.auditor.frontierAt(head, signal) : new Frontier();
    await store.beginLog(database.queries, this.log.id, { frontier, head }, clock());
    return { frontier, head, firstSize: head.size };
  }
}
