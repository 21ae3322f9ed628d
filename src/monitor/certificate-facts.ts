// The fields of a certificate as Cert Spotter reports them. Each function throws if its own field is damaged.
import type { TbsCertificate } from '../pki/certificate.js';
import { contentOf, DerReader, decodeInteger, type Element, encodingOf, malformed, Tag } from '../pki/der.js';
import { decodeTime } from '../pki/der-time.js';
import { decodeString, STRING_TAGS } from '../pki/distinguished-name.js';
import { ExtensionId, extensionValue } from '../pki/extensions.js';
import { goPrintable, type ZonedTime } from './go-format.js';

/** The attributes under 2.5.4 that have a label. Any other is named by its identifier. */
const LABELS = new Map(
  Object.entries({ CN: 3, serialNumber: 5, C: 6, L: 7, ST: 8, street: 9, O: 10, OU: 11, postalCode: 17 }).map(
    ([label, arc]) => [`2.5.4.${arc}`, label],
  ),
);

interface Attribute {
  label: string;
  text: string | undefined;
  der: Buffer;
}

function readAttributes(name: Buffer): Attribute[][] {
  const parts: Attribute[][] = [];
  for (const sets = new DerReader(name).enter(); !sets.done; ) {
    const part: Attribute[] = [];
    for (const set = sets.enter(Tag.set); !set.done; ) {
      const fields = set.enter();
      const id = fields.oid();
      const value = fields.read();
      const isText = STRING_TAGS.has(value.tag) && value.tag !== Tag.numericString;
      const text = isText ? decodeString(name, value) : undefined;
      part.push({ label: LABELS.get(id) ?? id, text, der: encodingOf(name, value) });
    }
    if (part.length > 0) parts.push(part);
  }
  return parts;
}

/** `C=US, O=Example\, Inc., CN=a+OU=b`. A value that is not text is given as its bytes, in decimal. */
export function nameText(name: Buffer): string {
  const write = ({ label, text, der }: Attribute): string =>
    `${label}=${text === undefined ? `[${der.join(' ')}]` : goPrintable(text.replace(/[\\,]/g, '\\$&'))}`;
  return readAttributes(name)
    .map((part) => part.map(write).join('+'))
    .join(', ');
}

export function serialText({ bytes, outline, serial }: TbsCertificate): string {
  if (serial.length < contentOf(bytes, outline.serial).length) malformed('the serial number has padding');
  return decodeInteger(serial).toString(16);
}

export interface Validity {
  notBefore: ZonedTime;
  notAfter: ZonedTime;
}

export function readValidity({ bytes, outline }: TbsCertificate): Validity {
  const read = (element: Element): ZonedTime => {
    const text = contentOf(bytes, element).toString('latin1');
    const milliseconds = Number(/\.(\d{3})/.exec(text)?.[1] ?? 0);
    return { time: decodeTime(bytes, element) + milliseconds, offset: /[+-]\d{4}$/.exec(text)?.[0] };
  };
  const times = new DerReader(bytes, outline.validity);
  return { notBefore: read(times.read()), notAfter: read(times.read()) };
}

/**
 * Throws if the subject or the alternative names cannot be walked. Our name reader also doubts names that are only
 * ambiguous, and reads them in every way. Those can be matched, so they are no reason to alert everybody.
 */
export function requireReadableNames({ bytes, outline, subject }: TbsCertificate): void {
  const attributes = readAttributes(subject).flat();
  if (attributes.some(({ label, text }) => label === 'CN' && text === undefined))
    malformed('a common name is not text');
  for (const extension of outline.extensions) {
    const value = extensionValue(bytes, [extension], ExtensionId.subjectAltName);
    if (!value) continue;
    const list = new DerReader(value).read(Tag.sequence);
    const rest = value.subarray(list.end);
    if (rest.length > 1 || rest[0]) malformed('data follows the alternative names');
    for (const names = new DerReader(value, list); !names.done; ) names.read();
  }
}
