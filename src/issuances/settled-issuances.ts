// What is on its way to the database of each recent issuance whose issuer a precertificate has settled.
// It is one typed array, since a Map of this size costs the garbage collector more than the lookups save.

// Copies of one issuance reach the logs within seconds of each other, and this covers about ten minutes of the Web PKI.
const BUCKETS = 2 ** 15;
const WAYS = 8;
const HASH_WORDS = 8;
const Field = {
  key: HASH_WORDS,
  hasEnding: HASH_WORDS + 1,
  ending: HASH_WORDS + 2,
  precertificateEnding: HASH_WORDS + 3,
} as const;
const WIDTH = HASH_WORDS + 4;
const EMPTY = 0;
/** Once copies have disagreed, none is skipped. */
const DISPUTED = -1;

const wordOf = (hash: string, i: number): number =>
  hash.charCodeAt(4 * i) |
  (hash.charCodeAt(4 * i + 1) << 8) |
  (hash.charCodeAt(4 * i + 2) << 16) |
  (hash.charCodeAt(4 * i + 3) << 24);

/** The last bytes of the signature, which tell two signings apart without the cost of a hash. */
const endingOf = (der: Buffer): number => (der.length < 4 ? 0 : der.readInt32BE(der.length - 4));

/** Hashes have one byte a character. Forgetting an issuance is harmless: its next copy is not skipped. */
export class SettledIssuances {
  private readonly slots = new Int32Array(BUCKETS * WAYS * WIDTH);
  /** The way of each bucket that is replaced next. */
  private readonly oldest = new Uint8Array(BUCKETS);
  /** A slot names its issuer's key by a place in this list, counted from 1. */
  private keyHashes: string[] = [];
  private keyNumbers = new Map<string, number>();

  /** Whether this copy adds nothing. Only a precertificate has `issuerKeyHash`. */
  repeats(tbsHash: string, issuerKeyHash: string | undefined, der: Buffer): boolean {
    const slot = this.find(tbsHash);
    const keyHash = this.keyHashAt(slot);
    if (keyHash === undefined) return false;
    if (issuerKeyHash !== undefined)
      return issuerKeyHash === keyHash && this.slots[slot + Field.precertificateEnding] === endingOf(der);
    return this.slots[slot + Field.hasEnding] === 1 && this.slots[slot + Field.ending] === endingOf(der);
  }

  /** The hash of its issuer's key, unless that is unknown or disputed. */
  issuerOf(tbsHash: string): string | undefined {
    return this.keyHashAt(this.find(tbsHash));
  }

  noteCertificate(tbsHash: string, der: Buffer): void {
    const { slots } = this;
    const slot = this.find(tbsHash);
    if (slot < 0) return;
    if (slots[slot + Field.hasEnding] && slots[slot + Field.ending] !== endingOf(der))
      slots[slot + Field.key] = DISPUTED;
    slots[slot + Field.hasEnding] = 1;
    slots[slot + Field.ending] = endingOf(der);
  }

  /** False if the issuance is not here. */
  noteClaim(tbsHash: string, issuerKeyHash: string | undefined): boolean {
    const slot = this.find(tbsHash);
    if (slot < 0) return false;
    if (issuerKeyHash !== undefined && this.keyHashAt(slot) !== issuerKeyHash) this.slots[slot + Field.key] = DISPUTED;
    return true;
  }

  add(tbsHash: string, issuerKeyHash: string, precertificate: Buffer): void {
    const { slots, oldest } = this;
    const key = this.keyNumbers.get(issuerKeyHash) ?? this.number(issuerKeyHash);
    const bucket = wordOf(tbsHash, 0) & (BUCKETS - 1);
    const way = oldest[bucket] as number;
    oldest[bucket] = (way + 1) % WAYS;
    const slot = (bucket * WAYS + way) * WIDTH;
    for (let i = 0; i < HASH_WORDS; i++) slots[slot + i] = wordOf(tbsHash, i);
    slots[slot + Field.key] = key;
    slots[slot + Field.hasEnding] = 0;
    slots[slot + Field.precertificateEnding] = endingOf(precertificate);
  }

  private number(keyHash: string): number {
    // Only a log that invents issuers gets this far, and it must not fill the memory.
    if (this.keyHashes.length >= BUCKETS) {
      this.slots.fill(EMPTY);
      this.keyHashes = [];
      this.keyNumbers = new Map();
    }
    this.keyNumbers.set(keyHash, this.keyHashes.push(keyHash));
    return this.keyHashes.length;
  }

  private keyHashAt(slot: number): string | undefined {
    const key = slot < 0 ? EMPTY : (this.slots[slot + Field.key] as number);
    return key > 0 ? this.keyHashes[key - 1] : undefined;
  }

  private find(tbsHash: string): number {
    const { slots } = this;
    const first = wordOf(tbsHash, 0);
    const start = (first & (BUCKETS - 1)) * WAYS * WIDTH;
    for (let slot = start; slot < start + WAYS * WIDTH; slot += WIDTH) {
      if (slots[slot] !== first || slots[slot + Field.key] === EMPTY) continue;
      let i = 1;
      while (i < HASH_WORDS && slots[slot + i] === wordOf(tbsHash, i)) i++;
      if (i === HASH_WORDS) return slot;
    }
    return -1;
  }
}
