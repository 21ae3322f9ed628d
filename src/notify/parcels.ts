// Chooses what a channel sends next. Only the holder of the channel's job calls this.
import type { Database, Queries } from '../db/database.js';
import type { RunningJob } from '../db/jobs.js';
import type { Channel } from './channels.js';
import { newParcelId, type Parcel, type QueuedMessage, type Wording } from './message.js';
import { foldsBursts, MAX_DIGEST } from './schedule.js';

export interface WaitingParcel extends Parcel {
  /** Before this one. */
  attempts: number;
  /** Of its newest member. */
  queuedAt: number;
}

export interface Waiting {
  /** The oldest deliveries that may go now: one that has its parcel, or up to a digest's worth that have none. */
  ids: number[];
  parcel: string | null;
}

export async function firstWaiting(queries: Queries, channel: Channel, now: number): Promise<Waiting | undefined> {
  const pending = queries
    .selectFrom('deliveries')
    .select(['id', 'parcel'])
    .where('channel', '=', channel.id)
    .where('status', '=', 'pending')
    .orderBy('id');
  const first = await pending.where('aside_until', '<=', now).limit(1).executeTakeFirst();
  if (!first) return undefined;
  const rows = first.parcel ? [first] : await pending.where('parcel', 'is', null).limit(MAX_DIGEST).execute();
  return { ids: rows.map(({ id }) => id), parcel: first.parcel };
}

/** When the first of the messages that stand aside returns. */
export async function asideUntil(queries: Queries, channel: Channel): Promise<number | undefined> {
  const { until } = await queries
    .selectFrom('deliveries')
    .select((row) => row.fn.min<number | null>('aside_until').as('until'))
    .where('channel', '=', channel.id)
    .where('status', '=', 'pending')
    .executeTakeFirstOrThrow();
  return until ?? undefined;
}

/** Commits a digest's membership before anything is sent, so that an attempt after a crash is the same message. */
export async function formParcel(database: Database, job: RunningJob, ids: number[]): Promise<string> {
  const parcel = newParcelId();
  await database.transaction(async (transaction) => {
    await job.fence(transaction);
    await transaction.updateTable('deliveries').set({ parcel }).where(database.isAnyOf('id', ids)).execute();
  });
  return parcel;
}

export async function loadParcel(queries: Queries, channel: Channel, id: string): Promise<WaitingParcel> {
  const rows = await queries
    .selectFrom('deliveries')
    .innerJoin('messages', 'messages.id', 'deliveries.message')
    .select(['key', 'type', 'wording', 'created_at', 'attempts', 'queued_at'])
    .$if(!foldsBursts(channel.kind), (query) => query.select('data'))
    .where('parcel', '=', id)
    .orderBy('deliveries.id')
    .execute();
  const messages = rows.map(({ key, type, wording, data = '{}', created_at }): QueuedMessage => {
    return { ...(JSON.parse(wording) as Wording), key, type, data: JSON.parse(data), createdAt: created_at };
  });
  return {
    id,
    messages: messages as Parcel['messages'],
    attempts: Math.max(...rows.map(({ attempts }) => attempts)),
    queuedAt: Math.max(...rows.map(({ queued_at }) => queued_at)),
  };
}
