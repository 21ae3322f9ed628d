// Writes CSV (RFC 4180) in which no cell can pass for a formula.
import { printable } from './text.js';

export type Cell = string | number | boolean | null | undefined;

/**
 * Where a spreadsheet could see a formula begin. It skips spaces and quotes, may take the full-width signs for the plain
 * ones, and in much of Europe starts a new cell at each semicolon, whatever the quoting.
 */
const FORMULA = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;

function cellText(cell: Cell): string {
  const text = printable(String(cell ?? '')).replace(FORMULA, "$1'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Control characters are spelled out, so a record is always one line. */
export const csvLine = (cells: readonly Cell[]): string => `${cells.map(cellText).join(',')}\r\n`;
