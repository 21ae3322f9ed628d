import { malformedLogData, parseJsonObject } from './malformed.js';

/** Where the two base64 fields of each entry lie in `text`: four offsets an entry. Nothing is decoded yet. */
export interface EncodedEntries {
  text: Buffer;
  offsets: number[];
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPENING = Buffer.from('{"entries":[');
const LEAF_KEY = Buffer.from('{"leaf_input":"');
const EXTRA_KEY = Buffer.from('","extra_data":"');
const ENTRY_END = Buffer.from('"}');
const CLOSING = Buffer.from(']}');

/** Reads a `get-entries` answer (RFC 6962 section 4.6). Logs nearly all write one layout, which is scanned as bytes. */
export function scanEntries(body: Buffer): EncodedEntries {
  const offsets = body.includes(BACKSLASH) ? undefined : scanUsualLayout(body);
  return offsets ? { text: body, offsets } : parseAnyLayout(body);
}

function scanUsualLayout(body: Buffer): number[] | undefined {
  const offsets: number[] = [];
  let at = past(body, 0, OPENING);
  while (at >= 0) {
    const leafStart = past(body, at, LEAF_KEY);
    const leafEnd = leafStart < 0 ? -1 : body.indexOf(QUOTE, leafStart);
    const extraStart = past(body, leafEnd, EXTRA_KEY);
    const extraEnd = extraStart < 0 ? -1 : body.indexOf(QUOTE, extraStart);
    at = past(body, extraEnd, ENTRY_END);
    offsets.push(leafStart, leafEnd, extraStart, extraEnd);
    if (body[at] !== 0x2c) break;
    at++;
  }
  const end = past(body, at, CLOSING);
  return end >= 0 && body.subarray(end).every((byte) => byte === 0x0a || byte === 0x0d) ? offsets : undefined;
}

/** The offset after `expected` if it stands at `at`, else -1. */
function past(body: Buffer, at: number, expected: Buffer): number {
  if (at < 0) return -1;
  for (let i = 0; i < expected.length; i++) if (body[at + i] !== expected[i]) return -1;
  return at + expected.length;
}

function parseAnyLayout(body: Buffer): EncodedEntries {
  const { entries } = parseJsonObject(body);
  if (!Array.isArray(entries)) malformedLogData('the answer has no list of entries');
  const fields: string[] = [];
  const offsets: number[] = [];
  let at = 0;
  for (const entry of entries) {
    if (typeof entry?.leaf_input !== 'string') malformedLogData('an entry has no leaf_input');
    for (const field of [entry.leaf_input, typeof entry.extra_data === 'string' ? entry.extra_data : '']) {
      fields.push(field);
      const end = at + Buffer.byteLength(field);
      offsets.push(at, end);
      at = end;
    }
  }
  const text = Buffer.alloc(at);
  for (const [i, field] of fields.entries()) text.write(field, offsets[2 * i] as number);
  return { text, offsets };
}
