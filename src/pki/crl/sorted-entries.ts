// A CRL's entries in a few flat arrays, at about the size of the CRL itself, ordered by serial number.
import { createHash } from 'node:crypto';
import { plural } from '../../core/units.js';
import { type CrlEntry, type CrlFault, crlFault } from './crl.js';

/** RFC 5280 allows 20. Entries with longer serials than this are left out. */
export const MAX_SERIAL_BYTES = 64;

// A record is the time (a double), the reason (two bytes), the serial's length (one byte) and the serial.
const REASON = 8;
const LENGTH = 10;
const SERIAL = 11;
const BLOCK_BITS = 18;
const BLOCK_BYTES = 2 ** BLOCK_BITS;
const FEW = 24;

export class EntryCollector {
  private readonly blocks: Buffer[] = [];
  private used = BLOCK_BYTES;
  private addresses = new Uint32Array(256);
  private count = 0;

  readonly add = ({ serial, revokedAt, reason = 0 }: CrlEntry): void => {
    if (serial.length > MAX_SERIAL_BYTES) return;
    if (this.used + SERIAL + serial.length > BLOCK_BYTES) {
      this.blocks.push(Buffer.allocUnsafe(BLOCK_BYTES));
      this.used = 0;
    }
    if (this.count === this.addresses.length) {
      const grown = new Uint32Array(2 * this.count);
      grown.set(this.addresses);
      this.addresses = grown;
    }
    const block = this.blocks[this.blocks.length - 1] as Buffer;
    block.writeDoubleLE(revokedAt, this.used);
    block.writeUInt16LE(reason, this.used + REASON);
    block[this.used + LENGTH] = serial.length;
    block.set(serial, this.used + SERIAL);
    this.addresses[this.count++] = (this.blocks.length - 1) * BLOCK_BYTES + this.used;
    this.used += SERIAL + serial.length;
  };

  sorted(): SortedEntries {
    return new SortedEntries(this.blocks, this.addresses.subarray(0, this.count));
  }
}

/** The order is that of the serials in hex, as strings. Of entries with the same serial, the first is kept. */
export class SortedEntries {
  readonly length: number;
  readonly faults: CrlFault[] = [];
  private readonly blocks: readonly Buffer[];
  private readonly addresses: Uint32Array;

  constructor(blocks: readonly Buffer[], addresses: Uint32Array) {
    this.blocks = blocks;
    this.addresses = addresses;
    this.sort(addresses, new Uint32Array(addresses.length), 0);
    let length = 0;
    for (const address of addresses) {
      if (length === 0 || this.compare(addresses[length - 1] as number, address, 0) !== 0)
        addresses[length++] = address;
    }
    this.length = length;
    const repeats = addresses.length - length;
    if (repeats > 0) {
      const message = `${plural(repeats, 'entry repeats', 'entries repeat')} the serial number of an earlier one`;
      this.faults.push(crlFault('duplicate_serial', message));
    }
  }

  serialHex(index: number): string {
    const [block, at] = this.locate(index);
    return block.toString('hex', at + SERIAL, at + SERIAL + (block[at + LENGTH] as number));
  }

  revokedAt(index: number): number {
    const [block, at] = this.locate(index);
    return block.readDoubleLE(at);
  }

  /** 0, unspecified, where the CRL gives none. */
  reason(index: number): number {
    const [block, at] = this.locate(index);
    return block.readUInt16LE(at + REASON);
  }

  /** Equal for two CRLs with the same entries, in whatever order. */
  digest(): string {
    const hash = createHash('sha256');
    const run = Buffer.allocUnsafe(BLOCK_BYTES);
    let used = 0;
    for (let index = 0; index < this.length; index++) {
      const [block, at] = this.locate(index);
      const end = at + SERIAL + (block[at + LENGTH] as number);
      if (used + end - at > run.length) {
        hash.update(run.subarray(0, used));
        used = 0;
      }
      for (let i = at; i < end; i++) run[used++] = block[i] as number;
    }
    return hash.update(run.subarray(0, used)).digest('hex');
  }

  private locate(index: number): [Buffer, number] {
    const address = this.addresses[index] as number;
    return [this.blocks[address >>> BLOCK_BITS] as Buffer, address & (BLOCK_BYTES - 1)];
  }

  /** One more than the serial's byte at `depth`, or 0 past its end. */
  private digit(address: number, depth: number): number {
    const block = this.blocks[address >>> BLOCK_BITS] as Buffer;
    const at = address & (BLOCK_BYTES - 1);
    return depth < (block[at + LENGTH] as number) ? (block[at + SERIAL + depth] as number) + 1 : 0;
  }

  private compare(a: number, b: number, from: number): number {
    for (let depth = from; ; depth++) {
      const digit = this.digit(a, depth);
      const difference = digit - this.digit(b, depth);
      if (difference !== 0 || digit === 0) return difference;
    }
  }

  /** A stable radix sort of serials that agree before `depth`. A comparison sort would hold the thread for seconds. */
  private sort(range: Uint32Array, spare: Uint32Array, depth: number): void {
    if (range.length <= FEW) return void range.sort((a, b) => this.compare(a, b, depth) || a - b);
    const ends = new Uint32Array(258);
    for (const address of range) (ends[this.digit(address, depth) + 1] as number)++;
    for (let digit = 1; digit < ends.length; digit++) (ends[digit] as number) += ends[digit - 1] as number;
    for (const address of range) spare[(ends[this.digit(address, depth)] as number)++] = address;
    range.set(spare.subarray(0, range.length));
    for (let digit = 1; digit <= 256; digit++) {
      const [from, to] = [ends[digit - 1] as number, ends[digit] as number];
      if (to - from > 1) this.sort(range.subarray(from, to), spare, depth + 1);
    }
  }
}
