import { printable } from '../core/text.js';
import type { Database, SqlValue } from '../db/database.js';
import type { IssuerRegistry } from '../issuers/issuer-registry.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import { advance } from '../logs/log-store.js';
import type { KeptEntry } from './entry-filter.js';
import { Sightings } from './store-issuances.js';

export interface Stored {
  /** New issuances. */
  added: number;
  malformed: number;
}

const FAULT_COLUMNS = ['log', 'log_index', 'reason', 'leaf_input', 'found_at'] as const;

/** Stores what the batches hold and moves their logs' positions, in one transaction. */
export function storeBatches(
  database: Database,
  issuers: IssuerRegistry,
  batches: readonly ProvenBatch<KeptEntry>[],
  now: number,
): Promise<Stored> {
  const sightings = new Sightings();
  const faults: SqlValue[] = [];
  for (const { log, items, firstSize } of batches) {
    for (const { index, sighting, fault } of items) {
      if (sighting)
        sightings.add(sighting, { log, log_index: index, source: null, backfill: index < firstSize ? 1 : 0 });
      if (fault) faults.push(log, index, printable(fault.reason), fault.leafInput, now);
    }
  }
  return database.transaction(async (transaction) => {
    const added = await sightings.store(database, transaction, issuers, now);
    await database.insertMany(transaction, 'malformed_entries', FAULT_COLUMNS, faults, 'on conflict do nothing');
    // In one order of logs, so that two writers cannot deadlock. The sort is stable, so each log's batches keep theirs.
    for (const batch of batches.toSorted((a, b) => a.log - b.log)) await advance(transaction, batch);
    return { added, malformed: faults.length / FAULT_COLUMNS.length };
  });
}
