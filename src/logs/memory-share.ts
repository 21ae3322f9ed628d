const DOWNLOAD_BYTES = 24 * 2 ** 20;
const UNPROVEN_BYTES = 16 * 2 ** 20;

/**
 * Divides memory evenly between the logs that are downloading. Each has a share of its own and none waits for
 * another's, so a slow log cannot hold up the rest.
 */
export class MemoryShare {
  private downloading = 0;

  /** For answers that are being received. */
  get bytes(): number {
    return DOWNLOAD_BYTES / Math.max(2, this.downloading);
  }

  /** For selected entries that await their proof. */
  get unprovenBytes(): number {
    return UNPROVEN_BYTES / Math.max(6, this.downloading);
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    this.downloading++;
    try {
      return await work();
    } finally {
      this.downloading--;
    }
  }
}
