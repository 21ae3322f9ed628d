import { isUtf8 } from 'node:buffer';
import { CONSTRUCTED, DerReader, type Element, encodingOf, stringContent, Tag } from './der.js';

const LABELS: Record<string, string> = {
  '2.5.4.3': 'CN',
  '2.5.4.4': 'SN',
  '2.5.4.5': 'serialNumber',
  '2.5.4.6': 'C',
  '2.5.4.7': 'L',
  '2.5.4.8': 'ST',
  '2.5.4.9': 'street',
  '2.5.4.10': 'O',
  '2.5.4.11': 'OU',
  '2.5.4.12': 'title',
  '2.5.4.13': 'description',
  '2.5.4.15': 'businessCategory',
  '2.5.4.17': 'postalCode',
  '2.5.4.42': 'GN',
  '2.5.4.97': 'organizationIdentifier',
  '0.9.2342.19200300.100.1.1': 'UID',
  '0.9.2342.19200300.100.1.25': 'DC',
  '1.2.840.113549.1.9.1': 'emailAddress',
};

export interface NameAttribute {
  /** A short label such as `CN`, or else the dotted identifier. */
  type: string;
  /** The text, or undefined if the value is not a readable string. */
  text: string | undefined;
  der: Buffer;
}

/** The types that `decodeString` reads. */
export const STRING_TAGS: ReadonlySet<number> = new Set([
  Tag.utf8String,
  Tag.printableString,
  Tag.ia5String,
  Tag.teletexString,
  Tag.visibleString,
  Tag.numericString,
  Tag.bmpString,
  Tag.universalString,
]);

/** Decodes any of ASN.1's string types. Returns undefined for another type or an impossible encoding. */
export function decodeString(bytes: Buffer, element: Element): string | undefined {
  switch (element.tag & ~CONSTRUCTED) {
    case Tag.utf8String: {
      const content = stringContent(bytes, element);
      return isUtf8(content) ? content.toString('utf8') : undefined;
    }
    // CAs put any byte into these, and Latin-1 is what they most often meant.
    case Tag.printableString:
    case Tag.ia5String:
    case Tag.teletexString:
    case Tag.visibleString:
    case Tag.numericString:
      return stringContent(bytes, element).toString('latin1');
    case Tag.bmpString:
      return decodeWide(stringContent(bytes, element), 2);
    case Tag.universalString:
      return decodeWide(stringContent(bytes, element), 4);
    default:
      return undefined;
  }
}

function decodeWide(content: Buffer, width: number): string | undefined {
  if (content.length % width) return undefined;
  let text = '';
  for (let at = 0; at < content.length; at += width) {
    const code = content.readUIntBE(at, width);
    if (code > 0x10ffff) return undefined;
    text += String.fromCodePoint(code);
  }
  return text;
}

/** The relative distinguished names of a Name in encoded order, each with its attributes. */
export function parseName(der: Buffer): NameAttribute[][] {
  const parts: NameAttribute[][] = [];
  for (const names = new DerReader(der).enter(); !names.done; ) {
    const attributes: NameAttribute[] = [];
    for (const set = names.enter(Tag.set); !set.done; ) {
      const attribute = set.enter();
      const type = attribute.oid();
      const value = attribute.read();
      attributes.push({ type: LABELS[type] ?? type, text: decodeString(der, value), der: encodingOf(der, value) });
    }
    parts.push(attributes);
  }
  return parts;
}

/** The first attribute with this label, if the name has one that can be read. */
export function nameAttribute(der: Buffer, type: string): string | undefined {
  try {
    return parseName(der)
      .flat()
      .find((attribute) => attribute.type === type)?.text;
  } catch {
    return undefined;
  }
}

/**
 * A name as the CT Search API writes it, in encoded order and with the quoting of RFC 2253 section 4:
 * `C=US, O="Cloudflare, Inc.", CN=Cloudflare Inc ECC CA-3`. What cannot be read is given as `#` and hex.
 */
export function formatName(der: Buffer): string {
  try {
    return parseName(der)
      .map((attributes) => attributes.map((attribute) => `${attribute.type}=${formatValue(attribute)}`).join(' + '))
      .join(', ');
  } catch {
    return `#${der.toString('hex')}`;
  }
}

function formatValue({ text, der }: NameAttribute): string {
  if (text === undefined) return `#${der.toString('hex')}`;
  const escaped = text
    .replace(/["\\]/g, '\\$&')
    .replace(/\p{Cc}/gu, (control) => Buffer.from(control).toString('hex').toUpperCase().replace(/../g, '\\$&'));
  return /[,+<>;"]|^[ #]| $/.test(text) ? `"${escaped}"` : escaped;
}
