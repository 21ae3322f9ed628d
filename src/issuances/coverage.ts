// How much of the logs the index covers for a domain, so that an empty answer is not taken for "there are none".
import { formatTime } from '../core/time.js';
import { plural } from '../core/units.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { hasMissingLists, isBehind, type LogStatus, listLogs } from '../logs/log-status.js';
import { EVERYTHING, enclosingScopes, type Selection } from './selection.js';
import './tables.js';

export interface Coverage {
  /** `complete` needs every followed log read from its first entry, and none behind. */
  status: 'complete' | 'partial' | 'none';
  /** What was logged from this time on is covered. `start` stands for the logs' first entries. */
  since: number | 'start' | undefined;
  logs: number;
  behind: number;
  /** A history source has been read for the domain up to this time. What it gave is not proven. */
  historyThrough: number | undefined;
}

export type Scope = Tables['coverage'];

function oldest(scopes: readonly Scope[]): Scope | undefined {
  return scopes.toSorted((a, b) => b.from_first_entry - a.from_first_entry || a.since - b.since)[0];
}

export function listScopes(queries: Queries): Promise<Scope[]> {
  return queries.selectFrom('coverage').selectAll().orderBy('domain').execute();
}

/**
 * Call before reading any log with this selection. A domain that it leaves out gets a gap, and so loses its coverage.
 * Resolves to those domains. `isReading` says that entries may be on their way under an earlier selection.
 */
export function recordSelection(
  database: Database,
  selection: Selection,
  now: number,
  isReading: boolean,
): Promise<string[]> {
  return database.transaction(async (transaction) => {
    const before = new Map((await listScopes(transaction)).map((scope) => [scope.domain, scope]));
    const nothingRead = !isReading && (await listLogs(transaction)).every((log) => !log.position);
    const added = selection.scopes.flatMap((domain) => {
      if (before.has(domain)) return [];
      const wider =
        before.size > 0 ? oldest(enclosingScopes(domain).flatMap((scope) => before.get(scope) ?? [])) : undefined;
      return [domain, wider?.since ?? now, wider?.from_first_entry ?? (nothingRead ? 1 : 0)];
    });
    await database.insertMany(
      transaction,
      'coverage',
      ['domain', 'since', 'from_first_entry'],
      added,
      'on conflict do nothing',
    );
    // A domain that is now part of a wider scope keeps its row, and with it its longer history.
    const dropped = [...before.keys()].filter((domain) => !selection.includes(domain));
    await transaction.deleteFrom('coverage').where(database.isAnyOf('domain', dropped)).execute();
    return dropped;
  });
}

export async function coversEverything(queries: Queries): Promise<boolean> {
  return (await queries.selectFrom('coverage').select('domain').where('domain', '=', EVERYTHING).execute()).length > 0;
}

const EXPIRED_DISCARDED = 'expired issuances discarded';

/** From now on, no answer that should include expired issuances is complete. */
export async function noteExpiredDiscarded(queries: Queries): Promise<void> {
  if (!(await readProperty(queries, EXPIRED_DISCARDED))) await writeProperty(queries, EXPIRED_DISCARDED, 'yes');
}

export async function recordHistory(transaction: Queries, domain: string, through: number): Promise<void> {
  await transaction.updateTable('coverage').set({ history_through: through }).where('domain', '=', domain).execute();
}

/** Pass `EVERYTHING` for the coverage of the index as a whole. */
export async function coverageOf(
  database: Database,
  domain: string,
  now: number,
  withExpired = false,
): Promise<Coverage> {
  const scopes = await database.queries
    .selectFrom('coverage')
    .selectAll()
    .where(database.isAnyOf('domain', enclosingScopes(domain)))
    .execute();
  const historyThrough = Math.max(0, ...scopes.map((scope) => scope.history_through ?? 0)) || undefined;
  const { queries } = database;
  const hasGaps =
    (await hasMissingLists(queries)) || (withExpired && (await readProperty(queries, EXPIRED_DISCARDED)) !== undefined);
  return { ...coverageOfScope(oldest(scopes), await listLogs(queries), hasGaps, now), historyThrough };
}

/** `hasGaps` says that something is known to be missing, however well these logs have been read. */
export function coverageOfScope(
  scope: Scope | undefined,
  allLogs: readonly LogStatus[],
  hasGaps: boolean,
  now: number,
): Coverage {
  const followed = allLogs.filter((log) => log.followed);
  const counts = {
    logs: followed.length,
    behind: followed.filter((log) => isBehind(log, now)).length,
    historyThrough: scope?.history_through ?? undefined,
  };
  const begun = followed.filter((log) => log.began_at !== null);
  if (!scope) return { status: 'none', since: undefined, ...counts };
  if (begun.length === 0) return { status: 'partial', since: undefined, ...counts };
  // The latest beginning counts, so that the claim holds for every log.
  const beginnings = begun.flatMap((log) => (log.start_index === 0 ? [] : (log.began_at as number)));
  if (!scope.from_first_entry) beginnings.push(scope.since);
  if (beginnings.length > 0) return { status: 'partial', since: Math.max(...beginnings), ...counts };
  return { status: counts.behind === 0 && !hasGaps ? 'complete' : 'partial', since: 'start', ...counts };
}

export interface CoverageJson extends Pick<Coverage, 'status' | 'logs' | 'behind'> {
  since: string | null;
  from_start: boolean;
  history_through: string | null;
}

export function coverageJson({ status, since, logs, behind, historyThrough }: Coverage): CoverageJson {
  const history_through = historyThrough === undefined ? null : formatTime(historyThrough);
  return {
    status,
    since: typeof since === 'number' ? formatTime(since) : null,
    from_start: since === 'start',
    logs,
    behind,
    history_through,
  };
}

/** The coverage in a sentence. */
export function describeCoverage(coverage: Coverage, domain: string): string {
  const { status, since, logs, behind, historyThrough } = coverage;
  const subject = domain === EVERYTHING ? 'Every domain' : domain;
  if (status === 'none') {
    return `${subject} is not covered: it is not watched, so certificates for it may exist that this index lacks.`;
  }
  const history = historyThrough && `A history source was read for it up to ${formatTime(historyThrough)}.`;
  if (since === undefined) return `${subject} is watched, but no log has been read.${history ? ` ${history}` : ''}`;
  const lag = behind > 0 ? ` ${behind} of them ${behind === 1 ? 'is' : 'are'} behind, so some may be missing.` : '';
  return since === 'start'
    ? `${subject} is covered from the first entry of ${plural(logs, 'log')}.${lag || (status === 'partial' ? ' Some may be missing: expired ones were discarded, or a log list has not loaded.' : '')}`
    : `${subject} is covered since ${formatTime(since)} in ${plural(logs, 'log')}.${lag} ${history || 'Certificates logged earlier may be missing.'}`;
}
