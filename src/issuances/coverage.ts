// How much of the logs the index covers for a domain, so that an empty answer is not taken for "there are none".
import { formatTime } from '../core/time.js';
import { plural } from '../core/units.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { isBehind, type LogStatus, listLogs } from '../logs/log-status.js';
import { parentDomain } from '../pki/domain.js';
import { EVERYTHING, type Selection } from './selection.js';
import './tables.js';

export interface Coverage {
  /** `complete` needs every followed log read from its first entry, and none behind. */
  status: 'complete' | 'partial' | 'none';
  /** What was logged from this time on is covered. `start` stands for the logs' first entries. */
  since: number | 'start' | undefined;
  logs: number;
  behind: number;
}

export type Scope = Tables['coverage'];

/** The scopes that would hold a domain: itself, each domain above it, and everything. */
function enclosingScopes(domain: string): string[] {
  const scopes = [EVERYTHING];
  for (let name: string | undefined = domain; name; name = parentDomain(name)) scopes.push(name);
  return scopes;
}

function oldest(scopes: readonly Scope[]): Scope | undefined {
  return scopes.toSorted((a, b) => b.from_first_entry - a.from_first_entry || a.since - b.since)[0];
}

export function listScopes(queries: Queries): Promise<Scope[]> {
  return queries.selectFrom('coverage').selectAll().orderBy('domain').execute();
}

/**
 * Call before reading any log with this selection. A domain that it leaves out gets a gap, and so loses its coverage.
 * Resolves to those domains.
 */
export function recordSelection(database: Database, selection: Selection, now: number): Promise<string[]> {
  return database.transaction(async (transaction) => {
    const before = new Map((await listScopes(transaction)).map((scope) => [scope.domain, scope]));
    const nothingRead = (await listLogs(transaction)).every((log) => !log.position);
    const after = new Map<string, Scope>();
    for (const domain of selection.scopes) {
      const inherited = oldest(enclosingScopes(domain).flatMap((scope) => before.get(scope) ?? []));
      after.set(domain, { since: now, from_first_entry: nothingRead ? 1 : 0, ...inherited, domain });
    }
    // A domain that is now part of a wider scope keeps its longer history.
    const wanted = new Set(selection.scopes);
    const dropped: string[] = [];
    for (const [domain, scope] of before) {
      if (!enclosingScopes(domain).some((wider) => wanted.has(wider))) dropped.push(domain);
      else if (!after.has(domain)) after.set(domain, scope);
    }
    await transaction.deleteFrom('coverage').execute();
    const values = [...after.values()].flatMap((scope) => [scope.domain, scope.since, scope.from_first_entry]);
    await database.insertMany(
      transaction,
      'coverage',
      ['domain', 'since', 'from_first_entry'],
      values,
      'on conflict do nothing',
    );
    return dropped;
  });
}

/** Pass `EVERYTHING` for the coverage of the index as a whole. */
export async function coverageOf(database: Database, domain: string, now: number): Promise<Coverage> {
  const scopes = await database.queries
    .selectFrom('coverage')
    .selectAll()
    .where(database.isAnyOf('domain', enclosingScopes(domain)))
    .execute();
  return coverageOfScope(oldest(scopes), await listLogs(database.queries), now);
}

export function coverageOfScope(scope: Scope | undefined, allLogs: readonly LogStatus[], now: number): Coverage {
  const followed = allLogs.filter((log) => log.followed);
  const counts = { logs: followed.length, behind: followed.filter((log) => isBehind(log, now)).length };
  const begun = followed.filter((log) => log.began_at !== null);
  if (!scope) return { status: 'none', since: undefined, ...counts };
  if (begun.length === 0) return { status: 'partial', since: undefined, ...counts };
  // The latest beginning counts, so that the claim holds for every log.
  const beginnings = begun.flatMap((log) => (log.start_index === 0 ? [] : (log.began_at as number)));
  if (!scope.from_first_entry) beginnings.push(scope.since);
  if (beginnings.length > 0) return { status: 'partial', since: Math.max(...beginnings), ...counts };
  return { status: counts.behind === 0 ? 'complete' : 'partial', since: 'start', ...counts };
}

export function formatSince({ since }: Coverage): string | undefined {
  return typeof since === 'number' ? formatTime(since) : since;
}

/** The coverage in a sentence. */
export function describeCoverage(coverage: Coverage, domain: string): string {
  const { status, since, logs, behind } = coverage;
  const subject = domain === EVERYTHING ? 'Every domain' : domain;
  if (status === 'none') {
    return `${subject} is not covered: it is not watched, so certificates for it may exist that this index lacks.`;
  }
  if (since === undefined) return `${subject} is watched, but no log has been read yet.`;
  const lag = behind > 0 ? ` ${behind} of them ${behind === 1 ? 'is' : 'are'} behind, so some may be missing.` : '';
  return since === 'start'
    ? `${subject} is covered from the first entry of ${plural(logs, 'log')}.${lag}`
    : `${subject} is covered since ${formatTime(since)} in ${plural(logs, 'log')}.${lag} Certificates logged earlier may be missing.`;
}
