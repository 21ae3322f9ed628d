const LARGEST = 1024;
const REMEMBERED = 6;
const FULL_PAGES_TO_GROW = 3;
const FULL_PAGES_TO_PROBE = 128;

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/**
 * Learns how many entries an RFC 6962 log gives at a time. One short page does not tell: many logs end a page at the
 * next multiple of their cap, wherever it began. So the cap is the longest recent page, or the number that the
 * ends of the short ones are all multiples of.
 */
export class PageSize {
  private wanted = 256;
  private cap = LARGEST;
  private counts: number[] = [];
  private shortEnds: number[] = [];
  private fullPages = 0;
  /** A timeout is costly, so the size that met one is not tried again soon. */
  private hasTimedOut = false;

  get size(): number {
    return Math.min(this.wanted, this.cap);
  }

  answered(start: number, asked: number, count: number): void {
    this.counts = [count, ...this.counts].slice(0, REMEMBERED);
    if (count < asked) this.learnCap(start, count);
    else if (asked === this.size) this.fullPages++;
    if (this.wanted < this.cap) {
      if (this.fullPages < (this.hasTimedOut ? FULL_PAGES_TO_PROBE : FULL_PAGES_TO_GROW)) return;
      this.hasTimedOut = false;
      this.wanted = Math.min(LARGEST, this.wanted * 2);
      this.fullPages = 0;
    } else if (this.fullPages >= (this.shortEnds.length > 0 ? FULL_PAGES_TO_PROBE : FULL_PAGES_TO_GROW)) {
      // The cap may have been raised, or learnt from a bad spell.
      this.cap = Math.min(LARGEST, this.cap * 2);
      this.shortEnds = [];
      this.fullPages = 0;
    }
  }

  /** A page was cut short, too large or too slow. Some logs recover only when asked for less. */
  struggled(asked: number, timedOut: boolean): void {
    this.hasTimedOut ||= timedOut;
    this.wanted = Math.min(this.wanted, 2 ** Math.max(0, Math.ceil(Math.log2(asked)) - 1));
    this.fullPages = 0;
  }

  private learnCap(start: number, count: number): void {
    this.shortEnds = [...new Set([start + count, ...this.shortEnds])].slice(0, REMEMBERED);
    if (this.shortEnds.length < 2 && start % count !== 0) return;
    const boundary = this.shortEnds.length < 2 ? 0 : this.shortEnds.reduce(gcd);
    this.cap = Math.max(...this.counts, boundary <= LARGEST ? boundary : 0);
  }
}
