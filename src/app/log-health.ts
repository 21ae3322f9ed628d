// How the reading of the logs is going.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { formatTime } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { countMalformed } from '../issuances/inventory.js';
import { lagOf, listActivity, recentRates, SPANS, type Span } from '../logs/log-activity.js';
import { countEvidence, listLogs } from '../logs/log-status.js';
import { type LogStatusJson, logStatusJson } from './status.js';

export interface LogHealthJson extends LogStatusJson {
  lag: number | null;
  rate: number | null;
}

export interface ActivityJson {
  from: string;
  to: string;
  step_seconds: number;
  points: { time: string; rate: number; lag: number }[];
}

const rounded = (rate: number): number => Math.round(rate * 1000) / 1000;

/** An error's message may name the operator's proxy, so only the operator gets it. */
export async function listLogHealth(queries: Queries, now: number, isOperator: boolean): Promise<LogHealthJson[]> {
  const [logs, lies, malformed, rates] = await Promise.all([
    listLogs(queries),
    countEvidence(queries),
    countMalformed(queries),
    recentRates(queries, now),
  ]);
  return logs.map((log) => {
    const status = logStatusJson(isOperator ? log : { ...log, error_message: null }, { lies, malformed }, now);
    const rate = rates.get(log.id);
    return { ...status, lag: lagOf(log), rate: rate === undefined ? null : rounded(rate) };
  });
}

export async function presentActivity(
  queries: Queries,
  span: Span,
  logId: string | undefined,
  now: number,
): Promise<ActivityJson> {
  // An unescaped plus sign arrives as a space, which base64 never holds.
  const wanted = logId?.replaceAll(' ', '+');
  const log = wanted === undefined ? undefined : (await listLogs(queries)).find(({ log_id }) => log_id === wanted);
  if (wanted !== undefined && !log) {
    throw new CertwrightError('not_found', `there is no log with the id ${quote(wanted)}`, { field: 'log_id' });
  }
  const points = await listActivity(queries, span, log?.id, now);
  return {
    from: formatTime(now - SPANS[span].length),
    to: formatTime(now),
    step_seconds: SPANS[span].step / 1000,
    points: points.map(({ at, rate, lag }) => ({ time: formatTime(at), rate: rounded(rate), lag })),
  };
}
