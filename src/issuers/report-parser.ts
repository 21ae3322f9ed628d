// Turns the bytes of a CCADB report into cleaned rows, a little at a time so that other work goes on.
import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { CsvError, type Options, parse } from 'csv-parse';
import { parse as parseNow } from 'csv-parse/sync';
import { CertwrightError, messageOf } from '../core/errors.js';
import { decodeText, quote } from '../core/text.js';
import { plural } from '../core/units.js';
import { type Layout, layoutOf, type ReportRow } from './report-layouts.js';

export const MAX_REPORT_BYTES = 128 * 2 ** 20;
const SLICE_BYTES = 32 * 1024;
const MAX_ROW_BYTES = 2 * 2 ** 20;
/** A few damaged rows must not cost all the others, but more mean that the file itself is damaged. */
const MAX_DAMAGED_SHARE = 0.02;
// A spreadsheet may have saved the report with another delimiter, or with a title above the headings.
const DELIMITERS = [',', ';', '\t', '|'];
const MAX_HEADING_LINE = 10;

const CSV: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  relax_quotes: true,
  ltrim: true,
  max_record_size: MAX_ROW_BYTES,
};

export interface ParsedReport {
  kind: Layout['kind'];
  columns: Layout['columns'];
  rows: ReportRow[];
  /** Describes the damaged rows, if there were a few. */
  leftOut: string | undefined;
  /** The first line that is not UTF-8. */
  garbledLine: number | undefined;
}

interface Headings {
  layout: Layout;
  delimiter: string;
  width: number;
  /** The line that they are on, counted from 1, and the byte after it. */
  line: number;
  end: number;
}

export function refuseReport(reason: string): never {
  throw new CertwrightError('bad_ccadb_report', reason);
}

export async function parseReport(body: Buffer, signal: AbortSignal): Promise<ParsedReport> {
  const text = await unpack(body);
  const headings = findHeadings(text);
  const rows: ReportRow[] = [];
  const damage = { count: 0, first: '', isLast: false };
  // The headings are row 1 in a spreadsheet, and a row can take up many lines.
  let number = headings.line;
  const slices = Readable.from(slicesOf(text.subarray(headings.end), signal));
  const parser = slices.pipe(parse({ ...CSV, delimiter: headings.delimiter }));
  slices.on('error', (error) => parser.destroy(error));
  try {
    for await (const cells of parser as AsyncIterable<string[]>) {
      number++;
      if (cells.every(isBlank)) continue;
      const row = readRow(headings, cells);
      damage.isLast = cells.length < headings.width;
      if (typeof row !== 'string') {
        if (row) rows.push(row);
      } else if (damage.count++ === 0) damage.first = `row ${number} ${row}`;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const isCut = error.code === 'CSV_QUOTE_NOT_CLOSED';
    refuseReport(isCut ? 'it is cut short: it ends inside a quoted field' : `it is not valid CSV (${error.code})`);
  } finally {
    slices.destroy();
  }

  if (damage.isLast) refuseReport(`it is cut short, or ends with other text: row ${number} has too few fields`);
  const damaged = `${plural(damage.count, 'damaged row')} (${damage.first})`;
  if (damage.count > MAX_DAMAGED_SHARE * (rows.length + damage.count)) refuseReport(`it has ${damaged}`);
  const garbledLine = isUtf8(text) ? undefined : text.toString().split('\ufffd', 1).join().split('\n').length;
  const { kind, columns } = headings.layout;
  return { kind, columns, rows, leftOut: damage.count > 0 ? damaged : undefined, garbledLine };
}

const isBlank = (cell: string): boolean => cell.trim() === '';

/** Undoes gzip and UTF-16. */
async function unpack(body: Buffer): Promise<Buffer> {
  const bytes =
    body[0] === 0x1f && body[1] === 0x8b
      ? await promisify(gunzip)(body, { maxOutputLength: MAX_REPORT_BYTES, chunkSize: 256 * 1024 }).catch((error) =>
          refuseReport(`its gzip data is cut short, damaged or too large (${messageOf(error)})`),
        )
      : body;
  return bytes.subarray(0, 4).includes(0) ? Buffer.from(decodeText(bytes)) : bytes;
}

function findHeadings(text: Buffer): Headings {
  // Latin-1 keeps positions in bytes, and every heading that matters is ASCII.
  const start = text.toString('latin1', 0, 4 * SLICE_BYTES);
  const lines = start.match(/[^\r\n]+(?:\r\n|\r|\n)?|\r\n|\r|\n/g)?.slice(0, MAX_HEADING_LINE) ?? [];
  let end = 0;
  for (const [index, line] of lines.entries()) {
    end += line.length;
    for (const delimiter of DELIMITERS) {
      const names = cellsOf(line.replace(/^\xef\xbb\xbf/, ''), delimiter);
      const layout = layoutOf(names);
      // CCADB ends the headings of some reports with a comma that their rows lack.
      const width = names.findLastIndex((name) => !isBlank(name)) + 1;
      if (layout) return { layout, delimiter, width, line: index + 1, end };
    }
  }
  const opening = decodeText(text.subarray(0, 1024)).trim();
  if (opening === '') refuseReport('it is empty');
  if (opening.startsWith('<')) refuseReport('it is a web page, not a CSV report');
  return refuseReport(
    'its columns are not those of the records, PEM, CAA identifiers, problem reporting or CA information report: ' +
      `it begins ${quote(opening.replace(/[\r\n].*/s, ''))}`,
  );
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return parseNow(line, { ...CSV, delimiter })[0] ?? [];
  } catch {
    return [];
  }
}

async function* slicesOf(bytes: Buffer, signal: AbortSignal): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    await yieldToOthers();
    signal.throwIfAborted();
    yield bytes.subarray(at, at + SLICE_BYTES);
  }
}

function readRow({ layout, width }: Headings, cells: string[]): ReportRow | string | null {
  // With a field too many or too few, the others could be under the wrong headings.
  if (cells.length < width || !cells.slice(width).every(isBlank)) {
    return `has ${plural(cells.length, 'field')}, not ${width}`;
  }
  try {
    // The parser leaves the quotes on a field that has spaces after them.
    return layout.read(cells.map((cell) => cell.replace(/^"(.*)"[ \t]+$/s, '$1')));
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    return `cannot be read: ${error.message}`;
  }
}
