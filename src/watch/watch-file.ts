// Reads lists of domains as people save them: Cert Spotter watchlists, plain lists and spreadsheets.
import { parse } from 'csv-parse/sync';
import { CertwrightError } from '../core/errors.js';
import { decodeText, quote } from '../core/text.js';
import { formatCount } from '../core/units.js';
import { checkAllowedCas, type WatchRequest, watchTarget } from './watch.js';

export interface WatchFile {
  watches: WatchRequest[];
  /** The lines that could not be used. They do not cost the others. */
  problems: { line: number; message: string }[];
  /** Whether a name with no leading dot was taken to include its subdomains. */
  includesSubdomains: boolean;
}

interface Row {
  line: number;
  cells: string[];
}

interface Columns {
  domain: number;
  subdomains: number;
  allowedCas: number;
}

const HEADER_WITHIN = 5;
const MAX_LINES = 500_000;
const MAX_PROBLEMS = 100;
// Longer than any domain or sensible URL. No pattern is run on more than this.
const MAX_CELL = 2048;
// In order of preference, since a sheet may have both "Name" and "Domain".
const DOMAIN_HEADINGS = [
  /^(domain|fqdn|dns|host)s?( ?names?)?$/,
  /\b(domain|fqdn|host ?name)s?\b/,
  /^(url|(web)? ?site|name|common name|cn)s?$/,
];
const COMMENT = /^\s*#/;

/**
 * A list in which some name begins with a dot is Cert Spotter's, where the other names are exact. In any other list
 * a name includes its subdomains. `includeSubdomains` overrides both.
 */
export function readWatchFile(file: Uint8Array, includeSubdomains?: boolean): WatchFile {
  const text = decodeText(file)
    .replace(/\r\n?/g, '\n')
    .replace(/[\u200b\ufeff]/g, '')
    .replace(/[^\S\t\n]/g, ' ');
  if (text.includes('\0'))
    throw new CertwrightError('wrong_file_kind', 'this is not a text file; save a spreadsheet as CSV first');
  const all = splitRows(text).filter(({ cells }) => cells.some(Boolean) && !COMMENT.test(cells[0] ?? ''));
  const headerAt = findHeader(all);
  const columns = headerAt < 0 ? undefined : columnsOf(all[headerAt] as Row);
  const rows = all.slice(headerAt + 1);
  const includesSubdomains =
    includeSubdomains ?? !rows.some(({ cells }) => cells[columns?.domain ?? 0]?.startsWith('.'));

  const result: WatchFile = { watches: [], problems: [], includesSubdomains };
  for (const { line, cells } of rows) {
    for (const cell of columns ? [cells[columns.domain] ?? ''] : domainCells(cells)) {
      if (result.problems.length > MAX_PROBLEMS || result.watches.length > MAX_LINES) {
        throw new CertwrightError('wrong_file_kind', tooMuch(result));
      }
      try {
        const subdomains = yesOrNo(cells[columns?.subdomains ?? -1]) ?? includesSubdomains;
        const cas = cells[columns?.allowedCas ?? -1];
        const target = watchTarget(withoutRemarks(cell), subdomains);
        result.watches.push(cas ? { ...target, allowedCas: casIn(cas) } : target);
      } catch (error) {
        if (!(error instanceof CertwrightError)) throw error;
        const hint = cell.includes('\ufffd') ? '; save the file as UTF-8' : '';
        result.problems.push({ line, message: error.message + hint });
      }
    }
  }
  return result;
}

function tooMuch({ problems }: WatchFile): string {
  const [first] = problems;
  if (!first || problems.length <= MAX_PROBLEMS) return `a list can have at most ${formatCount(MAX_LINES)} names`;
  return `this does not look like a list of domains: over ${MAX_PROBLEMS} lines are bad, first line ${first.line}: ${first.message}`;
}

/** Not split at commas, which CAs have in their names. */
function casIn(cell: string): string[] {
  return /^none$/i.test(cell) ? [] : checkAllowedCas(cell.split(/[;|]/).filter((ca) => ca.trim()));
}

const cleaned = (cells: string[]): string[] => cells.map((cell) => cell.trim().slice(0, MAX_CELL));

function splitRows(text: string): Row[] {
  const lines = text.split('\n', MAX_LINES + 1);
  if (lines.length > MAX_LINES)
    throw new CertwrightError('wrong_file_kind', `a list can have at most ${formatCount(MAX_LINES)} lines`);
  // Excel names its separator on a first line of its own.
  const named = /^"?sep=(.)"?$/i.exec(lines[0] ?? '')?.[1];
  const data = lines.map((line, i) => (COMMENT.test(line) || (named && i === 0) ? '' : line));
  const sample = data.filter((line) => line.trim()).slice(0, 50);
  const linesWith = (separator: string): number =>
    sample.filter((line) => withoutRemarks(line.slice(0, MAX_CELL)).includes(separator)).length;
  const delimiter =
    named ?? ['\t', ';', ','].reduce((best, next) => (linesWith(next) > linesWith(best) ? next : best), ',');
  const byLine = (): Row[] =>
    data.map((line, i) => ({
      line: i + 1,
      cells: cleaned(line.replace(/\s#.*/, '').split(delimiter, MAX_LINES)).map((cell) =>
        cell.replace(/^"(.*)"$/, '$1'),
      ),
    }));
  if (!text.includes('"')) return byLine();
  try {
    const rows: Row[] = [];
    let line = 1;
    const options = { delimiter, relax_column_count: true, relax_quotes: true, ltrim: delimiter !== '\t' };
    for (const cells of parse(data.join('\n'), options)) {
      rows.push({ line, cells: cleaned(cells) });
      line += cells.join('').split('\n').length;
    }
    return rows;
  } catch {
    // A quote that is never closed then spoils its own line alone.
    return byLine();
  }
}

/** Cert Spotter allows a `valid_at:` word after a name. */
const withoutRemarks = (cell: string): string => cell.replace(/\s(?:#.*|valid_at:\S*)$/, '').trim();

const looksLikeDomain = (cell: string): boolean =>
  !/[\s@]/.test(withoutRemarks(cell)) && withoutRemarks(cell).includes('.') && /\p{L}/u.test(cell);

/** Without a header, a row may be several domains, or one with notes beside it. A row with none is an error. */
function domainCells(cells: string[]): string[] {
  const found = cells.filter(looksLikeDomain);
  return found.length > 0 ? found : cells.filter(Boolean).slice(0, 1);
}

const headingOf = (cell: string): string =>
  cell
    .toLowerCase()
    .replace(/[\s_-]+/g, ' ')
    .trim();

/** A title may stand above the header, but no domain does. */
function findHeader(rows: Row[]): number {
  let found = -1;
  for (const [i, row] of rows.slice(0, HEADER_WITHIN).entries()) {
    if (row.cells.some(looksLikeDomain)) break;
    if (
      columnsOf(row).domain >= 0 &&
      (found < 0 || row.cells.filter(Boolean).length > 1 || DOMAIN_HEADINGS[0]?.test(headingOf(row.cells[0] ?? '')))
    )
      found = i;
  }
  return found;
}

function columnsOf({ cells }: Row): Columns {
  const headings = cells.map(headingOf);
  const find = (pattern: RegExp): number => headings.findIndex((heading) => pattern.test(heading));
  return {
    domain: DOMAIN_HEADINGS.map(find).find((column) => column >= 0) ?? -1,
    subdomains: find(/^(include )?sub ?domains$/),
    allowedCas: find(/^allowed cas?$/),
  };
}

function yesOrNo(cell: string | undefined): boolean | undefined {
  if (!cell) return undefined;
  if (/^(true|yes|y|1|x)$/i.test(cell)) return true;
  if (/^(false|no|n|0)$/i.test(cell)) return false;
  throw new CertwrightError('bad_parameter', `the subdomains column must be yes or no, not ${quote(cell)}`);
}
