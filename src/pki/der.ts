// Reads ASN.1 by offsets, with no tree and no copies. It takes the BER forms that TLS clients have
// accepted (long and indefinite lengths, split strings), since a stricter reader would miss names they see.
import { CertwrightError } from '../core/errors.js';

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  numericString: 0x12,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  visibleString: 0x1a,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

export const CONSTRUCTED = 0x20;
const MAX_DEPTH = 32;

/** One value: its header begins at `start`, its content spans `from` to `to`, and the next value begins at `end`. */
export interface Element {
  readonly tag: number;
  readonly start: number;
  readonly from: number;
  readonly to: number;
  readonly end: number;
}

export function malformed(reason: string): never {
  throw new CertwrightError('malformed_der', reason);
}

export function readElement(bytes: Buffer, start = 0, limit = bytes.length, depth = 0): Element {
  if (start + 2 > limit) malformed(`the data ends inside the header at byte ${start}`);
  const tag = bytes[start] as number;
  if ((tag & 0x1f) === 0x1f) malformed(`multi-byte tag at byte ${start}`);
  let length = bytes[start + 1] as number;
  let from = start + 2;
  if (length === 0x80) return readIndefinite(bytes, start, limit, depth);
  if (length > 0x80) {
    const lengthEnd = from + (length & 0x7f);
    if (lengthEnd > limit) malformed(`the data ends inside the header at byte ${start}`);
    for (length = 0; from < lengthEnd; from++) length = length * 256 + (bytes[from] as number);
  }
  const to = from + length;
  if (to > limit) malformed(`the value at byte ${start} runs past the end of the data around it`);
  return { tag, start, from, to, end: to };
}

function readIndefinite(bytes: Buffer, start: number, limit: number, depth: number): Element {
  const tag = bytes[start] as number;
  if (!(tag & CONSTRUCTED)) malformed(`primitive value of indefinite length at byte ${start}`);
  if (depth >= MAX_DEPTH) malformed(`values nest more than ${MAX_DEPTH} deep`);
  let to = start + 2;
  while (to + 2 > limit || bytes[to] !== 0 || bytes[to + 1] !== 0) to = readElement(bytes, to, limit, depth + 1).end;
  return { tag, start, from: start + 2, to, end: to + 2 };
}

/** Steps through the values inside `parent`, or through those at the top of `bytes`. */
export class DerReader {
  readonly bytes: Buffer;
  private position: number;
  private readonly limit: number;

  constructor(bytes: Buffer, parent?: Element) {
    this.bytes = bytes;
    this.position = parent ? parent.from : 0;
    this.limit = parent ? parent.to : bytes.length;
  }

  get done(): boolean {
    return this.position >= this.limit;
  }

  /** The next value, which must have `tag` if one is given. */
  read(tag?: number): Element {
    const element = readElement(this.bytes, this.position, this.limit);
    if (tag !== undefined && element.tag !== tag) {
      malformed(`expected tag 0x${tag.toString(16)} at byte ${element.start}, found 0x${element.tag.toString(16)}`);
    }
    this.position = element.end;
    return element;
  }

  optional(tag: number): Element | undefined {
    return !this.done && this.bytes[this.position] === tag ? this.read() : undefined;
  }

  /** A reader over the inside of the next value. */
  enter(tag: number = Tag.sequence): DerReader {
    return new DerReader(this.bytes, this.read(tag));
  }

  /** The content of the next value. */
  content(tag?: number): Buffer {
    return contentOf(this.bytes, this.read(tag));
  }

  /** The next value with its header. */
  encoding(tag?: number): Buffer {
    return encodingOf(this.bytes, this.read(tag));
  }

  oid(): string {
    return decodeOid(this.content(Tag.oid));
  }

  /** Fails if any value is left. */
  finish(): void {
    if (!this.done) malformed(`unexpected data at byte ${this.position}`);
  }
}

export const contentOf = (bytes: Buffer, element: Element): Buffer => bytes.subarray(element.from, element.to);
export const encodingOf = (bytes: Buffer, element: Element): Buffer => bytes.subarray(element.start, element.end);

/** The content of a string, with the pieces of a constructed one joined (X.690 section 8.7.3). */
export function stringContent(bytes: Buffer, element: Element, depth = 0): Buffer {
  if (!(element.tag & CONSTRUCTED)) return contentOf(bytes, element);
  if (depth >= MAX_DEPTH) malformed(`values nest more than ${MAX_DEPTH} deep`);
  const pieces: Buffer[] = [];
  for (const reader = new DerReader(bytes, element); !reader.done; ) {
    pieces.push(stringContent(bytes, reader.read(), depth + 1));
  }
  return Buffer.concat(pieces);
}

/** Compares in JavaScript, which for a few bytes is several times quicker than a call to Buffer.compare. */
export function contentEquals(bytes: Buffer, element: Element, expected: Uint8Array): boolean {
  if (element.to - element.from !== expected.length) return false;
  for (let i = expected.length - 1; i >= 0; i--) if (bytes[element.from + i] !== expected[i]) return false;
  return true;
}

export function decodeOid(content: Buffer): string {
  if (content.length === 0 || content.length > 256 || (content.at(-1) as number) & 0x80) {
    malformed('bad object identifier');
  }
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const byte of content) {
    arc = (arc << 7n) | BigInt(byte & 0x7f);
    if (byte & 0x80) continue;
    if (arcs.length > 0) arcs.push(arc);
    else arcs.push(...(arc < 80n ? [arc / 40n, arc % 40n] : [2n, arc - 80n]));
    arc = 0n;
  }
  return arcs.join('.');
}

export function decodeInteger(content: Buffer): bigint {
  if (content.length === 0) malformed('empty integer');
  return BigInt.asIntN(content.length * 8, BigInt(`0x${content.toString('hex')}`));
}

/** An integer's content without redundant leading bytes, so that equal numbers have equal bytes. */
export function minimalInteger(content: Buffer): Buffer {
  let from = 0;
  while (from + 1 < content.length && content[from] === ((content[from + 1] as number) & 0x80 ? 0xff : 0)) from++;
  return from === 0 ? content : content.subarray(from);
}
