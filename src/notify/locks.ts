// What keeps writers apart. Each takes the account first, then the channel's job, and only then changes other rows.
import type { Database, Queries } from '../db/database.js';
import type { JobRequest } from '../db/jobs.js';

export const DELIVERY_JOB = 'deliver';

/** One job for each channel keeps its messages in order, and a lane of its own keeps it from holding up others. */
export const deliveryJob = (channel: number, at: number): JobRequest => ({
  kind: DELIVERY_JOB,
  key: String(channel),
  lane: `channel ${channel}`,
  at,
});

/** Until the transaction ends, nobody else queues for these accounts or changes their channels. */
export async function lockAccounts(database: Database, transaction: Queries, accounts: number[]): Promise<void> {
  // SQLite has one writer at a time.
  if (database.engine === 'sqlite') return;
  const rows = transaction.selectFrom('accounts').select('id').where(database.isAnyOf('id', accounts));
  await rows.orderBy('id').forNoKeyUpdate().execute();
}
