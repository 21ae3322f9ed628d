// Finds host names in bytes whose structure cannot be trusted. A name is found if its own header is whole, whatever
// lies around it, and an ASCII name also if the header is the damaged part. It errs towards finding too many.
import { CONSTRUCTED, type Element, readElement, stringContent, Tag } from './der.js';
import { decodeString, STRING_TAGS } from './distinguished-name.js';
import { MAX_DOMAIN_LENGTH } from './domain.js';
import { NameSet } from './name-set.js';

export const DNS_NAME = 0x82;

const SPLIT_OCTETS = Tag.octetString | CONSTRUCTED;
const MAX_VALUE_LENGTH = 4096;
const SHORTEST_NAME = 4;
const END_OF_COMMON_NAME_ID = 0x03;
const HOST_NAME = /^(?:[\w*?-]+\.)+(?:[a-z]{2,}|xn--[a-z0-9-]+)\.?$/i;

export const isHostName = (text: string): boolean => text.length <= MAX_DOMAIN_LENGTH + 1 && HOST_NAME.test(text);

/** Whether `text`, which has one character for each byte, has a whole dNSName somewhere inside it. */
export function holdsDnsName(text: string): boolean {
  for (let at = text.indexOf('\x82'); at >= 0; at = text.indexOf('\x82', at + 1)) {
    const from = at + (text[at + 1] === '\x81' ? 3 : 2);
    const to = from + text.charCodeAt(from - 1);
    if (to <= text.length && isHostName(text.slice(from, to))) return true;
  }
  return false;
}

export function scanForNames(bytes: Buffer, names: NameSet): void {
  // Values that overlap could each cost their whole length. Only crafted ones use up this allowance.
  scan(withoutCaUrls(bytes), names, { bytes: 65_536 + 4 * bytes.length });
}

function scan(bytes: Buffer, names: NameSet, allowance: { bytes: number }): void {
  for (let at = 0; at < bytes.length && allowance.bytes > 0; at++) {
    const tag = bytes[at] as number;
    const type = tag & ~CONSTRUCTED;
    const limit = type === DNS_NAME || tag === SPLIT_OCTETS || STRING_TAGS.has(type) ? limitOfValue(bytes, at) : 0;
    if (limit === 0) continue;
    allowance.bytes -= Math.max(limit - at, 64);
    try {
      const value = readElement(bytes, at, limit);
      if (tag === SPLIT_OCTETS) scan(stringContent(bytes, value), names, allowance);
      else addValue(bytes, value, names);
    } catch {
      // Most offsets do not begin a value.
    }
  }

  const text = bytes.toString('latin1');
  // A counted repetition with no upper bound would overflow the regular expression's stack on a long run.
  for (const { 0: run, index } of text.matchAll(/[\w*?.-]+/g)) addRun(run, statedLength(bytes, index), names);
  // A BMPString or UniversalString has zeros before each ASCII character.
  for (const { 0: run, index } of text.matchAll(/(?:\0{1,3}[\w*?.-]){4,300}/g)) {
    const narrow = run.replaceAll('\0', '');
    addRun(narrow, (statedLength(bytes, index) * narrow.length) / run.length, names);
  }
}

/** The byte before `from` as a length, or 0 if it is rather a common name's tag or the start of a long length. */
function statedLength(bytes: Buffer, from: number): number {
  const length = bytes[from - 1] ?? 0;
  return bytes[from - 2] === END_OF_COMMON_NAME_ID || length === 0x81 ? 0 : length;
}

/** How far a value at `at` may reach, or 0 if none fits. Trying each offset with an exception would be slow. */
function limitOfValue(bytes: Buffer, at: number): number {
  const limit = Math.min(bytes.length, at + MAX_VALUE_LENGTH);
  let length = bytes[at + 1] ?? limit;
  let from = at + 2;
  if (length === 0x80) return (bytes[at] as number) & CONSTRUCTED ? limit : 0;
  if (length > 0x80) {
    const lengthEnd = from + (length & 0x7f);
    for (length = 0; from < lengthEnd && length < limit; from++) length = length * 256 + (bytes[from] ?? limit);
  }
  return length >= SHORTEST_NAME && from + length <= limit ? from + length : 0;
}

/** Adds those readings of a string that end in two sound labels. */
function addValue(bytes: Buffer, value: Element, names: NameSet): void {
  const content = stringContent(bytes, value);
  if (!content.includes('.')) return;
  const readings = new NameSet();
  const text = decodeString(bytes, value);
  if (text === undefined) readings.addAlternativeName(content.toString('latin1'));
  else readings.addCommonName(text);
  for (const name of readings.dnsNames) if (isHostName(name.split('.').slice(-2).join('.'))) names.addName(name);
}

/**
 * Header bytes can pass for text. Before a name there may be its length, right or wrong. After it there may be up to
 * two headers, and the tags of a SEQUENCE and a SET read as `0` and `1`.
 */
function addRun(run: string, stated: number, names: NameSet): void {
  for (let end = run.length; end >= Math.max(SHORTEST_NAME, run.length - 4); end--) {
    if (end < run.length && run[end] !== '0' && run[end] !== '1') continue;
    for (let start = Math.max(0, end - MAX_DOMAIN_LENGTH - 1); start + SHORTEST_NAME <= end; start++) {
      const mayStart = start === 0 || (start === 1 && end !== stated) || run.charCodeAt(start - 1) === end - start;
      if (mayStart && isHostName(run.slice(start, end))) names.addName(run.slice(start, end));
    }
  }
}

const URI = 0x86;
/** The end of id-qt-cps, and the tag of the IA5String after it. */
const PRACTICE_STATEMENT = Buffer.of(0x07, 0x02, 0x01, Tag.ia5String);

/** A copy with the sound URLs of CRLs, responders, issuers and policies blanked out: their hosts are the CA's. */
function withoutCaUrls(bytes: Buffer): Buffer {
  const copy = Buffer.from(bytes);
  const text = bytes.toString('latin1');
  for (const { index } of text.matchAll(/(?:https?|ldaps?):\/\//g)) {
    const end = index + text.charCodeAt(index - 1);
    const isUrl = bytes[index - 2] === URI || bytes.subarray(index - 5, index - 1).equals(PRACTICE_STATEMENT);
    if (isUrl && end <= bytes.length && /^[!-~]+$/.test(text.slice(index, end))) copy.fill(0xff, index, end);
  }
  return copy;
}
