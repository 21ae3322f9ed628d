import { RecentMap } from '../core/recent.js';
import { extraChain } from '../pki/ct/leaf.js';

const CAPACITY = 16;
const LONGEST = 16 * 1024;
/** In base64 characters: past the lengths, and over the first certificate's serial number. */
const SAMPLE = { from: 28, to: 48 };

/** Decodes the chains of a log's certificate entries. A few CAs sign nearly all, so most chains are repeats. */
export class RecentChains {
  private readonly known = new RecentMap<number, { encoded: Buffer; chain: Buffer[] }>(CAPACITY);

  /** `extra_data` lies in `text`, in base64. A repeat gives the same buffers. Throws if it is malformed. */
  decode(text: Buffer, start: number, end: number): Buffer[] {
    let key = end - start;
    for (let at = start + SAMPLE.from; at < Math.min(end, start + SAMPLE.to); at++) {
      key = (key * 31 + (text[at] as number)) & 0x3fffffff;
    }
    const known = this.known.get(key);
    if (known && known.encoded.compare(text, start, end) === 0) return known.chain;
    const chain = extraChain(Buffer.from(text.toString('latin1', start, end), 'base64'), false);
    if (end - start <= LONGEST) this.known.set(key, { encoded: Buffer.from(text.subarray(start, end)), chain });
    return chain;
  }
}
