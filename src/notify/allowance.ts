// Bounds how often an account can make us contact somebody. The counts are stored, so they hold across servers.
import { HOUR } from '../core/time.js';
import type { Database } from '../db/database.js';
import { lockAccounts } from './locks.js';

/** A new channel starts with a whole allowance of mails, so adding is bounded too. */
export const HOURLY_LIMITS = {
  'test-sends': 10,
  'new channels': 40,
  retries: 60,
  'approval mails': 60,
  'DNS access checks': 60,
  'new keys': 60,
  'CAA lookups': 600,
  'sandbox certificates': 600,
} as const;

export type LimitedAction = keyof typeof HOURLY_LIMITS;

/** Uses up one. Resolves to 0, or to how long the account must wait if it has none left. */
export function takeAllowance(
  database: Database,
  account: number,
  action: LimitedAction,
  now: number,
): Promise<number> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    const old = transaction.deleteFrom('channel_requests').where('account', '=', account);
    await old.where('at', '<=', now - HOUR).execute();
    const recent = transaction.selectFrom('channel_requests').select('at').where('account', '=', account);
    const times = (await recent.where('action', '=', action).execute()).map(({ at }) => at);
    if (times.length >= HOURLY_LIMITS[action]) return Math.min(...times) + HOUR - now;
    await transaction.insertInto('channel_requests').values({ account, action, at: now }).execute();
    return 0;
  });
}
