import { type Clock, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { IssuerRegistry } from '../issuers/issuer-registry.js';
import type { EntrySink, LogEntry, ProvenBatch } from '../logs/entry-sink.js';
import { EntryFilter, type KeepRules, type KeptEntry } from './entry-filter.js';
import { type Stored, storeBatches } from './store-batches.js';

// Large commits write each page of an index once for many rows. The delay bounds how late a slow log's entries show.
const COMMIT_BYTES = 32 * 2 ** 20;
// The objects and strings around a certificate.
const ITEM_OVERHEAD = 500;
const COMMIT_DELAY = 2 * SECOND;

export interface IngestContext {
  database: Database;
  clock: Clock;
  onStored?(stored: Stored): void;
}

/**
 * Gathers proven batches from all logs into large commits. It skips entries that repeat what it has accepted,
 * which is sound only if all of that gets committed, in order. So after one failed commit it refuses everything,
 * and the caller starts again from the stored positions with a new one.
 */
export class Ingest implements EntrySink<KeptEntry> {
  private readonly context: IngestContext;
  private readonly rules: KeepRules;
  private readonly filter: EntryFilter;
  private readonly issuers = new IssuerRegistry();
  private pending: ProvenBatch<KeptEntry>[] = [];
  private pendingBytes = 0;
  private timer: NodeJS.Timeout | undefined;
  /** The latest commit that was asked for. Each waits for the one before, so one failure rejects all that follow. */
  private lastCommit: Promise<void> = Promise.resolve();
  private isCommitWaiting = false;
  private failure: { error: unknown } | undefined;

  constructor(rules: KeepRules, context: IngestContext) {
    this.context = context;
    this.rules = rules;
    this.filter = new EntryFilter(rules, context.clock);
  }

  readonly select = (entry: LogEntry): KeptEntry | Promise<KeptEntry> | undefined => this.filter.select(entry);

  sizeOf({ sighting, fault }: KeptEntry): number {
    return ITEM_OVERHEAD + (sighting?.der.length ?? 0) + (fault?.leafInput.length ?? 0);
  }

  async prepare(): Promise<void> {
    await this.rules.refresh?.();
  }

  async accept(batch: ProvenBatch<KeptEntry>): Promise<void> {
    if (this.failure) throw this.failure.error;
    for (const { sighting } of batch.items) if (sighting) this.filter.remember(sighting);
    this.pending.push(batch);
    for (const item of batch.items) this.pendingBytes += this.sizeOf(item);
    if (this.pendingBytes >= COMMIT_BYTES) return this.flush();
    // A failure here reaches the followers through their next call.
    this.timer ??= setTimeout(() => void this.flush().catch(() => {}), COMMIT_DELAY);
  }

  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.pending.length > 0 && !this.isCommitWaiting) {
      this.isCommitWaiting = true;
      this.lastCommit = this.lastCommit.then(() => this.commit());
    }
    return this.lastCommit;
  }

  private async commit(): Promise<void> {
    const { database, clock, onStored } = this.context;
    const batches = this.pending;
    this.pending = [];
    this.pendingBytes = 0;
    this.isCommitWaiting = false;
    try {
      const stored = await storeBatches(database, this.issuers, batches, clock());
      onStored?.(stored);
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }
}
