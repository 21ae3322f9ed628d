// Brings a list's rows into line with a CRL, in short transactions that touch only what differs.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Database, Queries, SqlValue, Tables } from '../db/database.js';
import type { SortedEntries } from '../pki/crl/sorted-entries.js';
import './crl-tables.js';

const ROWS_PER_WRITE = 4096;
const FIRST_PAGE = 128;
const MAX_REMEMBERED = 50_000;
const UPSERT = 'on conflict (key) do update set revoked_at = excluded.revoked_at, reason = excluded.reason';

export interface EntryWrite {
  listId: string;
  entries: SortedEntries;
  mayRemove: boolean;
  /** Runs first in each transaction, and throws if this load must write no more. */
  guard(transaction: Queries): Promise<void>;
}

export interface EntryChanges {
  /** The serial numbers that were added, changed or removed. Undefined if there were too many to remember. */
  serials: string[] | undefined;
  /** How many rows the CRL no longer has. */
  absent: number;
}

export async function writeEntries(database: Database, write: EntryWrite): Promise<EntryChanges> {
  const { listId, entries, mayRemove, guard } = write;
  const changes: EntryChanges = { serials: [], absent: 0 };
  const upserts: SqlValue[] = [];
  const removals: string[] = [];
  let pending = 0;
  const note = (serial: string): void => {
    pending++;
    if (changes.serials && changes.serials.push(serial) > MAX_REMEMBERED) changes.serials = undefined;
  };
  const put = (index: number, serial: string): void => {
    upserts.push(listId + serial, entries.revokedAt(index), entries.reason(index));
    note(serial);
  };
  const flush = async (): Promise<void> => {
    await database.transaction(async (transaction) => {
      await guard(transaction);
      await database.insertMany(transaction, 'crl_entries', ['key', 'revoked_at', 'reason'], upserts.splice(0), UPSERT);
      if (removals.length > 0) await deleteEntries(database, transaction, removals.splice(0));
    });
    pending = 0;
    await yieldToOthers();
  };

  // Both sides are in the order of their serial numbers.
  let index = 0;
  for await (const page of storedEntries(database, listId)) {
    for (const row of page) {
      const stored = row.key.slice(listId.length);
      let serial: string | undefined;
      for (; index < entries.length; index++) {
        serial = entries.serialHex(index);
        if (serial >= stored) break;
        put(index, serial);
        if (pending >= ROWS_PER_WRITE) await flush();
      }
      if (serial === stored) {
        if (row.revoked_at !== entries.revokedAt(index) || row.reason !== entries.reason(index)) put(index, stored);
        index++;
      } else {
        changes.absent++;
        if (mayRemove && removals.push(row.key)) note(stored);
      }
      if (pending >= ROWS_PER_WRITE) await flush();
    }
  }
  for (; index < entries.length; index++) {
    put(index, entries.serialHex(index));
    if (pending >= ROWS_PER_WRITE) await flush();
  }
  if (pending > 0) await flush();
  return changes;
}

export async function purgeEntries(database: Database, listId: string, signal: AbortSignal): Promise<void> {
  for await (const page of storedEntries(database, listId)) {
    signal.throwIfAborted();
    const keys = page.map(({ key }) => key);
    await deleteEntries(database, database.queries, keys);
  }
}

async function deleteEntries(database: Database, queries: Queries, keys: readonly string[]): Promise<void> {
  await queries.deleteFrom('crl_entries').where(database.isAnyOf('key', keys)).execute();
}

async function* storedEntries(database: Database, listId: string): AsyncGenerator<Tables['crl_entries'][]> {
  let after: string | undefined;
  for (let size = FIRST_PAGE; ; size = Math.min(2 * size, ROWS_PER_WRITE)) {
    // With an upper bound too, PostgreSQL can take the range for a small one, and sort all of it for each page.
    const rows = await database.queries
      .selectFrom('crl_entries')
      .selectAll()
      .where('key', after === undefined ? '>=' : '>', after ?? listId)
      .orderBy('key')
      .limit(size)
      .execute();
    const own = rows.filter(({ key }) => key.startsWith(listId));
    if (own.length > 0) yield own;
    if (own.length < size) return;
    after = own.at(-1)?.key;
    await yieldToOthers();
  }
}
