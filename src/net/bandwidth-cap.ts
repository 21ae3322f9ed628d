import { CertwrightError } from '../core/errors.js';
import { type Clock, SECOND } from '../core/time.js';

// Unused time counts for this long, which makes up for timers that fire late.
const BURST = 100;
const TURN = 20;

/**
 * A timetable of the link. A download books one short turn, waits for its end, and only then books another, so all
 * downloads get an even share and a small one never queues behind the whole of a large one.
 */
export class BandwidthCap {
  private readonly bytesPerMs: number;
  private readonly clock: Clock;
  private bookedUntil = -Infinity;

  /** `clock` must never go back. */
  constructor(bytesPerSecond: number, clock: Clock) {
    if (!(bytesPerSecond >= 1)) {
      throw new CertwrightError('bad_setting', `the bandwidth cap must be at least 1 B/s, not ${bytesPerSecond}`);
    }
    this.bytesPerMs = bytesPerSecond / SECOND;
    this.clock = clock;
  }

  /** Returns once `bytes` fit under the cap, calling `wait` for each delay. */
  async spend(bytes: number, wait: (duration: number) => Promise<void>): Promise<void> {
    const turnBytes = Math.ceil(this.bytesPerMs * TURN);
    for (let left = bytes; left > 0; left -= turnBytes) {
      const now = this.clock();
      this.bookedUntil = Math.max(this.bookedUntil, now - BURST) + Math.min(left, turnBytes) / this.bytesPerMs;
      if (this.bookedUntil > now) await wait(this.bookedUntil - now);
    }
  }
}
