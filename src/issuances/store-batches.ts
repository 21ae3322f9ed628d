// The write path: merges sightings into issuances, and moves the logs' positions in the same transaction.
import { printable } from '../core/text.js';
import type { Database, Queries, SqlValue, Tables } from '../db/database.js';
import type { CreditedIssuer, IssuerRegistry } from '../issuers/issuer-registry.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import type { KeptEntry, Sighting } from './entry-filter.js';
import { NameRows } from './name-rows.js';
import type { Form } from './tables.js';

export interface Stored {
  /** New issuances. */
  added: number;
  malformed: number;
}

/** All that one commit saw of an issuance. */
interface Merged {
  log: number;
  index: number;
  first: Sighting;
  /** The one with the highest form. */
  best: Sighting;
  /** Any others, since a later one may be what proves the issuer. */
  later: Sighting[];
  stored: { id: number; form: Form; issuer: number } | undefined;
}

const COLUMNS = [
  ...(['id', 'tbs_prefix', 'tbs_sha256', 'form', 'issuer', 'serial_key', 'not_before', 'not_after', 'lapsed'] as const),
  ...(['discovered_at', 'log', 'log_index', 'logged_at', 'dns_names', 'der'] as const),
];

const IMPROVE = `on conflict (id) do update set issuer = excluded.issuer,
  der = case when excluded.form > issuances.form then excluded.der else issuances.der end,
  form = case when excluded.form > issuances.form then excluded.form else issuances.form end`;

const LOOKUP_SIZE = 4096;

export function storeBatches(
  database: Database,
  issuers: IssuerRegistry,
  batches: readonly ProvenBatch<KeptEntry>[],
  now: number,
): Promise<Stored> {
  const merged = merge(batches);
  return database.transaction(async (transaction) => {
    const added = merged.size > 0 ? await storeIssuances(database, transaction, issuers, merged, now) : 0;
    const faults = batches.flatMap(({ log, items }) =>
      items.flatMap(({ index, fault }) => (fault ? [log, index, printable(fault.reason), fault.leafInput, now] : [])),
    );
    const faultColumns = ['log', 'log_index', 'reason', 'leaf_input', 'found_at'] as const;
    await database.insertMany(transaction, 'malformed_entries', faultColumns, faults, 'on conflict do nothing');
    // In one order of logs, so that two writers cannot deadlock. The sort is stable, so each log's batches keep theirs.
    for (const batch of batches.toSorted((a, b) => a.log - b.log)) await batch.advance(transaction);
    return { added, malformed: faults.length / faultColumns.length };
  });
}

/** Makes this transaction the only writer of issuances until it ends. */
export function lockIssuances(transaction: Queries): Promise<Tables['issuance_counter']> {
  return transaction
    .updateTable('issuance_counter')
    .set((row) => ({ last_id: row.ref('last_id') }))
    .returningAll()
    .executeTakeFirstOrThrow();
}

function merge(batches: readonly ProvenBatch<KeptEntry>[]): Map<string, Merged> {
  const merged = new Map<string, Merged>();
  for (const { log, items } of batches) {
    for (const { index, sighting } of items) {
      if (!sighting) continue;
      const known = merged.get(sighting.tbsHash);
      if (known) {
        known.later.push(sighting);
        if (sighting.form > known.best.form) known.best = sighting;
      } else {
        merged.set(sighting.tbsHash, { log, index, first: sighting, best: sighting, later: [], stored: undefined });
      }
    }
  }
  return merged;
}

async function storeIssuances(
  database: Database,
  transaction: Queries,
  issuers: IssuerRegistry,
  merged: Map<string, Merged>,
  now: number,
): Promise<number> {
  const counter = await lockIssuances(transaction);
  await findStored(database, transaction, merged);
  // Discovery times never fall as ids rise, whatever the writers' clocks do, so a time can be found by bisecting ids.
  const discoveredAt = Math.max(now, counter.last_discovered_at);
  let lastId = counter.last_id;
  const added: SqlValue[] = [];
  const improved: SqlValue[] = [];
  const names = new NameRows();

  for (const [tbsHash, issuance] of merged) {
    const { log, index, first, best, later, stored } = issuance;
    const issuer =
      (later.every(({ chainKeys }) => chainKeys.length === 0) && !stored && issuers.known(first)) ||
      (await creditIssuer(transaction, issuers, issuance));
    if (stored && best.form <= stored.form && issuer.id === stored.issuer) continue;
    const id = stored?.id ?? ++lastId;
    const lapsed = first.notAfter < now ? 1 : 0;
    const dnsNames = first.dnsNames.sort();
    const rows = stored ? improved : added;
    rows.push(
      id,
      prefixOf(tbsHash),
      Buffer.from(tbsHash, 'latin1'),
      best.form,
      issuer.id,
      first.serialKey,
      first.notBefore,
      first.notAfter,
    );
    rows.push(lapsed, discoveredAt, log, index, first.loggedAt, dnsNames.join('\n'), best.der);
    if (!stored) names.add(id, lapsed, dnsNames);
  }

  await database.insertMany(transaction, 'issuances', COLUMNS, improved, IMPROVE);
  await database.insertMany(transaction, 'issuances', COLUMNS, added);
  await names.insert(database, transaction);
  const count = lastId - counter.last_id;
  await transaction
    .updateTable('issuance_counter')
    .set({ last_id: lastId, last_discovered_at: discoveredAt, stored: counter.stored + count })
    .execute();
  return count;
}

/** The first proven issuer stands. A precertificate is asked even after that, as its chain may bring the issuer's key. */
async function creditIssuer(
  transaction: Queries,
  issuers: IssuerRegistry,
  { first, later, stored }: Merged,
): Promise<CreditedIssuer> {
  let best = stored && { id: stored.issuer, isProven: await issuers.isProven(transaction, stored.issuer) };
  for (const sighting of [first, ...later].sort((a, b) => a.form - b.form)) {
    if (best?.isProven && sighting.issuerKeyHash === undefined) break;
    const credited = issuers.known(sighting) ?? (await issuers.credit(transaction, sighting));
    if (!best?.isProven) best = credited;
  }
  return best as CreditedIssuer;
}

async function findStored(database: Database, transaction: Queries, merged: Map<string, Merged>): Promise<void> {
  const prefixes = Array.from(Float64Array.from(merged.keys(), prefixOf).sort());
  for (let at = 0; at < prefixes.length; at += LOOKUP_SIZE) {
    const rows = await transaction
      .selectFrom('issuances')
      .select(['id', 'tbs_sha256', 'form', 'issuer'])
      .where(database.isAnyOf('tbs_prefix', prefixes.slice(at, at + LOOKUP_SIZE)))
      .execute();
    for (const row of rows) {
      const issuance = merged.get(row.tbs_sha256.toString('latin1'));
      if (issuance) issuance.stored = row;
    }
  }
}

/** Signed, because SQLite then stores every one in six bytes. */
function prefixOf(tbsHash: string): number {
  let prefix = (tbsHash.charCodeAt(0) << 24) >> 24;
  for (let i = 1; i < 6; i++) prefix = prefix * 256 + tbsHash.charCodeAt(i);
  return prefix;
}
