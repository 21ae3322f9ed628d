import { formatTime } from '../core/time.js';
import type { Database } from '../db/database.js';
import { type Coverage, coverageOfScope, listScopes } from '../issuances/coverage.js';
import { countIssuances, countMalformed } from '../issuances/inventory.js';
import { countEvidence, hasMissingLists, isBehind, type LogStatus, listLogs } from '../logs/log-status.js';
import { countOpenAlerts } from '../watch/alerts.js';

export interface LogStatusJson {
  log_id: string;
  description: string;
  operator: string;
  protocol: string;
  url: string;
  followed: boolean;
  start_index: number | null;
  position: number | null;
  tree_size: number | null;
  read_through: string | null;
  behind: boolean;
  lies: number;
  malformed_entries: number;
  error: { code: string; message: string | null; time: string | null } | null;
}

export interface IndexStatus {
  issuances: number;
  open_alerts: number;
  scopes: { domain: string; coverage: Coverage }[];
  logs: LogStatusJson[];
}

const timeOrNull = (time: number | null): string | null => (time === null ? null : formatTime(time));

export async function readStatus({ queries }: Database, now: number): Promise<IndexStatus> {
  const [logs, lies, malformed] = await Promise.all([
    listLogs(queries),
    countEvidence(queries),
    countMalformed(queries),
  ]);
  const hasGaps = await hasMissingLists(queries);
  return {
    open_alerts: await countOpenAlerts(queries),
    issuances: await countIssuances(queries),
    scopes: (await listScopes(queries)).map((scope) => ({
      domain: scope.domain,
      coverage: coverageOfScope(scope, logs, hasGaps, now),
    })),
    logs: logs.map((log) => logStatusJson(log, { lies, malformed }, now)),
  };
}

/** The counts are by the id of the log. */
export function logStatusJson(
  log: LogStatus,
  { lies, malformed }: Record<'lies' | 'malformed', Map<number, number>>,
  now: number,
): LogStatusJson {
  return {
    log_id: log.log_id,
    description: log.description,
    operator: log.operator,
    protocol: log.protocol,
    url: log.url,
    followed: log.followed === 1,
    start_index: log.start_index,
    position: log.position,
    tree_size: log.head_size,
    read_through: timeOrNull(log.read_through),
    behind: log.followed === 1 && isBehind(log, now),
    lies: lies.get(log.id) ?? 0,
    malformed_entries: malformed.get(log.id) ?? 0,
    error:
      log.error_code === null
        ? null
        : { code: log.error_code, message: log.error_message, time: timeOrNull(log.error_at) },
  };
}
