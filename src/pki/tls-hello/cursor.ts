import { CertwrightError } from '../../core/errors.js';

export const malformedHello = (reason: string): CertwrightError =>
  new CertwrightError('malformed_hello', `not a valid ClientHello: ${reason}`);

/**
 * Reads TLS's presentation language (RFC 8446, section 3). A read past the end gives zeros and marks the whole message
 * as damaged. It does not throw, since a hello can hold many damaged extensions and each error costs a stack trace.
 */
export class Cursor {
  private at = 0;

  constructor(
    readonly bytes: Buffer,
    private readonly message = { damaged: false },
  ) {}

  get damaged(): boolean {
    return this.message.damaged;
  }

  get hasMore(): boolean {
    return !this.damaged && this.at < this.bytes.length;
  }

  require(condition: boolean): boolean {
    this.message.damaged ||= !condition;
    return !this.damaged;
  }

  number(size: 1 | 2 | 3): number {
    if (!this.require(this.at + size <= this.bytes.length)) return 0;
    this.at += size;
    return this.bytes.readUIntBE(this.at - size, size);
  }

  take(length: number): Buffer {
    const start = this.at;
    if (this.require(start + length <= this.bytes.length)) this.at += length;
    return this.bytes.subarray(start, this.at);
  }

  /** What follows a length of `lengthSize` bytes. */
  vector(lengthSize: 1 | 2 | 3, minimum = 0): Cursor {
    const bytes = this.take(this.number(lengthSize));
    this.require(bytes.length >= minimum);
    return new Cursor(bytes, this.message);
  }

  /** Reads items to the end, or up to the first damaged one. */
  items<Item>(read: (from: Cursor) => Item): Item[] {
    const items: Item[] = [];
    while (this.hasMore) {
      const item = read(this);
      if (!this.damaged) items.push(item);
    }
    return items;
  }

  numbers(size: 1 | 2): number[] {
    return this.items(() => this.number(size));
  }
}
