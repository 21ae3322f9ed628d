const SLOTS = 1024;
const LONGEST = 512;

/**
 * Gives the same string for the same bytes, as long as they keep coming. A few hundred issuer names and key hashes
 * recur in every entry, and one shared string is neither allocated nor hashed again.
 */
export class RepeatedText {
  private readonly slots: string[] = new Array(SLOTS).fill('');

  /** One character a byte. */
  read(bytes: Buffer, from = 0, to = bytes.length): string {
    // Names differ most at their ends.
    let hash = to - from;
    for (let at = Math.max(from, to - 12); at < to; at++) hash = Math.imul(hash, 31) + (bytes[at] as number);
    const slot = hash & (SLOTS - 1);
    const known = this.slots[slot] as string;
    let same = 0;
    if (known.length === to - from) while (same < known.length && known.charCodeAt(same) === bytes[from + same]) same++;
    if (same === to - from && same > 0) return known;
    const text = bytes.toString('latin1', from, to);
    if (text.length <= LONGEST) this.slots[slot] = text;
    return text;
  }
}
