// A sliding view of DER that arrives in pieces. Its generators pause until the bytes that they need have come.
import { malformedCrl } from './crl.js';

/** No field of a CRL comes near this, apart from the list of entries, which is never held whole. */
const MAX_VALUE_BYTES = 2 ** 20;

export type Reading<Result> = Generator<void, Result>;

export class DerWindow {
  bytes: Buffer = Buffer.alloc(0);
  /** The first byte of `bytes` that has not been read. */
  at = 0;
  private dropped = 0;
  private wanted = 1;
  private waiting: Buffer[] = [];
  private waitingBytes = 0;
  private tap: { sink: (piece: Buffer) => void; from: number } | undefined;

  /** How much of the whole input has been read. */
  get position(): number {
    return this.dropped + this.at;
  }

  /** Returns whether the paused reading can now go on. */
  add(chunk: Buffer): boolean {
    if (chunk.length === 0) return false;
    this.waiting.push(chunk);
    this.waitingBytes += chunk.length;
    if (this.bytes.length - this.at + this.waitingBytes < this.wanted) return false;
    if (this.tap) {
      this.tap.sink(this.bytes.subarray(this.tap.from, this.at));
      this.tap.from = 0;
    }
    if (this.at < this.bytes.length) this.waiting.unshift(this.bytes.subarray(this.at));
    this.bytes = this.waiting.length === 1 ? chunk : Buffer.concat(this.waiting);
    this.dropped += this.at;
    this.at = 0;
    this.waiting = [];
    this.waitingBytes = 0;
    return true;
  }

  /** Passes each byte that is read from here on to `sink`. Without one, it stops doing so. */
  copyTo(sink: ((piece: Buffer) => void) | undefined): void {
    this.tap?.sink(this.bytes.subarray(this.tap.from, this.at));
    this.tap = sink && { sink, from: this.at };
  }

  *need(count: number): Reading<void> {
    this.wanted = count;
    while (this.bytes.length - this.at < count) yield;
  }

  /** Goes on to the position `limit` without looking at what lies between. */
  *skipTo(limit: number): Reading<void> {
    while (this.position < limit) {
      yield* this.need(1);
      this.at = Math.min(this.bytes.length, limit - this.dropped);
    }
  }

  /** The tag of the next value, if there is one before the position `limit`. */
  *nextTag(limit: number): Reading<number | undefined> {
    if (this.position >= limit) return undefined;
    yield* this.need(1);
    return this.bytes[this.at];
  }

  /** Steps inside the next value, and returns the position at which it ends. */
  *enter(tag: number, limit: number, what: string): Reading<number> {
    const { header, size } = yield* this.measure(tag, limit, what);
    this.at += header;
    return this.position + size - header;
  }

  /** Waits until the whole of the next value is in `bytes`, and returns its size. */
  *awaitValue(tag: number, limit: number, what: string): Reading<number> {
    const { size } = yield* this.measure(tag, limit, what);
    if (size > MAX_VALUE_BYTES) malformedCrl(`${what} at byte ${this.position} is larger than 1 MiB`);
    yield* this.need(size);
    return size;
  }

  /** A copy of the next value with its header. */
  *take(tag: number, limit: number, what: string): Reading<Buffer> {
    const size = yield* this.awaitValue(tag, limit, what);
    this.at += size;
    return Buffer.from(this.bytes.subarray(this.at - size, this.at));
  }

  private *measure(tag: number, limit: number, what: string): Reading<{ header: number; size: number }> {
    if ((yield* this.nextTag(limit)) !== tag) malformedCrl(`expected ${what} at byte ${this.position}`);
    yield* this.need(2);
    const first = this.bytes[this.at + 1] as number;
    const lengthBytes = first < 0x80 ? 0 : first & 0x7f;
    if (first === 0x80 || lengthBytes > 6) malformedCrl(`${what} at byte ${this.position} has no definite length`);
    const header = 2 + lengthBytes;
    yield* this.need(header);
    const size = header + (lengthBytes ? this.bytes.readUIntBE(this.at + 2, lengthBytes) : first);
    if (this.position + size > limit) malformedCrl(`${what} at byte ${this.position} runs past the data around it`);
    return { header, size };
  }
}
