const BLOCK_SIZE = 64 * 1024;

/**
 * Copies certificates into blocks of their own. In Node's shared pool they would lie among short-lived buffers and
 * keep those alive until the commit, which doubles the memory that a batch takes.
 */
export class Arena {
  private block = Buffer.alloc(0);
  private used = 0;

  copy(bytes: Buffer): Buffer {
    if (this.used + bytes.length > this.block.length) {
      this.block = Buffer.allocUnsafeSlow(Math.max(BLOCK_SIZE, bytes.length));
      this.used = 0;
    }
    this.block.set(bytes, this.used);
    this.used += bytes.length;
    return this.block.subarray(this.used - bytes.length, this.used);
  }
}
