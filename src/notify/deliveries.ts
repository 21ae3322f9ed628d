// The record of what was sent where: listing it, retrying from it and pruning it.
import type { Selectable, SelectQueryBuilder } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { formatTime } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { deliveryJob, lockAccounts } from './locks.js';
import type { Wording } from './message.js';
import { KEEP_FINISHED } from './schedule.js';
import type { ChannelKind, DeliveryStatus } from './tables.js';

export const PAGE_SIZE = 100;
const PRUNED_AT_ONCE = 1000;

export interface DeliveryJson {
  id: string;
  channel_id: string;
  channel_kind: ChannelKind;
  type: string;
  key: string;
  summary: string;
  status: DeliveryStatus;
  attempts: number;
  /** For one that waits behind a failing delivery, that one's error. */
  last_error: string | null;
  /** The `webhook-id`, or the first part of the Message-ID. The members of a digest share it. */
  message_id: string | null;
  created_at: string;
  delivered_at: string | null;
}

type DeliveryRow = Selectable<Tables['deliveries']> &
  Pick<Tables['messages'], 'key' | 'type' | 'wording' | 'created_at'> & {
    kind: ChannelKind;
    channel_error: string | null;
  };

export function selectDeliveries(
  queries: Queries,
): SelectQueryBuilder<Tables, 'deliveries' | 'messages' | 'channels', DeliveryRow> {
  return queries
    .selectFrom('deliveries')
    .innerJoin('messages', 'messages.id', 'deliveries.message')
    .innerJoin('channels', 'channels.id', 'deliveries.channel')
    .selectAll('deliveries')
    .select(['key', 'type', 'wording', 'messages.created_at', 'kind', 'channels.last_error as channel_error'])
    .orderBy('deliveries.id');
}

export function deliveryJson(row: DeliveryRow): DeliveryJson {
  const { status, finished_at } = row;
  return {
    id: String(row.id),
    channel_id: String(row.channel),
    channel_kind: row.kind,
    type: row.type,
    key: row.key,
    summary: (JSON.parse(row.wording) as Wording).summary,
    status,
    attempts: row.attempts,
    last_error: row.last_error ?? (status === 'pending' ? row.channel_error : null),
    message_id: row.parcel,
    created_at: formatTime(row.created_at),
    delivered_at: status === 'delivered' && finished_at !== null ? formatTime(finished_at) : null,
  };
}

export interface DeliveryFilter {
  /** The last id that was seen, in the order asked for. */
  after?: number;
  newestFirst?: boolean;
  channel?: number;
  status?: DeliveryStatus;
}

/** One page. */
export async function listDeliveries(
  queries: Queries,
  account: number,
  { after, newestFirst, channel, status }: DeliveryFilter = {},
): Promise<DeliveryJson[]> {
  let query = selectDeliveries(queries).where('deliveries.account', '=', account);
  if (newestFirst) query = query.clearOrderBy().orderBy('deliveries.id', 'desc');
  if (after) query = query.where('deliveries.id', newestFirst ? '<' : '>', after);
  if (channel !== undefined) query = query.where('channel', '=', channel);
  if (status !== undefined) query = query.where('status', '=', status);
  return (await query.limit(PAGE_SIZE).execute()).map(deliveryJson);
}

async function findDelivery(queries: Queries, account: number, id: number): Promise<DeliveryRow> {
  const query = selectDeliveries(queries).where('deliveries.account', '=', account).where('deliveries.id', '=', id);
  const row = await query.executeTakeFirst();
  if (!row) throw new CertwrightError('not_found', `there is no delivery with the id ${id}`);
  return row;
}

export const getDelivery = async (queries: Queries, account: number, id: number): Promise<DeliveryJson> =>
  deliveryJson(await findDelivery(queries, account, id));

/** Queues a failed delivery again, with the rest of its digest, or cuts short a pending one's backoff. */
export function retryDelivery(database: Database, account: number, id: number, now: number): Promise<DeliveryJson> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    const { status, channel, parcel } = await findDelivery(transaction, account, id);
    if (status === 'delivered') throw new CertwrightError('not_retryable', `delivery ${id} has been delivered`);
    if (!(await wakeChannel(transaction, channel, now))) {
      throw new CertwrightError('not_retryable', `the channel of delivery ${id} has been removed`);
    }
    await requeue(transaction, parcel === null ? ['id', id] : ['parcel', parcel], now);
    return getDelivery(transaction, account, id);
  });
}

/** Ends a channel's backoff, but not a wait that its receiver asked for. False if the channel has been removed. */
export async function wakeChannel(transaction: Queries, channel: number, now: number): Promise<boolean> {
  await scheduleJobs(transaction, [deliveryJob(channel, now)]);
  const update = transaction.updateTable('channels').set({ retry_at: 0 }).where('id', '=', channel);
  return (await update.where('removed_at', 'is', null).executeTakeFirstOrThrow()).numUpdatedRows > 0n;
}

/** Starts the undelivered ones among these afresh. Resolves to how many there are. */
export async function requeue(
  transaction: Queries,
  [column, value]: ['id' | 'channel', number] | ['parcel', string],
  now: number,
): Promise<number> {
  const { numUpdatedRows } = await transaction
    .updateTable('deliveries')
    .set({ status: 'pending', queued_at: now, aside_until: 0, finished_at: null })
    .where(column, '=', value)
    .where('status', 'in', ['pending', 'failed'])
    .executeTakeFirstOrThrow();
  return Number(numUpdatedRows);
}

/** Deletes what was delivered or given up long ago, and each message with its last delivery. */
export async function pruneDeliveries(database: Database, now: number, signal: AbortSignal): Promise<void> {
  for (let more = true; more; signal.throwIfAborted()) {
    more = await database.transaction(async (transaction) => {
      const old = transaction
        .selectFrom('deliveries')
        .select('id')
        .where('finished_at', '<', now - KEEP_FINISHED)
        // SQLite would give the highest id out again.
        .where('id', '<', (query) => query.selectFrom('deliveries').select((row) => row.fn.max('id').as('id')))
        .limit(PRUNED_AT_ONCE);
      const pruned = await transaction
        .deleteFrom('deliveries')
        .where('id', 'in', old)
        // PostgreSQL checks this again if the row is being retried meanwhile.
        .where('status', '!=', 'pending')
        .returning('message')
        .execute();
      const messages = pruned.map(({ message }) => message);
      await transaction
        .deleteFrom('messages')
        .where(database.isAnyOf('id', messages))
        .where(({ not, exists, selectFrom }) =>
          not(exists(selectFrom('deliveries').select('id').whereRef('message', '=', 'messages.id'))),
        )
        .execute();
      return pruned.length === PRUNED_AT_ONCE;
    });
  }
}
