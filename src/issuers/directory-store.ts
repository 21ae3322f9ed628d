// Commits reports, curated names and the directory that follows from them, all together or not at all.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Database, Queries, Tables } from '../db/database.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { sha256Hex } from '../pki/hash.js';
import { type CuratedNames, NO_NAMES, SHIPPED_NAMES } from './curated-names.js';
import { buildDirectory } from './directory.js';
import type { ReportRow } from './report-layouts.js';
import { type FreshReport, type ReportState, readReportStates, readRows } from './report-store.js';

/** A digest of all that the stored directory was built from. Its row is also the writers' lock. */
const STAMP = 'ccadb_stamp';
const OWN_NAMES = 'ca_names';
const COLUMNS = ['identity', 'name_sha256', 'digest', 'public_key', 'facts', 'crls'] as const;
const ROWS_PER_STEP = 512;

export interface DirectoryChange {
  /** The sources that are wanted, in order. Absent, the stored ones stay as they are. */
  listed?: readonly string[];
  fresh?: readonly FreshReport[];
  /** The operator's names. Absent, the stored ones stay. */
  names?: CuratedNames;
}

type Report = FreshReport | ReportState;
type Entry = Tables['ccadb_issuers'];

/** Resolves to whether anything changed. The work is done before the transaction, and again if another writer won. */
export async function updateDirectory(
  database: Database,
  change: DirectoryChange,
  signal?: AbortSignal,
): Promise<boolean> {
  const { queries } = database;
  for (;;) {
    const oldStamp = (await readProperty(queries, STAMP)) ?? stampOf([], NO_NAMES);
    const stored = await readReportStates(queries);
    const storedNames = await readProperty(queries, OWN_NAMES);
    const names: CuratedNames = change.names ?? (storedNames ? JSON.parse(storedNames) : NO_NAMES);
    const reports = arrange(stored, change);
    const stamp = stampOf(reports, names);
    if (stamp === oldStamp) return false;

    const rows: ReportRow[][] = [];
    for (const report of reports) rows.push(await readRows(queries, report));
    const difference = await compare(queries, await buildDirectory(rows, names));
    signal?.throwIfAborted();
    const isCommitted = await database.transaction(async (transaction) => {
      if ((await lockStamp(transaction, oldStamp)) !== oldStamp) return false;
      await writeReports(transaction, stored, reports);
      await writeEntries(database, transaction, difference);
      await writeProperty(transaction, OWN_NAMES, JSON.stringify(names));
      await writeProperty(transaction, STAMP, stamp);
      return true;
    });
    if (isCommitted) return true;
  }
}

/** Sources that are no longer listed stay, below all others, until every listed one has a copy. */
function arrange(stored: readonly ReportState[], { listed, fresh = [] }: DirectoryChange): readonly Report[] {
  if (!listed) return stored;
  const copies = new Map([...stored, ...fresh].map((report) => [report.source, report]));
  const wanted = listed.flatMap((source) => copies.get(source) ?? []);
  return wanted.length === listed.length
    ? wanted
    : [...stored.filter(({ source }) => !listed.includes(source)), ...wanted];
}

/** It covers the shipped names, so that those of a new release take effect though no report has changed. */
function stampOf(reports: readonly Report[], names: CuratedNames): string {
  return sha256Hex(
    JSON.stringify([reports.map(({ source, rows_sha256 }) => [source, rows_sha256]), names, SHIPPED_NAMES]),
  );
}

async function lockStamp(transaction: Queries, initial: string): Promise<string> {
  const { value } = await transaction
    .insertInto('properties')
    .values({ name: STAMP, value: initial })
    .onConflict((conflict) => conflict.column('name').doUpdateSet((row) => ({ value: row.ref('properties.value') })))
    .returning('value')
    .executeTakeFirstOrThrow();
  return value;
}

async function writeReports(
  transaction: Queries,
  stored: readonly ReportState[],
  reports: readonly Report[],
): Promise<void> {
  for (const { source } of stored.filter((state) => !reports.includes(state))) {
    await transaction.deleteFrom('ccadb_reports').where('source', '=', source).execute();
  }
  for (const [position, report] of reports.entries()) {
    if ('content' in report) {
      await transaction
        .insertInto('ccadb_reports')
        .values({ ...report, position })
        .execute();
    } else if (report.position !== position) {
      await transaction.updateTable('ccadb_reports').set({ position }).where('source', '=', report.source).execute();
    }
    await yieldToOthers();
  }
}

interface Difference {
  written: Entry[];
  removed: Buffer[];
}

async function compare(queries: Queries, entries: readonly Entry[]): Promise<Difference> {
  const digests = new Map<string, string>();
  for (let after: Buffer | undefined = Buffer.of(0); after; await yieldToOthers()) {
    const page: Pick<Entry, 'identity' | 'digest'>[] = await queries
      .selectFrom('ccadb_issuers')
      .select(['identity', 'digest'])
      .where('identity', '>', after)
      .orderBy('identity')
      .limit(ROWS_PER_STEP)
      .execute();
    for (const { identity, digest } of page) digests.set(identity.toString('hex'), digest);
    after = page.at(-1)?.identity;
  }
  const written = entries.filter(({ identity, digest }) => {
    const key = identity.toString('hex');
    const stored = digests.get(key);
    digests.delete(key);
    return stored !== digest;
  });
  return { written, removed: [...digests.keys()].map((key) => Buffer.from(key, 'hex')) };
}

async function writeEntries(database: Database, transaction: Queries, { written, removed }: Difference): Promise<void> {
  for (let at = 0; at < removed.length; at += ROWS_PER_STEP, await yieldToOthers()) {
    await transaction
      .deleteFrom('ccadb_issuers')
      .where('identity', 'in', removed.slice(at, at + ROWS_PER_STEP))
      .execute();
  }
  const replace =
    'on conflict (identity) do update set digest = excluded.digest, facts = excluded.facts, crls = excluded.crls';
  for (let at = 0; at < written.length; at += ROWS_PER_STEP, await yieldToOthers()) {
    const values = written.slice(at, at + ROWS_PER_STEP).flatMap((entry) => COLUMNS.map((column) => entry[column]));
    await database.insertMany(transaction, 'ccadb_issuers', COLUMNS, values, replace);
  }
}
