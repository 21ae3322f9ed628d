// An account's watching, in a few figures.
import type { Queries } from '../db/database.js';
import './tables.js';

export interface WatchSurvey {
  watches: number;
  openAlerts: number;
  /** The issuances that last matched a watch, newest first. */
  latest: number[];
}

export async function surveyWatching(queries: Queries, account: number, limit: number): Promise<WatchSurvey> {
  const count = queries.fn.countAll<number>().as('count');
  const watches = await queries
    .selectFrom('watches')
    .select(count)
    .where('account', '=', account)
    .executeTakeFirstOrThrow();
  const alerts = await queries
    .selectFrom('alerts')
    .select(count)
    .where('account', '=', account)
    .where('acknowledged_at', 'is', null)
    .where('resolved_at', 'is', null)
    .executeTakeFirstOrThrow();
  const verdicts = queries.selectFrom('verdicts').select('issuance').where('account', '=', account);
  // Without a watch, the search would walk through every other account's rows to find none.
  const latest = watches.count > 0 ? await verdicts.orderBy('issuance', 'desc').limit(limit).execute() : [];
  return { watches: watches.count, openAlerts: alerts.count, latest: latest.map(({ issuance }) => issuance) };
}
