import type { Selectable } from 'kysely';
import { HOUR } from '../core/time.js';
import type { Queries, Tables } from '../db/database.js';
import { readProperty } from '../db/properties.js';
import './tables.js';

export type LogStatus = Omit<Selectable<Tables['logs']>, 'frontier' | 'head' | 'first_size'>;

export function listLogs(queries: Queries): Promise<LogStatus[]> {
  return queries
    .selectFrom('logs')
    .select(['id', 'log_id', 'description', 'operator', 'protocol', 'url', 'followed', 'start_index', 'began_at'])
    .select(['position', 'head_size', 'read_through', 'error_code', 'error_message', 'error_at'])
    .orderBy('description')
    .execute();
}

export const MISSING_LISTS = 'log lists that have never loaded';

export async function hasMissingLists(queries: Queries): Promise<boolean> {
  return Number((await readProperty(queries, MISSING_LISTS)) ?? 0) > 0;
}

/** A log is behind when its head has not been reached within the last hour. */
export function isBehind(log: LogStatus, now: number): boolean {
  return log.read_through === null || log.read_through < now - HOUR;
}

export type Evidence = Selectable<Tables['log_evidence']> & Pick<LogStatus, 'log_id' | 'url'>;

export function listEvidence(queries: Queries): Promise<Evidence[]> {
  return queries
    .selectFrom('log_evidence')
    .innerJoin('logs', 'logs.id', 'log_evidence.log')
    .selectAll('log_evidence')
    .select(['logs.log_id', 'logs.url'])
    .orderBy('log_evidence.id')
    .execute();
}

/** The lies on record, without their bulky evidence. */
export function listLies(
  queries: Queries,
): Promise<(Pick<Evidence, 'id' | 'code' | 'message' | 'log_id' | 'url'> & { description: string })[]> {
  return queries
    .selectFrom('log_evidence')
    .innerJoin('logs', 'logs.id', 'log_evidence.log')
    .select(['log_evidence.id', 'code', 'message', 'log_id', 'url', 'description'])
    .orderBy('log_evidence.id')
    .execute();
}

/** How many lies are on record, by the id of the log. */
export async function countEvidence(queries: Queries): Promise<Map<number, number>> {
  const rows = await queries
    .selectFrom('log_evidence')
    .select((row) => ['log', row.fn.countAll<number>().as('count')])
    .groupBy('log')
    .execute();
  return new Map(rows.map(({ log, count }) => [log, count]));
}
