// Every TXT value is a row and a job before it is a record, so it is removed whatever happens to the process.
import type { Selectable } from 'kysely';
import { CertwrightError } from '../../core/errors.js';
import { DAY } from '../../core/time.js';
import type { Database, Queries, Tables } from '../../db/database.js';
import { type JobRequest, scheduleJobs } from '../../db/jobs.js';
import { lockAccounts } from '../../notify/locks.js';
import type { Zone } from '../provider.js';
import { dropSpentCredentials, type Integration, integrationWithId } from './store.js';

export type Published = Selectable<Tables['dns_published']>;

export interface Publication {
  integration: Integration;
  zone: Zone;
  name: string;
  value: string;
  holder: string;
}

export const CLEANUP_JOB = 'dns-cleanup';
/** For a holder that is never released. No CA keeps a challenge open for longer. */
export const LONGEST_HOLD = 10 * DAY;

const cleanupJob = ({ id, integration }: Pick<Published, 'id' | 'integration'>, at: number): JobRequest => ({
  kind: CLEANUP_JOB,
  key: String(id),
  lane: `dns integration ${integration}`,
  party: `dns integration ${integration}`,
  at,
});

type Identity = Pick<Published, 'integration' | 'holder' | 'zone_name' | 'zone_id' | 'name' | 'value'>;

function identityOf({ integration, holder, zone, name, value }: Publication): Identity {
  return { integration: integration.id, holder, zone_name: zone.name, zone_id: zone.id, name, value };
}

/** When the value became ready for a CA, if it did and has been held ever since. */
export async function readySince(queries: Queries, publication: Publication, now: number): Promise<number | undefined> {
  const same = queries.selectFrom('dns_published').where((row) => row.and(identityOf(publication)));
  return (await same.select('ready_at').where('held_until', '>', now).executeTakeFirst())?.ready_at ?? undefined;
}

/** Call it with the zone locked. It is new if the value cannot be in the zone for this holder yet. */
export function recordPublication(
  database: Database,
  publication: Publication,
  now: number,
): Promise<{ id: number; isNew: boolean }> {
  const { id: integration, account } = publication.integration;
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    if ((await integrationWithId(transaction, integration)).removed_at !== null) {
      throw new CertwrightError('not_found', 'it has been removed');
    }
    const identity = identityOf(publication);
    const ready_at = (await readySince(transaction, publication, now)) ?? null;
    const state = { held_until: now + LONGEST_HOLD, ready_at, gone_at: null };
    const same = transaction.selectFrom('dns_published').where((row) => row.and(identity));
    const before = await same.select('gone_at').executeTakeFirst();
    const again = transaction.updateTable('dns_published').set(state).returning('id');
    const known = await again.where((row) => row.and(identity)).executeTakeFirst();
    if (known) return { id: known.id, isNew: before?.gone_at !== null };
    const insert = transaction.insertInto('dns_published').values({ ...identity, ...state });
    const { id } = await insert.returning('id').executeTakeFirstOrThrow();
    await scheduleJobs(transaction, [cleanupJob({ id, integration }, state.held_until)]);
    return { id, isNew: true };
  });
}

/**
 * Call it once the value is live. A CA that looked up another value at this name before then may remember the set
 * without ours, so ours is ready only when `cacheTime` has passed. A holder's own values that were published at the
 * same time do not count, since it asks for no validation until all are ready.
 */
export async function markReady(
  queries: Queries,
  publication: Publication,
  times: { began: number; now: number; cacheTime: number },
): Promise<number> {
  const { began, now, cacheTime } = times;
  const { zone_name, zone_id, name, value, holder } = identityOf(publication);
  const others = await queries
    .selectFrom('dns_published')
    .select(['holder', 'ready_at', 'gone_at'])
    .where((row) => row.and({ zone_name, zone_id, name }))
    .where('value', '!=', value)
    .where('ready_at', '<=', now)
    .execute();
  const lookedUp = others.filter((other) => other.holder !== holder || (other.ready_at as number) < began);
  const ready_at = Math.max(now, ...lookedUp.map(({ gone_at }) => (gone_at ?? now) + cacheTime));
  const own = queries.updateTable('dns_published').where((row) => row.and(identityOf(publication)));
  await own.set({ ready_at }).execute();
  return ready_at;
}

/** Call it with the zone locked, once the value is known not to be there. */
export function markGone(database: Database, integration: Integration, id: number, now: number): Promise<void> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [integration.account]);
    await transaction.updateTable('dns_published').set({ held_until: 0, gone_at: now }).where('id', '=', id).execute();
    await dropSpentCredentials(transaction, integration.id);
  });
}

/** Resolves to how many values are now to be removed. */
export async function releasePublications(
  transaction: Queries,
  whose: { holder: string } | { integration: number },
  now: number,
): Promise<number> {
  const rows = await transaction
    .updateTable('dns_published')
    .set({ held_until: 0 })
    .where((row) => row.and(whose))
    .where('gone_at', 'is', null)
    .returning(['id', 'integration'])
    .execute();
  await scheduleJobs(
    transaction,
    rows.map((row) => cleanupJob(row, now)),
  );
  return rows.length;
}
