// Clears the ordinary certificate for somebody else's domain without making an object or a string of it. That is
// nearly every entry of a log. It may only clear what the full reader would find sound and unmatched, so anything
// unusual is left to that.
import { Tag } from './der.js';
import { decodeTime } from './der-time.js';

const DOT = 0x2e;
const STAR = 0x2a;
const DNS_NAME = 0x82;
const COMMON_NAME = 0x550403;
const ALTERNATIVE_NAMES = 0x551d11;
const ALTERNATIVE_NAMES_ID = Buffer.of(Tag.oid, 3, 0x55, 0x1d, 0x11);
const PLACE_IN_ID = Int8Array.from({ length: 256 }, (_, byte) => ALTERNATIVE_NAMES_ID.indexOf(byte));
const SEED = 0x811c9dc5 | 0;
const BITS_PER_DOMAIN = 256;

const mix = (hash: number, byte: number): number => Math.imul(hash ^ byte, 0x01000193);
const isLetter = (byte: number): boolean => byte >= 0x61 && byte <= 0x7a;
const isPlain = (byte: number): boolean =>
  isLetter(byte) || (byte >= 0x30 && byte <= 0x39) || byte === 0x2d || byte === 0x5f || byte === DOT;

export class NameScreen {
  /** A bit for each domain, and for the wildcard that would cover it. Names are hashed from the right. */
  private readonly bits: Uint8Array;
  private readonly shift: number;
  private bytes: Buffer = Buffer.alloc(0);
  /** Where the content of the value that was read last begins. */
  private from = 0;
  private alternativeNamesAt = -1;

  /** None of `domains` may be empty. */
  constructor(domains: readonly string[]) {
    this.shift = Math.max(5, Math.clz32(BITS_PER_DOMAIN * (domains.length + 16)));
    this.bits = new Uint8Array(2 ** (32 - this.shift - 3));
    for (const domain of domains) {
      for (const name of [domain, domain.replace(/^[^.]*/, '*')]) {
        let hash = SEED;
        for (let i = name.length - 1; i >= 0; i--) hash = mix(hash, name.charCodeAt(i));
        const bit = this.bitOf(hash);
        this.bits[bit >>> 3] = (this.bits[bit >>> 3] as number) | (1 << (bit & 7));
      }
    }
  }

  /** True only if the bytes are regular, and no name in them could be valid for one of the domains or lie below it. */
  clears(bytes: Buffer, isBareTbs: boolean): boolean {
    this.bytes = bytes;
    this.alternativeNamesAt = -1;
    if (this.read(0, Tag.sequence, bytes.length) !== bytes.length) return false;
    const end = isBareTbs ? bytes.length : this.read(this.from, Tag.sequence, bytes.length);
    const { from } = this;
    if (
      !isBareTbs &&
      this.read(this.read(end, Tag.sequence, bytes.length), Tag.bitString, bytes.length) !== bytes.length
    )
      return false;
    return this.clearsTbs(from, end) && this.hasNoOtherNames();
  }

  private clearsTbs(from: number, end: number): boolean {
    let at = this.read(this.read(from, 0xa0, end), Tag.integer, end);
    at = this.read(this.read(at, Tag.sequence, end), Tag.sequence, end);
    at = this.read(at, Tag.sequence, end);
    if (at < 0 || !this.hasExpiry(this.from, at)) return false;
    at = this.read(at, Tag.sequence, end);
    if (at < 0 || !this.clearsSubject(this.from, at)) return false;
    if (this.read(this.read(at, Tag.sequence, end), 0xa3, end) !== end) return false;
    return this.read(this.from, Tag.sequence, end) === end && this.clearsExtensions(this.from, end);
  }

  private hasExpiry(from: number, limit: number): boolean {
    const start = this.readAny(from, limit);
    const to = this.readAny(start, limit);
    if (to < 0) return false;
    try {
      decodeTime(this.bytes, { tag: this.bytes[start] as number, start, from: this.from, to, end: to });
      return true;
    } catch {
      return false;
    }
  }

  private clearsSubject(from: number, limit: number): boolean {
    for (let at = from; at < limit; ) {
      at = this.read(at, Tag.set, limit);
      if (at < 0 || this.read(this.from, Tag.sequence, at) !== at) return false;
      const start = this.read(this.from, Tag.oid, at);
      const id = this.arcs(start);
      if (id < 0 || this.readAny(start, at) !== at) return false;
      if (id !== COMMON_NAME) continue;
      const tag = this.bytes[start];
      if ((tag !== Tag.utf8String && tag !== Tag.printableString) || !this.clearsName(this.from, at)) return false;
    }
    return true;
  }

  private clearsExtensions(from: number, limit: number): boolean {
    for (let at = from; at < limit; ) {
      at = this.read(at, Tag.sequence, limit);
      const idAt = this.from;
      let value = at < 0 ? -1 : this.read(idAt, Tag.oid, at);
      const id = this.arcs(value);
      if (id < 0) return false;
      if (this.bytes[value] === Tag.boolean) value = this.read(value, Tag.boolean, at);
      if (this.read(value, Tag.octetString, at) !== at) return false;
      if (id !== ALTERNATIVE_NAMES) continue;
      this.alternativeNamesAt = idAt;
      if (this.read(this.from, Tag.sequence, at) !== at) return false;
      for (let name = this.from; name < at; ) {
        name = this.read(name, DNS_NAME, at);
        if (name < 0 || !this.clearsName(this.from, name)) return false;
      }
    }
    return true;
  }

  /** The identifier of alternative names occurs nowhere but where they were read. */
  private hasNoOtherNames(): boolean {
    const { bytes, alternativeNamesAt: at } = this;
    // The identifier has five bytes, so any copy of it covers one of these.
    for (let probe = 4; probe < bytes.length; probe += 5) {
      const start = probe - (PLACE_IN_ID[bytes[probe] as number] as number);
      if (start > probe || start === at) continue;
      let i = 0;
      while (i < 5 && bytes[start + i] === ALTERNATIVE_NAMES_ID[i]) i++;
      if (i === 5) return false;
    }
    return true;
  }

  /**
   * The bytes of the identifier just read, if it has three, and 0 for any that is plainly not about names.
   * It is -1 for one that a careless client could take for those.
   */
  private arcs(to: number): number {
    if (to < 0) return -1;
    const { bytes, from } = this;
    const first = bytes[from] as number;
    if (to - from === 3) return (first << 16) | ((bytes[from + 1] as number) << 8) | (bytes[from + 2] as number);
    return to > from && first < 0x80 && first !== 0x55 ? 0 : -1;
  }

  private clearsName(from: number, to: number): boolean {
    const { bytes } = this;
    if (to === from || !isLetter(bytes[to - 1] as number)) return false;
    let hash = SEED;
    for (let at = to - 1; at >= from; at--) {
      const byte = bytes[at] as number;
      if (byte === DOT && this.has(hash)) return false;
      if (!isPlain(byte) && !(byte === STAR && at === from && bytes[at + 1] === DOT)) return false;
      hash = mix(hash, byte);
    }
    return !this.has(hash);
  }

  private bitOf(hash: number): number {
    return Math.imul(hash, 0x9e3779b1) >>> this.shift;
  }

  private has(hash: number): boolean {
    const bit = this.bitOf(hash);
    return ((this.bits[bit >>> 3] as number) & (1 << (bit & 7))) !== 0;
  }

  /** The end of the value at `at`, or -1 unless it has the tag and is DER. An `at` of -1 gives -1, so calls can nest. */
  private read(at: number, tag: number, limit: number): number {
    return at >= 0 && this.bytes[at] === tag ? this.readAny(at, limit) : -1;
  }

  private readAny(at: number, limit: number): number {
    const { bytes } = this;
    if (at < 0 || at + 2 > limit || ((bytes[at] as number) & 0x1f) === 0x1f) return -1;
    let length = bytes[at + 1] as number;
    this.from = at + 2;
    if (length >= 0x80) {
      const size = length - 0x80;
      if ((size !== 1 && size !== 2) || this.from + size > limit) return -1;
      length = size === 1 ? (bytes[at + 2] as number) : ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
      if (length < 0x80 * size) return -1;
      this.from += size;
    }
    return this.from + length <= limit ? this.from + length : -1;
  }
}
