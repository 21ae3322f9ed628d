import type { Clock } from '../core/time.js';
import type { EntrySink, LogEntry, ProvenBatch } from '../logs/entry-sink.js';
import { type BatchWriter, sizeOfEntry } from './committer.js';
import { EntryFilter, type KeepRules, type KeptEntry } from './entry-filter.js';

/**
 * Takes the logs' entries into the index. It skips those that repeat what it has handed to the writer, which is sound
 * only because the writer commits all of that in order or else nothing more. So the two live and die together.
 */
export class Ingest implements EntrySink<KeptEntry> {
  readonly sizeOf = sizeOfEntry;
  private readonly rules: KeepRules;
  private readonly filter: EntryFilter;
  private readonly writer: BatchWriter;

  constructor(rules: KeepRules, writer: BatchWriter, clock: Clock) {
    this.rules = rules;
    this.writer = writer;
    this.filter = new EntryFilter(rules, clock);
  }

  readonly select = (entry: LogEntry): KeptEntry | Promise<KeptEntry> | undefined => this.filter.select(entry);

  async prepare(): Promise<void> {
    await this.rules.refresh?.();
  }

  accept(batch: ProvenBatch<KeptEntry>): Promise<void> {
    return this.writer.accept({ ...batch, items: batch.items.filter((item) => this.filter.admit(item)) });
  }

  flush(): Promise<void> {
    return this.writer.flush();
  }
}
