import { SECOND } from '../core/time.js';
import { formatCount, formatDuration } from '../core/units.js';
import type { LogProgress } from '../logs/follower.js';
import { type Terminal, table } from './terminal.js';

// A log file gets a line now and then, and a screen is redrawn.
const LIVE_EVERY = SECOND / 4;
const LOGGED_EVERY = 10 * SECOND;

interface Track {
  latest: LogProgress;
  first: number;
  beganAt: number;
  movedAt: number;
}

/** Shows each log's progress, rate and time left. */
export class SyncProgress {
  private readonly tracks = new Map<number, Track>();
  private readonly terminal: Terminal;
  private readonly timer: NodeJS.Timeout;

  constructor(terminal: Terminal) {
    this.terminal = terminal;
    this.timer = setInterval(() => this.show(), terminal.isLive ? LIVE_EVERY : LOGGED_EVERY).unref();
  }

  /** How many entries have been read in all. */
  get entries(): number {
    return [...this.tracks.values()].reduce((sum, { latest, first }) => sum + latest.position - first, 0);
  }

  update(latest: LogProgress): void {
    const now = performance.now();
    const { first = latest.position, beganAt = now } = this.tracks.get(latest.log.id) ?? {};
    this.tracks.set(latest.log.id, { latest, first, beganAt, movedAt: now });
  }

  /** Stops, and leaves a last line for each of these logs. */
  finish(isDone: (log: number) => boolean): void {
    clearInterval(this.timer);
    const done = [...this.tracks.values()].filter(({ latest }) => isDone(latest.log.id));
    for (const line of lines(done)) this.terminal.info(line);
  }

  private show(): void {
    const unfinished = lines([...this.tracks.values()].filter(({ latest }) => latest.position < latest.size));
    if (this.terminal.isLive) this.terminal.showLive(unfinished);
    else for (const line of unfinished) this.terminal.info(line);
  }
}

function lines(tracks: Track[]): string[] {
  const rows = tracks.map(({ latest: { log, position, size }, first, beganAt, movedAt }) => {
    const left = size - position;
    const rate = ((position - first) / Math.max(1, (left > 0 ? performance.now() : movedAt) - beganAt)) * SECOND;
    const outlook = left === 0 ? 'up to date' : rate > 0 ? `${formatDuration((left / rate) * SECOND)} left` : 'waiting';
    return [
      log.description.slice(0, 32),
      `${formatCount(position)} of ${formatCount(size)}`,
      `${formatCount(rate)}/s`,
      outlook,
    ];
  });
  return table(rows, [1, 2]);
}
