import { minimalInteger, Tag } from './der.js';

/** A value with the given tag around the joined parts. */
export function element(tag: number, ...parts: Uint8Array[]): Buffer {
  return elementOf(tag, parts);
}

/** The same for a list of any length, which could not be spread into arguments. */
export function elementOf(tag: number, parts: readonly Uint8Array[]): Buffer {
  let length = 0;
  for (const part of parts) length += part.length;
  const lengthBytes = length < 0x80 ? 0 : Math.ceil((32 - Math.clz32(length)) / 8);
  const bytes = Buffer.allocUnsafe(2 + lengthBytes + length);
  bytes[0] = tag;
  bytes[1] = lengthBytes ? 0x80 | lengthBytes : length;
  if (lengthBytes) bytes.writeUIntBE(length, 2, lengthBytes);
  let at = 2 + lengthBytes;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

export const sequence = (...parts: Uint8Array[]): Buffer => elementOf(Tag.sequence, parts);
export const octetString = (content: Uint8Array): Buffer => element(Tag.octetString, content);
export const bitString = (content: Uint8Array): Buffer => element(Tag.bitString, Buffer.of(0), content);
export const NULL: Buffer = element(Tag.null);
export const TRUE: Buffer = element(Tag.boolean, Buffer.of(0xff));

/** A non-negative INTEGER, from a number or from big-endian bytes. */
export function unsigned(value: number | bigint | Uint8Array): Buffer {
  const digits = value instanceof Uint8Array ? Buffer.from(value).toString('hex') : value.toString(16);
  return element(Tag.integer, minimalInteger(Buffer.from(`${digits.length % 2 ? '0' : '00'}${digits}`, 'hex')));
}

/** The content bytes of a dotted object identifier. */
export function oidContent(dotted: string): Buffer {
  const [first = 0n, second = 0n, ...rest] = dotted.split('.').map(BigInt);
  return Buffer.from(
    [first * 40n + second, ...rest].flatMap((arc) => {
      const bytes = [Number(arc & 0x7fn)];
      for (let high = arc >> 7n; high > 0n; high >>= 7n) bytes.unshift(Number(high & 0x7fn) | 0x80);
      return bytes;
    }),
  );
}

export const oid = (dotted: string): Buffer => element(Tag.oid, oidContent(dotted));

const timeDigits = (at: number): string => `${new Date(at).toISOString().slice(0, 19).replace(/\D/g, '')}Z`;

export const generalizedTime = (at: number): Buffer => element(Tag.generalizedTime, Buffer.from(timeDigits(at)));

/** UTCTime from 1950 through 2049, otherwise GeneralizedTime (RFC 5280 section 4.1.2.5). */
export function time(at: number): Buffer {
  const digits = timeDigits(at);
  return digits >= '1950' && digits < '2050' ? element(Tag.utcTime, Buffer.from(digits.slice(2))) : generalizedTime(at);
}
