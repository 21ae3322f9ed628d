// What needs an account's attention now. It reads what is stored, and never waits on the network.
import { type ConcernJson, surveyCertificates } from '../certs/attention.js';
import { formatTime } from '../core/time.js';
import type { Database } from '../db/database.js';
import { issuancesWithIds } from '../issuances/feed.js';
import { countIssuances } from '../issuances/inventory.js';
import type { Expansion } from '../issuances/issuance-json.js';
import { hasMissingLists } from '../logs/log-status.js';
import { listChannels } from '../notify/channels.js';
import { listTroubles } from '../troubles/troubles.js';
import { type DeliveredAlertJson, listAlerts } from '../watch/alerts.js';
import { surveyWatching } from '../watch/survey.js';
import { hasWork } from './beginning.js';
import { type JudgedIssuanceJson, presentResults } from './catalog.js';
import { type LogHealthJson, listLogHealth } from './log-health.js';
import type { Settings } from './settings.js';

export const SHOWN = { alerts: 5, certificates: 20, issuances: 5 };
const EXPANDED = new Set<Expansion>(['dns_names', 'issuer', 'revocation']);

export interface OverviewJson {
  watches: number;
  issuances: number;
  alerts: { open: number; newest: DeliveredAlertJson[] };
  certificates: { active: number; concerning: number; concerns: ConcernJson[] };
  channels: { total: number; failing: { id: string; target: string; error: string }[] };
  logs: { idle: boolean; lists_missing: boolean; followed: number; troubled: LogHealthJson[] };
  failing_sources: { summary: string; cause: string; since: string }[];
  latest: JudgedIssuanceJson[];
}

export async function readOverview(
  { database, settings }: { database: Database; settings: Settings },
  { account, isOperator }: { account: number; isOperator: boolean },
  now: number,
): Promise<OverviewJson> {
  const { queries } = database;
  const { watches, openAlerts, latest } = await surveyWatching(queries, account, SHOWN.issuances);
  const { active, concerns } = await surveyCertificates(queries, account, now);
  const channels = await listChannels(queries, account);
  const logs = (await listLogHealth(queries, now, isOperator)).filter((log) => log.followed);
  // With nothing watched nothing is downloaded, so falling behind is no fault.
  const idle = !(await hasWork(settings, queries));
  const troubles = isOperator && !idle ? await listTroubles(queries) : [];
  const issuances = (await issuancesWithIds(database, latest)).toSorted((a, b) => b.id - a.id);
  return {
    watches,
    issuances: await countIssuances(queries),
    alerts: {
      open: openAlerts,
      newest: await listAlerts(database, account, { status: 'open', after: 0, newestFirst: true, limit: SHOWN.alerts }),
    },
    certificates: { active, concerning: concerns.length, concerns: concerns.slice(0, SHOWN.certificates) },
    channels: {
      total: channels.length,
      failing: channels.flatMap(({ id, target, last_error: error }) =>
        error ? [{ id: String(id), target, error }] : [],
      ),
    },
    logs: {
      idle,
      lists_missing: !idle && (await hasMissingLists(queries)),
      followed: logs.length,
      troubled: idle ? [] : logs.filter(({ behind, error }) => behind || error),
    },
    failing_sources: troubles
      .filter(({ type }) => type === 'source_failing')
      .map(({ summary, cause, since }) => ({ summary, cause, since: formatTime(since) })),
    latest: await presentResults(database, account, issuances, EXPANDED, now),
  };
}
