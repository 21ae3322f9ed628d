// Bounds the time that a slow CA can add to one `sync`, without cutting off the hosts that answer promptly.
export class SyncBudget {
  /** The keys of the sources that were left for the next run. */
  readonly left = new Set<string>();
  private readonly duration: number;
  private readonly endsAt: number;
  private readonly timeLost = new Map<number, number>();
  /** Those whose latest answer was prompt. */
  private readonly promptHosts = new Set<string>();

  constructor(duration: number) {
    this.duration = duration;
    this.endsAt = performance.now() + duration;
  }

  notePrompt(host: string): void {
    this.promptHosts.add(host);
  }

  noteSlow(host: string, issuerId: number, duration: number): void {
    this.promptHosts.delete(host);
    this.timeLost.set(issuerId, (this.timeLost.get(issuerId) ?? 0) + duration);
  }

  /** Time is charged to the issuer, which can name any number of hosts. One hiccup is not enough to be left. */
  admits({ key, issuer }: { key: string; issuer: number }, host: string): boolean {
    const isSlow = !this.promptHosts.has(host) && (this.timeLost.get(issuer) ?? 0) >= this.duration / 2;
    if (!isSlow || performance.now() < this.endsAt) return true;
    this.left.add(key);
    return false;
  }
}
