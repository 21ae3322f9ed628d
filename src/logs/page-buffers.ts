const SMALLEST_REUSED = 256 * 1024;

/**
 * Lends memory for pages. Allocating megabytes afresh for each one costs page faults and a full garbage collection
 * every few pages. Spare buffers are held weakly, so a log at rest keeps none.
 */
export class PageBuffers {
  private readonly spare: WeakRef<Buffer>[] = [];

  /** Each call of `space` may reuse the memory of the call before. Nothing may refer to it once `work` is done. */
  async lend<T>(work: (space: (size: number) => Buffer) => Promise<T>): Promise<T> {
    let held: Buffer | undefined;
    const result = await work((size) => {
      if (size < SMALLEST_REUSED) return Buffer.allocUnsafe(size);
      while (!(held && held.length >= size) && this.spare.length > 0) held = this.spare.pop()?.deref();
      // Pages differ a little in size, and the headroom lets the next one fit.
      if (!(held && held.length >= size)) held = Buffer.allocUnsafeSlow(Math.ceil(size * 1.15));
      return held.subarray(0, size);
    });
    if (held) this.spare.push(new WeakRef(held));
    return result;
  }
}
