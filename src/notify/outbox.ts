// Where other parts leave messages, and learn what became of them. `courier.ts` sends what is written here.
import type { Database, Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { type DeliveryJson, deliveryJson, selectDeliveries } from './deliveries.js';
import { deliveryJob, lockAccounts } from './locks.js';
import { type Message, newParcelId, takesType, type Wording } from './message.js';
import { foldsBursts } from './schedule.js';

export type { DeliveryJson, Message };

const MESSAGES_PER_INSERT = 256;
const DELIVERY_COLUMNS = ['account', 'channel', 'message', 'status', 'parcel', 'queued_at'] as const;

/** Call inside the transaction that causes the messages. One that no channel takes is not kept. */
export async function queueMessages(
  database: Database,
  transaction: Queries,
  messages: readonly Message[],
  now: number,
): Promise<void> {
  if (messages.length === 0) return;
  const accounts = [...new Set(messages.map(({ account }) => account))];
  await lockAccounts(database, transaction, accounts);
  const channels = await transaction
    .selectFrom('channels')
    .select(['id', 'account', 'kind', 'types'])
    .where(database.isAnyOf('account', accounts))
    .where('removed_at', 'is', null)
    .orderBy('id')
    .execute();
  const byAccount = new Map<number, typeof channels>(accounts.map((account) => [account, []]));
  for (const channel of channels) byAccount.get(channel.account)?.push(channel);
  const takersOf = ({ account, type }: Pick<Message, 'account' | 'type'>): typeof channels =>
    (byAccount.get(account) ?? []).filter(({ types }) => takesType(JSON.parse(types), type));

  const wanted = messages.filter((message) => takersOf(message).length > 0);
  const woken = new Set<number>();
  for (let at = 0; at < wanted.length; at += MESSAGES_PER_INSERT) {
    const rows = wanted.slice(at, at + MESSAGES_PER_INSERT).map(({ account, key, type, data, ...rest }) => {
      const wording: Wording = { summary: rest.summary, details: rest.details, multiline: rest.multiline };
      return { account, key, type, wording: JSON.stringify(wording), data: JSON.stringify(data), created_at: now };
    });
    const added = await transaction
      .insertInto('messages')
      .values(rows)
      .onConflict((conflict) => conflict.doNothing())
      .returning(['id', 'account', 'type'])
      .execute();
    const values = added
      .sort((a, b) => a.id - b.id)
      .flatMap((message) =>
        takersOf(message).flatMap(({ id, kind }) => {
          woken.add(id);
          return [message.account, id, message.id, 'pending', foldsBursts(kind) ? null : newParcelId(), now];
        }),
      );
    await database.insertMany(transaction, 'deliveries', DELIVERY_COLUMNS, values);
  }
  await scheduleJobs(
    transaction,
    [...woken].map((channel) => deliveryJob(channel, now)),
  );
}

/** Each message's deliveries, one for each channel. Every key has an entry, which is empty if no channel took it. */
export async function deliveriesOf(
  database: Database,
  account: number,
  keys: readonly string[],
): Promise<Map<string, DeliveryJson[]>> {
  const found = new Map<string, DeliveryJson[]>(keys.map((key) => [key, []]));
  if (keys.length === 0) return found;
  const rows = await selectDeliveries(database.queries)
    .where('messages.account', '=', account)
    .where(database.isAnyOf('messages.key', keys))
    .execute();
  for (const row of rows) found.get(row.key)?.push(deliveryJson(row));
  return found;
}

export async function countChannels(queries: Queries, account: number): Promise<number> {
  const channels = queries.selectFrom('channels').select('id').where('account', '=', account);
  return (await channels.where('removed_at', 'is', null).execute()).length;
}
