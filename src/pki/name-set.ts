// Cleans the names that certificates hold, by the same rules as Cert Spotter.
import { isUtf8 } from 'node:buffer';
import { isIP } from 'node:net';
import punycode from 'punycode.js';

/** Stands for a label that has unprintable characters. It matches any label of a watched name. */
export const UNPARSABLE_LABEL = '<unparsable>';

const ALREADY_CLEAN = /^[a-z0-9*_.-]*[a-z]$/;
const PRINTABLE = /^[\t -~]*$/;
const SPACE = /\p{White_Space}/u;

/** Names without duplicates, in the order in which they were first added. */
export class NameSet {
  private readonly names = new Set<string>();
  private addresses: Set<string> | undefined;

  get dnsNames(): string[] {
    return [...this.names];
  }

  get ipAddresses(): string[] {
    return this.addresses ? [...this.addresses] : [];
  }

  /** Adds a value that needs no cleaning, as nearly all do. Returns false for any other. */
  addIfClean(value: string): boolean {
    const isClean = ALREADY_CLEAN.test(value);
    if (isClean) this.names.add(value);
    return isClean;
  }

  addCommonName(text: string): void {
    for (const reading of readingsOf(text)) {
      if (!this.addIfAddress(reading) && !reading.includes(' ')) this.addName(reading);
    }
  }

  /** `value` has one character for each byte. Its encoding is unknown, so both likely ones are read. */
  addAlternativeName(value: string): void {
    for (const reading of readingsOf(value)) {
      if (this.addIfAddress(reading)) continue;
      const bytes = Buffer.from(reading, 'latin1');
      if (isUtf8(bytes)) this.addName(bytes.toString('utf8'));
      this.addName(reading);
    }
  }

  addAddress(bytes: Buffer): void {
    if (bytes.length === 4) this.addIfAddress(bytes.join('.'));
    if (bytes.length === 16) this.addIfAddress(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
  }

  /** Adds one reading as it stands, with no shorter ones. */
  addName(text: string): void {
    let from = 0;
    let to = text.length;
    while (from < to && SPACE.test(text[from] as string)) from++;
    while (from < to && SPACE.test(text[to - 1] as string)) to--;
    while (from < to && text[to - 1] === '.') to--;
    if (from < to) this.names.add(lowerCase(text.slice(from, to)).split('.').map(cleanLabel).join('.'));
  }

  private addIfAddress(text: string): boolean {
    const family = text.includes('%') ? 0 : isIP(text);
    if (!family) return false;
    this.addresses ??= new Set();
    this.addresses.add(family === 4 ? text : new URL(`http://[${text}]`).hostname.slice(1, -1));
    return true;
  }
}

/** A careless client stops at a NUL, and a careless CA writes a URL, so each shorter reading counts as well. */
function readingsOf(value: string): string[] {
  const withPrefix = (text: string, stop: string): string[] =>
    text.includes(stop) ? [text.slice(0, text.indexOf(stop)), text] : [text];
  return withPrefix(value.replace(/^https?:\/\//, ''), '\0').flatMap((text) => withPrefix(text, '/'));
}

/** Letter by letter. JavaScript alone would turn İ into two characters, and a final Σ into ς. */
const lowerCase = (text: string): string => text.replaceAll('İ', 'i').replaceAll('Σ', 'σ').toLowerCase();

function cleanLabel(label: string): string {
  if (PRINTABLE.test(label)) return label;
  // Punycode takes quadratic time, and no label this long fits in the DNS.
  if (label.length > 255) return UNPARSABLE_LABEL;
  const encoded = `xn--${punycode.encode(label)}`;
  return PRINTABLE.test(encoded) ? encoded : UNPARSABLE_LABEL;
}
