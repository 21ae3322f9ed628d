// Finds every name that some client could take a certificate to be valid for. The cleaning rules are Cert Spotter's.
import { isUtf8 } from 'node:buffer';
import { isIP } from 'node:net';
import punycode from 'punycode.js';
import { messageOf } from '../core/errors.js';
import type { TbsCertificate } from './certificate.js';
import {
  CONSTRUCTED,
  contentEquals,
  DerReader,
  type Element,
  malformed,
  readElement,
  stringContent,
  Tag,
} from './der.js';
import { decodeString } from './distinguished-name.js';
import { ExtensionId } from './extensions.js';

/** Stands for a label that has unprintable characters. It matches any label of a watched name. */
export const UNPARSABLE_LABEL = '<unparsable>';

export interface CertificateNames {
  /** Lower case, in Punycode and without duplicates: common names first, then alternative names. */
  dnsNames: string[];
  ipAddresses: string[];
  /** Why the names could not be read in the regular way. They then include whatever a byte scan found. */
  problem: string | undefined;
}

const COMMON_NAME = Buffer.of(0x55, 0x04, 0x03);
const DNS_NAME = 2;
const IP_ADDRESS = 7;
const ALREADY_CLEAN = /^[a-z0-9*_.-]*[a-z]$/;

/** Never throws: a certificate that is damaged on purpose must still show its names. */
export function readNames(certificate: TbsCertificate): CertificateNames {
  const names = new NameSet();
  try {
    readCommonNames(certificate, names);
    readAlternativeNames(certificate, names);
    return names.result(undefined);
  } catch (error) {
    scanForNames(certificate.tbs, names);
    return names.result(`its names are not well formed: ${messageOf(error)}`);
  }
}

/** The names in bytes that do not parse as a certificate at all. It errs towards finding too many. */
export function salvageNames(bytes: Buffer, problem: string): CertificateNames {
  const names = new NameSet();
  scanForNames(bytes, names);
  return names.result(problem);
}

function readCommonNames({ bytes, outline }: TbsCertificate, names: NameSet): void {
  for (const parts = new DerReader(bytes, outline.subject); !parts.done; ) {
    for (const attributes = parts.enter(Tag.set); !attributes.done; ) {
      const attribute = attributes.enter();
      const isCommonName = identifies(bytes, attribute.read(Tag.oid), COMMON_NAME);
      const value = attribute.read();
      attribute.finish();
      if (isCommonName) names.addCommonName(decodeString(bytes, value) ?? malformed('a common name is not valid text'));
    }
  }
}

function readAlternativeNames({ bytes, outline }: TbsCertificate, names: NameSet): void {
  for (const { id, value } of outline.extensions) {
    if (!identifies(bytes, id, ExtensionId.subjectAltName)) continue;
    const content = stringContent(bytes, value);
    const list = readElement(content);
    const strayZero = list.end === content.length - 1 && content[list.end] === 0;
    if (list.tag !== Tag.sequence || (list.end < content.length && !strayZero))
      malformed('bad list of alternative names');
    for (const items = new DerReader(content, list); !items.done; ) {
      const item = items.read();
      if (item.tag === (0x80 | DNS_NAME)) names.addAlternativeName(content.toString('latin1', item.from, item.to));
      else if ((item.tag & 0x1f) === DNS_NAME)
        names.addAlternativeName(stringContent(content, item).toString('latin1'));
      else if ((item.tag & 0x1f) === IP_ADDRESS) names.addAddress(stringContent(content, item));
    }
  }
}

/** Padded and overflowing identifiers have passed for the real one in TLS clients, so they count as damage. */
function identifies(bytes: Buffer, id: Element, expected: Buffer): boolean {
  if (contentEquals(bytes, id, expected)) return true;
  const similar = bytes[id.from] === expected[0] && bytes[id.to - 1] === expected[2] && id.to - id.from > 3;
  const disguised = similar && (((bytes[id.from + 1] as number) | (bytes[id.from + 2] as number)) & 0x80) !== 0;
  if (disguised || bytes[id.from] === 0x80) malformed(`disguised object identifier at byte ${id.start}`);
  return false;
}

const HOST_LIKE = /^[a-z0-9*?_<>-]+(?:\.[a-z0-9*?_<>-]+)*\.[a-z][a-z0-9-]+$/;
const MAX_SCANNED_LENGTH = 1024;

function scanForNames(bytes: Buffer, names: NameSet): void {
  const found = new NameSet();
  // Anything shaped like a string value, wherever it begins.
  for (let at = 0; at + 2 < bytes.length; at++) {
    const type = (bytes[at] as number) & ~CONSTRUCTED;
    if (type !== (0x80 | DNS_NAME) && (type < Tag.utf8String || type > Tag.bmpString)) continue;
    if (bytes[at + 1] === 0x80 && !(bytes[at] === 0xa2 || bytes[at] === 0x2c || bytes[at] === 0x33)) continue;
    try {
      const value = readElement(bytes, at, Math.min(bytes.length, at + MAX_SCANNED_LENGTH));
      const text = type & 0x80 ? undefined : decodeString(bytes, value);
      if (text !== undefined) found.addCommonName(text);
      else if (!(value.tag & CONSTRUCTED) || type & 0x80)
        found.addAlternativeName(stringContent(bytes, value).toString('latin1'));
    } catch {
      // Most offsets do not begin a value.
    }
  }
  const whole = new Set(found.result(undefined).dnsNames.filter((name) => name.length <= 253 && HOST_LIKE.test(name)));
  for (const name of whole) names.addAlternativeName(name);

  // Then bare text, for a value whose own header is the damaged part. A length byte before it, or the tag of the next
  // value after it, may look like part of the name, so it is also tried without them.
  const text = bytes.toString('latin1').toLowerCase();
  for (const { 0: run, index } of text.matchAll(/[a-z0-9*_.-]{4,}/g)) {
    if (run.length > 256 || text[index - 1] === '/') continue;
    const trimmed = run.replace(/(?<=\.[a-z]+)[01].{0,2}$/, '');
    const readings = [run, run.slice(1), trimmed, trimmed.slice(1)];
    if (readings.some((reading) => whole.has(reading))) continue;
    for (const reading of readings) if (HOST_LIKE.test(reading)) names.addAlternativeName(reading);
  }
}

class NameSet {
  private readonly dnsNames = new Set<string>();
  private ipAddresses: Set<string> | undefined;

  addCommonName(value: string): void {
    if (ALREADY_CLEAN.test(value)) {
      this.dnsNames.add(value);
      return;
    }
    for (const reading of readingsOf(value)) {
      if (!this.addIfAddress(reading) && !reading.includes(' ')) this.add(reading);
    }
  }

  /** `value` has one character for each byte. Its encoding is unknown, so both likely ones are read. */
  addAlternativeName(value: string): void {
    if (ALREADY_CLEAN.test(value)) {
      this.dnsNames.add(value);
      return;
    }
    for (const reading of readingsOf(value)) {
      if (this.addIfAddress(reading)) continue;
      const bytes = Buffer.from(reading, 'latin1');
      if (isUtf8(bytes)) this.add(bytes.toString('utf8'));
      this.add(reading);
    }
  }

  addAddress(bytes: Buffer): void {
    if (bytes.length === 4) this.addIfAddress(bytes.join('.'));
    if (bytes.length === 16) this.addIfAddress(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
  }

  result(problem: string | undefined): CertificateNames {
    return { dnsNames: [...this.dnsNames], ipAddresses: this.ipAddresses ? [...this.ipAddresses] : [], problem };
  }

  private addIfAddress(text: string): boolean {
    const family = text.includes('%') ? 0 : isIP(text);
    if (!family) return false;
    this.ipAddresses ??= new Set();
    this.ipAddresses.add(family === 4 ? text : new URL(`http://[${text}]`).hostname.slice(1, -1));
    return true;
  }

  private add(text: string): void {
    const trimmed = text.trim();
    let end = trimmed.length;
    while (trimmed[end - 1] === '.') end--;
    if (end > 0) this.dnsNames.add(trimmed.slice(0, end).toLowerCase().split('.').map(cleanLabel).join('.'));
  }
}

/** A careless client stops at a NUL, and a careless CA writes a URL, so each shorter reading counts as well. */
function readingsOf(value: string): string[] {
  const withPrefix = (text: string, stop: string): string[] =>
    text.includes(stop) ? [text.slice(0, text.indexOf(stop)), text] : [text];
  return withPrefix(value.replace(/^https?:\/\//, ''), '\0').flatMap((text) => withPrefix(text, '/'));
}

function cleanLabel(label: string): string {
  if (/^[\t -~]*$/.test(label)) return label;
  // Punycode takes quadratic time, and no label this long fits in the DNS.
  if (label.length > 255) return UNPARSABLE_LABEL;
  const encoded = /[^\0-\x7f]/.test(label) ? `xn--${punycode.encode(label)}` : label;
  return /^[\t -~]*$/.test(encoded) ? encoded : UNPARSABLE_LABEL;
}
