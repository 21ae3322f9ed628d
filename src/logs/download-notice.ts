import type { Reporter } from '../core/reporter.js';
import { SECOND } from '../core/time.js';
import { formatBytes, plural } from '../core/units.js';

const LARGE = 100e6;
const GATHER_TIME = 2 * SECOND;

/** Says how large a download is before it begins, in one sum for the logs that answer at about the same time. */
export class DownloadNotice {
  private readonly reporter: Reporter;
  private unanswered: number;
  private total = { logs: 0, entries: 0, bytes: 0 };
  private waiting: (() => void)[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(reporter: Reporter, logs: number) {
    this.reporter = reporter;
    this.unanswered = logs;
  }

  /** Call once for each log. It resolves when that log may begin. */
  add(entries: number, bytes: number): Promise<void> {
    if (entries > 0) {
      this.total = {
        logs: this.total.logs + 1,
        entries: this.total.entries + entries,
        bytes: this.total.bytes + bytes,
      };
    }
    // A log with little to read has no reason to wait for the sum.
    const told = bytes < LARGE / 100 ? Promise.resolve() : new Promise<void>((resolve) => this.waiting.push(resolve));
    if (--this.unanswered <= 0) this.tell();
    else if (this.waiting.length > 0) this.timer ??= setTimeout(() => this.tell(), GATHER_TIME);
    return told;
  }

  private tell(): void {
    const { logs, entries, bytes } = this.total;
    if (bytes >= LARGE) {
      this.reporter.info(
        `About to download ${plural(entries, 'entry', 'entries')} from ${plural(logs, 'log')}, roughly ${formatBytes(bytes)}. ` +
          '--max-bandwidth limits the rate, and an interrupted download resumes.',
      );
    }
    clearTimeout(this.timer);
    this.timer = undefined;
    this.total = { logs: 0, entries: 0, bytes: 0 };
    for (const resolve of this.waiting.splice(0)) resolve();
  }
}
