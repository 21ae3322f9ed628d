// Stores a verified CRL. It claims the list, writes the entries, moves the list's dates, and records the changes of
// status, in that order. Stopping at any point leaves what is true, and the next load completes it.
import { randomBytes, randomUUID } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { formatTime } from '../core/time.js';
import type { Queries, Tables } from '../db/database.js';
import type { RunningJob } from '../db/jobs.js';
import { type Crl, type CrlFault, crlFault } from '../pki/crl/crl.js';
import { freshUntil } from '../pki/crl/rules.js';
import type { SortedEntries } from '../pki/crl/sorted-entries.js';
import { type EntryChanges, writeEntries } from './crl-entry-store.js';
import { issuerTransaction, keyOf } from './crl-tables.js';
import { type ChangeContext, reviewOrphans, reviewRecorded, reviewSerials } from './revocation-changes.js';

export type Source = Tables['crl_sources'];
export type List = Tables['crl_lists'];

export interface Load {
  /** Undefined if the CRL was refused. */
  listId: string | undefined;
  faults: CrlFault[];
}

/** A CRL that names no URL may be a shard that does not say so, and therefore shares its list with no other URL. */
export function scopeKeyOf({ issuer, url }: Source, { scope }: Crl): string {
  return keyOf(issuer, JSON.stringify([scope.only, scope.urls ? scope.urls.toSorted() : url]));
}

export function wentBack(crl: Crl, thisUpdate: number, number: string | null): CrlFault {
  const describe = (time: number, value: unknown): string => `${formatTime(time)}, number ${value ?? 'none'}`;
  const [served, held] = [describe(crl.thisUpdate, crl.number), describe(thisUpdate, number)];
  return crlFault('went_back', `it is older (${served}) than one that was served before (${held})`);
}

/** Throws `lease_lost` if the job is taken over, or if another machine begins to load the same list from a mirror. */
export async function loadCrl(
  context: ChangeContext,
  job: RunningJob,
  source: Source,
  crl: Crl,
  entries: SortedEntries,
): Promise<Load> {
  const { database, clock } = context;
  const loader = randomUUID();
  const digest = entries.digest();
  const before = await issuerTransaction(database, source.issuer, async (transaction) => {
    await job.fence(transaction);
    return claimList(transaction, source, crl, loader);
  });
  if (isOlder(crl, before)) {
    return { listId: undefined, faults: [wentBack(crl, before.newest_update, before.newest_number)] };
  }
  const listId = before.id;
  const change = async (queries: Queries, values: Partial<List>): Promise<void> => {
    job.signal.throwIfAborted();
    const mine = queries.updateTable('crl_lists').set(values).where('id', '=', listId).where('loader', '=', loader);
    if ((await mine.executeTakeFirstOrThrow()).numUpdatedRows > 0n) return;
    throw new CertwrightError('lease_lost', 'another worker is loading the same CRL');
  };

  // Only a CRL that is newer beyond doubt may take a revocation back.
  const order = compareNumbers(crl.number, before.number);
  const mayRemove = order > 0 || (order === 0 && crl.thisUpdate > before.this_update);
  const changes: EntryChanges =
    before.digest === digest
      ? { serials: [], absent: 0 }
      : await writeEntries(database, { listId, entries, mayRemove, guard: (queries) => change(queries, { loader }) });

  await issuerTransaction(database, source.issuer, async (transaction) => {
    await job.fence(transaction);
    await change(transaction, {
      this_update: crl.thisUpdate,
      next_update: crl.nextUpdate ?? null,
      fresh_until: freshUntil(crl),
      number: crl.number?.toString() ?? null,
      entry_count: crl.entryCount,
      checked_at: clock(),
    });
    await transaction.updateTable('crl_sources').set({ list: listId }).where('key', '=', source.key).execute();
  });

  // Until now, the entries of a list that was new, stale or left half done may have told nobody anything.
  const wasUnseen = before.digest === null || before.fresh_until < clock() || source.list !== listId;
  const mayHaveLostRemovals =
    before.fresh_until > 0 && (before.digest === null || (!changes.serials && changes.absent > 0));
  if (wasUnseen || !changes.serials) await reviewSerials(context, source.issuer, serialsOf(entries), job.signal);
  if (changes.serials && (!wasUnseen || changes.absent > 0)) {
    await reviewSerials(context, source.issuer, changes.serials, job.signal);
  }
  if (mayHaveLostRemovals) await reviewRecorded(context, source.issuer, job.signal);
  else await reviewOrphans(context, source.issuer, job.signal);
  // Rows that could not be removed make the list unlike any CRL.
  await change(database.queries, { digest: changes.absent > 0 && !mayRemove ? '' : digest });

  const fell = crlFault('number_fell', `its number fell from ${before.number} to ${crl.number}`);
  return { listId, faults: order < 0 ? [fell] : [] };
}

/** Makes this load the list's only writer, unless the CRL is an older one. Resolves to the list as it was. */
async function claimList(transaction: Queries, source: Source, crl: Crl, loader: string): Promise<List> {
  const scope_key = scopeKeyOf(source, crl);
  const claim = {
    newest_update: crl.thisUpdate,
    newest_number: crl.number?.toString() ?? null,
    loader,
    loader_source: source.key,
    digest: null,
  };
  const list = await transaction
    .selectFrom('crl_lists')
    .selectAll()
    .where('scope_key', '=', scope_key)
    .executeTakeFirst();
  if (list) {
    if (!isOlder(crl, list)) await transaction.updateTable('crl_lists').set(claim).where('id', '=', list.id).execute();
    return list;
  }
  const { urls, only = null } = crl.scope;
  const created: List = {
    ...{ id: randomBytes(6).toString('base64url'), issuer: source.issuer, scope_key },
    ...{ urls: urls ? JSON.stringify(urls) : null, only_for: only },
    ...{ this_update: 0, next_update: null, fresh_until: 0, number: null, entry_count: 0, checked_at: 0 },
    ...claim,
  };
  await transaction.insertInto('crl_lists').values(created).execute();
  const points = [...new Set(urls)].map((url) => ({ key: keyOf(source.issuer, url), list: created.id }));
  if (points.length > 0) await transaction.insertInto('crl_points').values(points).execute();
  return created;
}

/** The date decides, so that a CA that begins its numbers again is not shut out for ever. */
function isOlder(crl: Crl, { newest_update, newest_number }: List): boolean {
  return crl.thisUpdate === newest_update
    ? compareNumbers(crl.number, newest_number) < 0
    : crl.thisUpdate < newest_update;
}

function compareNumbers(number: bigint | undefined, stored: string | null): number {
  return number === undefined || stored === null ? 0 : Math.sign(Number(number - BigInt(stored)));
}

function* serialsOf(entries: SortedEntries): Generator<string> {
  for (let index = 0; index < entries.length; index++) yield entries.serialHex(index);
}
