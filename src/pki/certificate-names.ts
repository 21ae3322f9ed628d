// Finds every name that some client could take a certificate to be valid for. Where a part of the certificate is
// damaged, or could be read in two ways, that part is also scanned as bytes.
import { messageOf } from '../core/errors.js';
import type { TbsCertificate, TbsOutline } from './certificate.js';
import { CONSTRUCTED, contentOf, DerReader, type Element, readElement, stringContent, Tag } from './der.js';
import { decodeString } from './distinguished-name.js';
import { ExtensionId } from './extensions.js';
import { DNS_NAME, holdsDnsName, isHostName, scanForNames } from './name-scan.js';
import { NameSet } from './name-set.js';

export { UNPARSABLE_LABEL } from './name-set.js';

export interface CertificateNames {
  /** Lower case, in Punycode and without duplicates: common names first, then alternative names. */
  dnsNames: string[];
  ipAddresses: string[];
  /** Why the names could not be read in the regular way. They then include whatever a byte scan found. */
  problem: string | undefined;
}

const COMMON_NAME = Buffer.of(0x55, 0x04, 0x03);
const ALTERNATIVE_NAMES_ID = Buffer.of(Tag.oid, 3, ...ExtensionId.subjectAltName);
const IP_ADDRESS = 0x87;
/** The tags of a GeneralName (RFC 5280 section 4.2.1.6), with the split forms of those that are strings. */
const GENERAL_NAMES = new Set([0x81, 0x82, 0x86, 0x87, 0x88, 0xa0, 0xa1, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6, 0xa7]);
/** The first byte past ASCII begins no letter in UTF-8 or Latin-1, but could be the tag of the next name. */
const RUNS_ON = /^[^\x80-\xff]*[\x80-\xa8]/;

/** Never throws: a certificate that is damaged on purpose must still show its names. */
export function readNames(certificate: TbsCertificate): CertificateNames {
  const { bytes, outline } = certificate;
  const reader = new NameReader();
  reader.readSubject(bytes, outline.subject);
  for (const { id, value } of outline.extensions) {
    if (reader.identifies(bytes, id, ExtensionId.subjectAltName)) reader.readExtension(bytes, value);
  }
  const buried = findBuriedExtension(bytes, outline);
  if (buried >= 0) reader.rescan(bytes.subarray(buried, outline.whole.end), 'alternative names lie in another field');
  const { names, problem } = reader;
  return { dnsNames: names.dnsNames, ipAddresses: names.ipAddresses, problem };
}

/** The names in bytes that do not parse as a certificate at all. It errs towards finding too many. */
export function salvageNames(bytes: Buffer, problem: string): CertificateNames {
  const names = new NameSet();
  scanForNames(bytes, names);
  return { dnsNames: names.dnsNames, ipAddresses: [], problem };
}

/** Each method that reads values returns what, if anything, casts doubt on them. */
class NameReader {
  readonly names = new NameSet();
  problem: string | undefined;

  readSubject(bytes: Buffer, subject: Element): void {
    let doubt: string | undefined;
    try {
      for (const parts = new DerReader(bytes, subject); !parts.done; ) {
        for (const attributes = parts.enter(Tag.set); !attributes.done; ) {
          const attribute = attributes.enter();
          const isCommonName = this.identifies(bytes, attribute.read(Tag.oid), COMMON_NAME);
          const value = attribute.read();
          if (isCommonName) doubt = this.readCommonName(bytes, value) ?? doubt;
          attribute.finish();
        }
      }
    } catch (error) {
      doubt = messageOf(error);
    }
    if (doubt) this.rescan(contentOf(bytes, subject), doubt);
  }

  readExtension(bytes: Buffer, value: Element): void {
    let joined: Buffer | undefined;
    let doubt: string | undefined;
    try {
      if (value.tag & CONSTRUCTED) joined = stringContent(bytes, value);
      doubt = joined ? this.readList(joined, 0, joined.length) : this.readList(bytes, value.from, value.to);
    } catch (error) {
      doubt = messageOf(error);
    }
    if (doubt && joined) this.rescan(joined, doubt);
    if (doubt) this.rescan(contentOf(bytes, value), doubt);
  }

  /**
   * Whether `id` could pass for `expected`, which has one byte an arc. Clients have been fooled by arcs that are
   * padded or overflow, so only the last byte of each is compared, and further arcs are ignored.
   */
  identifies(bytes: Buffer, id: Element, expected: Buffer): boolean {
    let matched = 0;
    for (let at = id.from; at < id.to && matched < expected.length; at++) {
      const byte = bytes[at] as number;
      if (byte < 0x80 && byte !== expected[matched++]) return false;
    }
    if (matched < expected.length) return false;
    if (id.to - id.from > matched) this.note(`disguised object identifier at byte ${id.start}`);
    return true;
  }

  rescan(bytes: Buffer, reason: string): void {
    this.note(reason);
    scanForNames(bytes, this.names);
  }

  private note(reason: string): void {
    this.problem ??= `its names are not well formed: ${reason}`;
  }

  private readCommonName(bytes: Buffer, value: Element): string | undefined {
    const raw = bytes.toString('latin1', value.from, value.to);
    const isUtf8String = value.tag === Tag.utf8String;
    if ((isUtf8String || value.tag === Tag.printableString) && this.names.addIfClean(raw)) return paddedLength(value);
    const text = decodeString(bytes, value);
    if (text === undefined && !isUtf8String) return 'a common name is not valid text';
    if (text === undefined) this.note('a common name is not valid UTF-8');
    this.names.addCommonName(text ?? raw);
    // Some clients compare the bytes, whatever their type.
    if ((text ?? raw) !== raw && readsAsHostName(raw)) return 'a common name has the wrong string type';
    return paddedLength(value);
  }

  private readList(bytes: Buffer, from: number, to: number): string | undefined {
    const list = readElement(bytes, from, to);
    const isWhole = list.end === to || (list.end === to - 1 && bytes[list.end] === 0);
    let doubt = list.tag === Tag.sequence && isWhole ? undefined : 'bad list of alternative names';
    // One string to cut up costs less than one decoding for each name.
    const text = bytes.toString('latin1', from, to);
    for (const items = new DerReader(bytes, list); !items.done; ) {
      const item = items.read();
      doubt = this.readAlternativeName(bytes, item, text.slice(item.from - from, item.to - from)) ?? doubt;
    }
    return doubt;
  }

  private readAlternativeName(bytes: Buffer, item: Element, raw: string): string | undefined {
    const { tag } = item;
    if (tag === DNS_NAME && this.names.addIfClean(raw)) return paddedLength(item);
    // Clients have ignored a tag's class, and even its number.
    const type = 0x80 | (tag & 0x1f);
    if (type === DNS_NAME) this.names.addAlternativeName(stringContent(bytes, item).toString('latin1'));
    if (type === IP_ADDRESS) this.names.addAddress(stringContent(bytes, item));
    if (!GENERAL_NAMES.has(tag)) return `an alternative name has the unknown tag 0x${tag.toString(16)}`;
    if (holdsDnsName(raw) || (tag === DNS_NAME && RUNS_ON.test(raw))) return 'an alternative name runs into the next';
    if (tag === DNS_NAME) return paddedLength(item);
    const isIpv4 = tag === IP_ADDRESS && raw.length === 4;
    return !isIpv4 && readsAsHostName(raw) ? 'an alternative name of another type is a host name' : undefined;
  }
}

const readsAsHostName = (raw: string): boolean => isHostName(raw.split('\0', 1)[0] as string);

/** A client that does not expect a long-form length here takes it for the start of the name. */
function paddedLength({ start, from, to }: Element): string | undefined {
  return from - start > 2 && to - from < 0x80 ? 'the length of a name is padded' : undefined;
}

/**
 * The offset of a subjectAltName that the length of an earlier field has swallowed, or -1.
 * A client that reads straight on, without minding where that field ends, still comes to it.
 */
function findBuriedExtension(bytes: Buffer, { whole, publicKey, extensions }: TbsOutline): number {
  let next = 0;
  for (let at = whole.from; ; at++) {
    at = bytes.indexOf(ALTERNATIVE_NAMES_ID, at);
    if (at < 0 || at >= whole.end) return -1;
    while ((extensions[next]?.element.end ?? whole.end) <= at) next++;
    if (extensions[next]?.id.start === at) continue;
    // Anyone can have a key with chosen bytes certified, and must not raise alarms about other domains with it.
    if (extensions.length === 0 || !liesInKeyBits(bytes, publicKey, at)) return at;
  }
}

function liesInKeyBits(bytes: Buffer, publicKey: Element, at: number): boolean {
  try {
    const { end } = readElement(bytes, publicKey.from, publicKey.to);
    return at >= end && at < readElement(bytes, end, publicKey.to).end;
  } catch {
    return false;
  }
}
