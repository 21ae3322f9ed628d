// Each account's channels: adding, listing and removing them.
import type { Selectable } from 'kysely';
import { deleteSecret, type SecretStore } from '../accounts/secrets.js';
import { CertwrightError } from '../core/errors.js';
import { formatTime } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { cancelJob } from '../db/jobs.js';
import { requeue, wakeChannel } from './deliveries.js';
import { deliveryJob, lockAccounts } from './locks.js';
import { countChannels } from './outbox.js';
import type { ChannelKind } from './tables.js';
import { type CheckedChannel, secretUse } from './targets.js';

export const MAX_CHANNELS = 20;

export type Channel = Selectable<Tables['channels']>;

export interface ChannelJson {
  id: string;
  kind: ChannelKind;
  target: string;
  types: string[];
  created_at: string;
  pending: number;
  failed: number;
  last_error: string | null;
  last_delivered_at: string | null;
}

export function addChannel(
  database: Database,
  secrets: SecretStore,
  account: number,
  { kind, target, types, hidden }: CheckedChannel,
  now: number,
): Promise<Channel> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    if ((await countChannels(transaction, account)) >= MAX_CHANNELS) {
      throw new CertwrightError('too_many_channels', `an account may have ${MAX_CHANNELS} channels; remove one first`);
    }
    const secret = hidden ? await secrets.put(transaction, secretUse(account), JSON.stringify(hidden)) : null;
    return transaction
      .insertInto('channels')
      .values({ account, kind, target, secret, types: JSON.stringify(types), created_at: now })
      .returningAll()
      .executeTakeFirstOrThrow();
  });
}

export function listChannels(queries: Queries, account: number, after = 0): Promise<Channel[]> {
  const channels = queries.selectFrom('channels').selectAll().where('account', '=', account).where('id', '>', after);
  return channels.where('removed_at', 'is', null).orderBy('id').execute();
}

export async function findChannel(queries: Queries, account: number, id: number): Promise<Channel> {
  const channel = (await listChannels(queries, account)).find((candidate) => candidate.id === id);
  if (!channel) throw new CertwrightError('not_found', `there is no channel with the id ${id}`);
  return channel;
}

export async function channelJson(queries: Queries, channel: Channel): Promise<ChannelJson> {
  const counts = await queries
    .selectFrom('deliveries')
    .select((row) => ['status', row.fn.countAll<number>().as('count')])
    .where('channel', '=', channel.id)
    .where('status', 'in', ['pending', 'failed'])
    .groupBy('status')
    .execute();
  const { id, kind, target, last_error, last_delivered_at } = channel;
  return {
    id: String(id),
    kind,
    target,
    types: JSON.parse(channel.types),
    created_at: formatTime(channel.created_at),
    pending: counts.find(({ status }) => status === 'pending')?.count ?? 0,
    failed: counts.find(({ status }) => status === 'failed')?.count ?? 0,
    last_error,
    last_delivered_at: last_delivered_at === null ? null : formatTime(last_delivered_at),
  };
}

/** Its secret is deleted and its pending deliveries fail. Resolves to how many those were. */
export function removeChannel(database: Database, account: number, id: number, now: number): Promise<number> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    const { secret } = await findChannel(transaction, account, id);
    await cancelJob(transaction, deliveryJob(id, now));
    await transaction.updateTable('channels').set({ removed_at: now, secret: null }).where('id', '=', id).execute();
    if (secret !== null) await deleteSecret(transaction, secret);
    const { numUpdatedRows } = await transaction
      .updateTable('deliveries')
      .set({ status: 'failed', last_error: 'the channel was removed', finished_at: now })
      .where('channel', '=', id)
      .where('status', '=', 'pending')
      .executeTakeFirstOrThrow();
    return Number(numUpdatedRows);
  });
}

/** Queues again all that the channel gave up, and ends its backoff. Resolves to how many deliveries now wait. */
export function retryChannel(database: Database, account: number, id: number, now: number): Promise<number> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    await findChannel(transaction, account, id);
    await wakeChannel(transaction, id, now);
    return requeue(transaction, ['channel', id], now);
  });
}
