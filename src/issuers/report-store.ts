// The stored copies of the reports, from which the directory can be built again when any one of them fails.
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import type { Queries, Tables } from '../db/database.js';
import { sha256Hex } from '../pki/hash.js';
import type { ReportRow } from './report-layouts.js';
import { forEachInTurns } from './turns.js';
import './tables.js';

export type ReportState = Omit<Tables['ccadb_reports'], 'content'>;
export type FreshReport = Omit<Tables['ccadb_reports'], 'position'>;

/** From the lowest position to the highest. */
export function readReportStates(queries: Queries): Promise<ReportState[]> {
  return queries
    .selectFrom('ccadb_reports')
    .select(['source', 'position', 'kind', 'columns', 'etag', 'last_modified'])
    .select(['body_sha256', 'rows_sha256', 'row_count', 'last_row', 'short_since', 'short_rows'])
    .orderBy('position')
    .orderBy('source')
    .execute();
}

/** The rows are sorted, so that nothing depends on the order in which CCADB gives them. */
export async function packRows(rows: readonly ReportRow[]): Promise<Pick<FreshReport, 'content' | 'rows_sha256'>> {
  const lines: string[] = [];
  await forEachInTurns(rows, (row) => lines.push(`${JSON.stringify(row)}\n`));
  const bytes = Buffer.allocUnsafe(lines.sort().reduce((size, line) => size + Buffer.byteLength(line), 0));
  let at = 0;
  await forEachInTurns(lines, (line) => {
    at += bytes.write(line, at);
  });
  return { rows_sha256: sha256Hex(bytes), content: await promisify(gzip)(bytes, { level: 1 }) };
}

/** The rows of a fresh report, or else of the stored copy. */
export async function readRows(queries: Queries, report: FreshReport | ReportState): Promise<ReportRow[]> {
  const stored = queries.selectFrom('ccadb_reports').select('content').where('source', '=', report.source);
  const copy = 'content' in report ? report : await stored.executeTakeFirst();
  const rows: ReportRow[] = [];
  if (copy) await forEachInTurns(linesOf(await promisify(gunzip)(copy.content)), (line) => rows.push(JSON.parse(line)));
  return rows;
}

function* linesOf(bytes: Buffer): Generator<string> {
  for (let at = 0, end = bytes.indexOf('\n'); end >= 0; at = end + 1, end = bytes.indexOf('\n', at)) {
    yield bytes.toString('utf8', at, end);
  }
}
