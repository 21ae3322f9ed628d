// Fetches one report, and decides whether it may replace the stored copy.
import { resolve } from 'node:path';
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import { quote } from '../core/text.js';
import { type Clock, DAY, formatTime, MINUTE } from '../core/time.js';
import { formatCount, plural } from '../core/units.js';
import type { Database } from '../db/database.js';
import type { HttpClient } from '../net/http-client.js';
import { isUrl, publicSource } from '../net/source-location.js';
import { sha256Hex } from '../pki/hash.js';
import { subjectOf } from './report-layouts.js';
import { MAX_REPORT_BYTES, type ParsedReport, parseReport, refuseReport } from './report-parser.js';
import { type FreshReport, packRows, type ReportState } from './report-store.js';

/** CCADB hardly ever deletes a row, so a report that loses more than this share of them was cut. */
const MAX_LOST_SHARE = 0.05;
/** Unless it stays that way: a report that has really shrunk must not be refused for ever. */
const SHORT_REPORT_PATIENCE = 7 * DAY;
const NOT_SHORT = { short_since: null, short_rows: null };

export interface CcadbContext {
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
}

interface Fetched {
  body: Buffer;
  etag: string | null;
  last_modified: string | null;
}

export class ReportSource {
  /** What it is stored under and called in messages. */
  readonly name: string;
  /** Undefined for a file. */
  readonly origin: string | undefined;
  private readonly location: string;
  private readonly context: CcadbContext;

  constructor(location: string, context: CcadbContext) {
    this.location = location;
    this.context = context;
    this.name = isUrl(location) ? publicSource(location) : resolve(location);
    this.origin = isUrl(location) ? this.name.split('/', 3).join('/') : undefined;
  }

  /** Resolves to undefined if the report says what the stored copy says, and throws if it cannot be used. */
  async load(stored: ReportState | undefined, signal: AbortSignal): Promise<FreshReport | undefined> {
    const fetched = await this.fetch(stored, signal);
    if (!fetched) return this.keep(stored, null);
    const { body, etag, last_modified } = fetched;
    const body_sha256 = sha256Hex(body);
    if (body_sha256 === stored?.body_sha256) return this.keep(stored, etag);

    const report = await parseReport(body, signal);
    if (report.rows.length === 0 && (stored?.row_count || !this.mayBeEmpty())) refuseReport('it has no rows');
    // The operator can mend a file. One stray byte in a download must not cost the whole report.
    if (report.garbledLine && !this.origin) refuseReport(`line ${report.garbledLine} is not UTF-8; save it as UTF-8`);
    const packed = await packRows(report.rows);
    if (packed.rows_sha256 === stored?.rows_sha256) return this.keep(stored, etag);
    const change = stored && layoutChange(stored, report);
    // Waiting would not help: what the column held would be erased a week later instead.
    if (change && this.origin) refuseReport(change);
    if (change) this.context.reporter.warn(`the CCADB report ${this.name} was loaded although ${change}`);
    const loss = stored && !change && lossSince(stored, report);
    if (loss) await this.doubt(stored, loss, report.rows.length);
    this.mention(report);

    const last = report.rows.at(-1);
    const shape = {
      kind: report.kind,
      columns: JSON.stringify(report.columns),
      row_count: report.rows.length,
      last_row: last ? subjectOf(last) : '',
    };
    return { source: this.name, etag, last_modified, body_sha256, ...NOT_SHORT, ...shape, ...packed };
  }

  private async fetch(stored: ReportState | undefined, signal: AbortSignal): Promise<Fetched | undefined> {
    if (!this.origin) return { body: await readUserFile(this.name, MAX_REPORT_BYTES), etag: null, last_modified: null };
    const conditions: Record<string, string> = {};
    if (stored?.etag) conditions['if-none-match'] = stored.etag;
    else if (stored?.last_modified) conditions['if-modified-since'] = stored.last_modified;
    const { status, headers, body } = await this.context.http.request(this.location, {
      trusted: true,
      headers: conditions,
      maxBytes: MAX_REPORT_BYTES,
      // CCADB builds a whole report before it sends the first byte.
      idleTimeoutMs: MINUTE,
      timeoutMs: 10 * MINUTE,
      signal,
    });
    if (status === 304 && stored) return undefined;
    if (status !== 200) throw new CertwrightError('http_status', `HTTP ${status}`);
    return { body, etag: headers.etag ?? null, last_modified: headers['last-modified'] ?? null };
  }

  private mention({ leftOut, garbledLine }: ParsedReport): void {
    const { reporter } = this.context;
    if (leftOut) reporter.warn(`the CCADB report ${this.name} was loaded without ${leftOut}`);
    if (garbledLine) reporter.warn(`the CCADB report ${this.name} lost letters: line ${garbledLine} is not UTF-8`);
  }

  /** The PEM report of a year has no rows until a CA certificate is issued in it. */
  private mayBeEmpty(): boolean {
    const year = /[?&]NotBeforeYear=(\d+)/i.exec(this.name)?.[1];
    return Number(year) >= new Date(this.context.clock()).getUTCFullYear();
  }

  /** A stale entity tag would never match again, so a new one is noted even though the content is the same. */
  private async keep(stored: ReportState | undefined, etag: string | null): Promise<undefined> {
    if (!stored || (stored.short_since === null && (etag ?? stored.etag) === stored.etag)) return;
    await this.note(stored, { etag: etag ?? stored.etag, ...NOT_SHORT });
  }

  /** A file is taken as the operator left it. A download has to stay about the same size for a week. */
  private async doubt(stored: ReportState, loss: string, rows: number): Promise<void> {
    const { clock, reporter } = this.context;
    const { short_since, short_rows } = stored;
    const isSteady =
      short_since !== null && short_rows !== null && Math.abs(rows - short_rows) <= MAX_LOST_SHARE * short_rows;
    const since = isSteady ? short_since : clock();
    const acceptedAt = since + SHORT_REPORT_PATIENCE;
    if (!this.origin || clock() >= acceptedAt) {
      return reporter.warn(`the CCADB report ${this.name} was loaded although ${loss}`);
    }
    if (!isSteady) await this.note(stored, { short_since: since, short_rows: rows });
    refuseReport(
      `it looks cut short or replaced: ${loss} (if it stays so, it is accepted from ${formatTime(acceptedAt)})`,
    );
  }

  private async note({ source, rows_sha256 }: ReportState, values: Partial<ReportState>): Promise<void> {
    await this.context.database.queries
      .updateTable('ccadb_reports')
      .set(values)
      .where('source', '=', source)
      // Another process may have stored a newer copy meanwhile.
      .where('rows_sha256', '=', rows_sha256)
      .execute();
  }
}

function layoutChange(stored: ReportState, { kind, columns }: ParsedReport): string | undefined {
  const before: ParsedReport['columns'] = JSON.parse(stored.columns);
  const lost = Object.entries(before).flatMap(([column, heading]) => (column in columns ? [] : quote(heading)));
  if (lost.length === 0) return undefined;
  if (kind !== stored.kind) return `it was the ${stored.kind} report and is now the ${kind} report`;
  return `it has lost the column${lost.length > 1 ? 's' : ''} ${lost.join(', ')}`;
}

/** A report that is cut between two rows is still valid CSV. It shows only against the copy before it. */
function lossSince(stored: ReportState, { rows }: ParsedReport): string | undefined {
  const lost = stored.row_count - rows.length;
  const isShort =
    lost > MAX_LOST_SHARE * stored.row_count || (lost > 0 && !rows.some((row) => subjectOf(row) === stored.last_row));
  return isShort ? `it has ${plural(rows.length, 'row')} where it had ${formatCount(stored.row_count)}` : undefined;
}
