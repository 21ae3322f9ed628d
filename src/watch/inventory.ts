// A watch's issuances with their verdicts.
import { formatTime } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { DomainQuery } from '../issuances/search.js';
import type { Reason, Verdict } from './reasons.js';
import type { Watch } from './watch.js';
import './tables.js';

export interface VerdictJson {
  verdict: Verdict;
  reason: Reason;
  explanation: string;
  /** The name that decided it. */
  name: string;
  judged_at: string;
}

export function queryOf({ domain, includeSubdomains }: Watch, includeExpired: boolean): DomainQuery {
  return { domain, includeSubdomains, matchWildcards: true, includeExpired };
}

/** An account's verdicts by issuance id. One that has not been reached yet is absent. */
export async function verdictsOf(
  database: Database,
  account: number,
  ids: readonly number[],
): Promise<Map<number, VerdictJson>> {
  const rows = await database.queries
    .selectFrom('verdicts')
    .selectAll()
    .where(database.isAnyOf('issuance', ids))
    .where('account', '=', account)
    .execute();
  return new Map(
    rows.flatMap(({ issuance, verdict, reason, explanation, name, judged_at }) =>
      verdict && reason
        ? [
            [
              issuance,
              {
                verdict,
                reason,
                explanation: explanation ?? '',
                name: name ?? '',
                judged_at: formatTime(judged_at ?? 0),
              },
            ],
          ]
        : [],
    ),
  );
}
