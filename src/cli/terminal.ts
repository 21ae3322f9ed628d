// All that a command prints. Results go to standard output, and messages to standard error.
import { once } from 'node:events';
import type { Reporter } from '../core/reporter.js';
import { jsonLine, printable } from '../core/text.js';

export class Terminal implements Reporter {
  /** How many lines of a live display are on the screen, to be erased before anything else is written. */
  private liveLines = 0;

  /** Whether someone is watching standard error, so that lines can be redrawn. */
  get isLive(): boolean {
    return process.stderr.isTTY === true && process.env.TERM !== 'dumb';
  }

  info(message: string): void {
    this.eraseLive();
    process.stderr.write(`${printable(message)}\n`);
  }

  warn(message: string): void {
    this.info(`warning: ${message}`);
  }

  error(message: string): void {
    this.info(`error: ${message}`);
  }

  /** Replaces the previous live display. */
  showLive(lines: string[]): void {
    const { columns = 80, rows = 24 } = process.stderr;
    const shown = lines
      .slice(0, Math.max(1, (rows || 24) - 1))
      .map((line) => printable(line).slice(0, (columns || 80) - 1));
    this.eraseLive();
    process.stderr.write(shown.map((line) => `${line}\n`).join(''));
    this.liveLines = shown.length;
  }

  /** Prints lines of the result. */
  print(...lines: string[]): Promise<void> {
    return this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  /** Prints each value as one line of JSON. */
  printJson(...values: unknown[]): Promise<void> {
    return this.write(values.map((value) => `${jsonLine(value)}\n`).join(''));
  }

  /** Writes text as it is, so the caller must have made it safe. It waits for a slow reader. */
  async write(text: string): Promise<void> {
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
  }

  private eraseLive(): void {
    if (this.liveLines > 0) process.stderr.write(`\x1b[${this.liveLines}A\x1b[J`);
    this.liveLines = 0;
  }
}

/** Lines with the cells in columns. `rightAligned` names the columns that hold numbers. */
export function table(rows: readonly (readonly string[])[], rightAligned: readonly number[] = []): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  return cells.map((row) =>
    row
      .map((cell, i) =>
        rightAligned.includes(i) ? cell.padStart(widths[i] as number) : cell.padEnd(widths[i] as number),
      )
      .join('  ')
      .trimEnd(),
  );
}
