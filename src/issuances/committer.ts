import { type Clock, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { IssuerRegistry } from '../issuers/issuer-registry.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import type { KeptEntry } from './entry-filter.js';
import { type Stored, storeBatches } from './store-batches.js';

// Large commits write each page of an index once for many rows. The delay bounds how late a slow log's entries show.
export const COMMIT_BYTES = 16 * 2 ** 20;
const COMMIT_DELAY = 2 * SECOND;
// The objects and strings around a certificate.
const ITEM_OVERHEAD = 500;

export function sizeOfEntry({ sighting, fault }: KeptEntry): number {
  return ITEM_OVERHEAD + (sighting?.der.length ?? 0) + (fault?.leafInput.length ?? 0);
}

export const sizeOfBatch = ({ items }: ProvenBatch<KeptEntry>): number =>
  items.reduce((sum, item) => sum + sizeOfEntry(item), 0);

/**
 * Commits batches in the order in which it accepts them. After one failed commit it refuses everything, and the
 * caller starts again from the stored positions with a new one.
 */
export interface BatchWriter {
  /** Resolves when there is room for more. */
  accept(batch: ProvenBatch<KeptEntry>): Promise<void>;
  /** Resolves when everything accepted so far is committed. */
  flush(): Promise<void>;
}

export interface CommitterContext {
  database: Database;
  clock: Clock;
  onStored?(stored: Stored): void;
}

/** Gathers batches from all logs into large commits. */
export class Committer implements BatchWriter {
  private readonly context: CommitterContext;
  private readonly issuers = new IssuerRegistry();
  private pending: ProvenBatch<KeptEntry>[] = [];
  private pendingBytes = 0;
  private timer: NodeJS.Timeout | undefined;
  /** The latest commit that was asked for. Each waits for the one before, so one failure rejects all that follow. */
  private lastCommit: Promise<void> = Promise.resolve();
  private isCommitWaiting = false;
  private failure: { error: unknown } | undefined;

  constructor(context: CommitterContext) {
    this.context = context;
  }

  async accept(batch: ProvenBatch<KeptEntry>): Promise<void> {
    if (this.failure) throw this.failure.error;
    this.pending.push(batch);
    this.pendingBytes += sizeOfBatch(batch);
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
