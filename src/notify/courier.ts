// Empties the outbox: one job for each channel sends its messages in order.
import type { Reporter } from '../core/reporter.js';
import { plural } from '../core/units.js';
import { type JobHandler, type RunningJob, scheduleJobs } from '../db/jobs.js';
import type { Channel } from './channels.js';
import { DELIVERY_JOB, deliveryJob } from './locks.js';
import { recordFailure, recordSuccess } from './outcomes.js';
import { asideUntil, firstWaiting, formParcel, loadParcel, type Waiting, type WaitingParcel } from './parcels.js';
import { MAX_DIGEST, nextSendAt } from './schedule.js';
import { attempt, type SenderContext } from './sender.js';

export interface CourierContext extends SenderContext {
  reporter: Reporter;
  /** The process is about to end, so nothing waits for a digest or a backoff, and a failing channel gets one try. */
  draining?: boolean;
}

/** After so many sends or so long, a channel goes to the back of the queue of jobs. */
const SENDS_PER_TURN = 100;
const TURN_LENGTH = 5000;

export class Courier implements JobHandler {
  readonly kind = DELIVERY_JOB;
  private readonly context: CourierContext;
  private readonly failedInDrain = new Set<number>();

  constructor(context: CourierContext) {
    this.context = context;
  }

  async run(job: RunningJob): Promise<number | undefined> {
    const { database, clock } = this.context;
    const id = Number(job.key);
    const began = performance.now();
    for (let sends = 0; sends < SENDS_PER_TURN && performance.now() - began < TURN_LENGTH; sends++) {
      job.signal.throwIfAborted();
      // This drain is done with the job, and the next one tries at once.
      if (this.failedInDrain.has(id)) return clock();
      const channels = database.queries.selectFrom('channels').selectAll().where('removed_at', 'is', null);
      const channel = await channels.where('id', '=', id).executeTakeFirst();
      if (!channel) return undefined;
      const waiting = await firstWaiting(database.queries, channel, clock());
      if (!waiting) return asideUntil(database.queries, channel);
      const readyAt = this.readyAt(channel, waiting);
      if (readyAt > clock()) return readyAt;
      const parcel = waiting.parcel ?? (await formParcel(database, job, waiting.ids));
      await this.deliver(job, channel, await loadParcel(database.queries, channel, parcel));
    }
    // Unlike a time that is returned, this holds in a drain too.
    await scheduleJobs(database.queries, [deliveryJob(id, clock())]);
    return undefined;
  }

  private readyAt({ quiet_until, retry_at, rested_at }: Channel, { parcel, ids }: Waiting): number {
    if (this.context.draining) return quiet_until;
    const mayGrow = parcel === null && ids.length < MAX_DIGEST;
    return Math.max(quiet_until, retry_at, mayGrow ? nextSendAt(rested_at) : 0);
  }

  /** A crash between the send and its record repeats the parcel, under the same id. */
  private async deliver(job: RunningJob, channel: Channel, parcel: WaitingParcel): Promise<void> {
    const { database, clock, reporter, draining } = this.context;
    const failure = await attempt(this.context, channel, parcel, job.signal);
    const givenUp = await database.transaction(async (transaction) => {
      await job.fence(transaction);
      if (failure) return recordFailure(transaction, channel, parcel, failure, clock());
      await recordSuccess(transaction, channel, parcel, clock());
      return 0;
    });

    const name = `channel ${channel.id} (${channel.kind})`;
    if (!failure) {
      if (channel.last_error !== null) reporter.info(`Delivery to ${name} works again.`);
    } else if (givenUp > 0) {
      const remedy = `\`certwright channel retry --channel ${channel.id}\` queues what was given up again`;
      reporter.warn(`gave up ${plural(givenUp, 'message')} for ${name}: ${failure.forOperator}; ${remedy}`);
    } else if (draining || failure.message !== channel.last_error) {
      reporter.warn(`cannot deliver to ${name}: ${failure.forOperator}; the message is kept and will be retried`);
    }
    if (draining && failure && failure.fault !== 'message') this.failedInDrain.add(channel.id);
  }
}
