// Records what came of an attempt. The caller has fenced the channel's job in the same transaction.
import { sql } from 'kysely';
import type { Queries } from '../db/database.js';
import type { Channel } from './channels.js';
import type { SendFailure } from './failure.js';
import type { WaitingParcel } from './parcels.js';
import {
  GIVE_UP_AFTER,
  isHopeless,
  LONGEST_RETRY_AFTER,
  restedAfterSend,
  retryDelay,
  SETUP_RETRY_DELAY,
} from './schedule.js';

const ONE_MORE = sql<number>`attempts + 1`;

export async function recordSuccess(
  transaction: Queries,
  channel: Channel,
  parcel: WaitingParcel,
  now: number,
): Promise<void> {
  const healthy = { failures: 0, failing_since: null, last_error: null, retry_at: 0 };
  await transaction
    .updateTable('channels')
    .set({ ...healthy, last_delivered_at: now, rested_at: restedAfterSend(channel.rested_at, now) })
    .where('id', '=', channel.id)
    .execute();
  await transaction
    .updateTable('deliveries')
    .set({ status: 'delivered', attempts: ONE_MORE, last_error: null, finished_at: now })
    .where('parcel', '=', parcel.id)
    .execute();
}

/** Resolves to how many deliveries were given up. */
export async function recordFailure(
  transaction: Queries,
  channel: Channel,
  parcel: WaitingParcel,
  { fault, retryAfter, message: last_error }: SendFailure,
  now: number,
): Promise<number> {
  const attempts = parcel.attempts + 1;
  const failures = channel.failures + 1;
  const failing_since = channel.failing_since ?? now;
  const changes = {
    receiver: { failures, failing_since, retry_at: now + retryDelay(failures) },
    message: { failures: 0, failing_since: null },
    setup: { failing_since: null, retry_at: now + SETUP_RETRY_DELAY },
  }[fault];
  await transaction
    .updateTable('channels')
    .set({ ...changes, last_error, quiet_until: now + Math.min(retryAfter, LONGEST_RETRY_AFTER) })
    .where('id', '=', channel.id)
    .execute();
  const deliveries = transaction.updateTable('deliveries');
  await deliveries
    .set({ attempts: ONE_MORE, last_error, aside_until: fault === 'message' ? now + retryDelay(attempts) : 0 })
    .where('parcel', '=', parcel.id)
    .execute();

  const isLost = {
    receiver: isHopeless(failures, Math.max(failing_since, parcel.queuedAt), now),
    message: isHopeless(attempts, parcel.queuedAt, now),
    setup: false,
  }[fault];
  if (!isLost) return 0;
  const giveUp = deliveries.set({ status: 'failed', last_error, finished_at: now }).where('status', '=', 'pending');
  // What has waited as long behind a dead receiver goes too, or the queue would grow for ever. A digest stays whole.
  const { numUpdatedRows } = await giveUp
    .where('channel', '=', channel.id)
    .where((row) => {
      const isThis = row('parcel', '=', parcel.id);
      const isOld = row.and([row('attempts', '=', 0), row('queued_at', '<=', now - GIVE_UP_AFTER)]);
      return fault === 'receiver' ? row.or([isThis, isOld]) : isThis;
    })
    .executeTakeFirstOrThrow();
  return Number(numUpdatedRows);
}
