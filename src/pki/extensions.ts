// X.509 extensions (RFC 5280 section 4.2), as certificates, CRLs and OCSP responses all carry them.
import {
  CONSTRUCTED,
  contentEquals,
  contentOf,
  DerReader,
  type Element,
  malformed,
  stringContent,
  Tag,
} from './der.js';
import { oidContent } from './der-writer.js';

/** Object identifiers as content bytes, so that finding an extension decodes nothing. */
export const ExtensionId = {
  subjectKeyIdentifier: oidContent('2.5.29.14'),
  keyUsage: oidContent('2.5.29.15'),
  subjectAltName: oidContent('2.5.29.17'),
  basicConstraints: oidContent('2.5.29.19'),
  crlDistributionPoints: oidContent('2.5.29.31'),
  authorityKeyIdentifier: oidContent('2.5.29.35'),
  extendedKeyUsage: oidContent('2.5.29.37'),
  authorityInfoAccess: oidContent('1.3.6.1.5.5.7.1.1'),
  sctList: oidContent('1.3.6.1.4.1.11129.2.4.2'),
  precertificatePoison: oidContent('1.3.6.1.4.1.11129.2.4.3'),
} as const;

export interface Extension {
  readonly element: Element;
  readonly id: Element;
  readonly critical: boolean;
  readonly value: Element;
}

/** Reads the SEQUENCE OF Extension at `list`. */
export function readExtensions(bytes: Buffer, list: Element): Extension[] {
  const extensions: Extension[] = [];
  for (const items = new DerReader(bytes, list); !items.done; ) {
    const element = items.read(Tag.sequence);
    const fields = new DerReader(bytes, element);
    const id = fields.read(Tag.oid);
    const flag = fields.optional(Tag.boolean);
    const value = fields.read();
    if ((value.tag & ~CONSTRUCTED) !== Tag.octetString) malformed(`bad extension value at byte ${value.start}`);
    fields.finish();
    extensions.push({ element, id, critical: flag !== undefined && bytes[flag.from] !== 0, value });
  }
  return extensions;
}

/** The content of the first extension with this id. */
export function extensionValue(bytes: Buffer, extensions: readonly Extension[], id: Uint8Array): Buffer | undefined {
  const found = extensions.find((extension) => contentEquals(bytes, extension.id, id));
  return found && stringContent(bytes, found.value);
}

const URI = 0x86;

/** The URIs in a DistributionPointName, given the `[0]` around it (RFC 5280 section 4.2.1.13). */
export function distributionPointUris(bytes: Buffer, wrapper: Element): string[] {
  const fullName = new DerReader(bytes, wrapper).optional(0xa0);
  const uris: string[] = [];
  for (const names = fullName && new DerReader(bytes, fullName); names && !names.done; ) {
    const name = names.read();
    if (name.tag === URI) uris.push(bytes.toString('latin1', name.from, name.to));
  }
  return uris;
}

export function decodeCrlUrls(value: Buffer): string[] {
  const urls: string[] = [];
  for (const points = new DerReader(value).enter(); !points.done; ) {
    const name = points.enter().optional(0xa0);
    if (name) for (const uri of distributionPointUris(value, name)) urls.push(uri);
  }
  return urls;
}

/** The URIs that an authorityInfoAccess value gives for one access method. */
export function decodeAccessUrls(value: Buffer, method: string): string[] {
  const urls: string[] = [];
  for (const descriptions = new DerReader(value).enter(); !descriptions.done; ) {
    const description = descriptions.enter();
    const location = description.oid() === method ? description.optional(URI) : undefined;
    if (location) urls.push(value.toString('latin1', location.from, location.to));
  }
  return urls;
}

export function decodeKeyPurposes(value: Buffer): string[] {
  const purposes: string[] = [];
  for (const list = new DerReader(value).enter(); !list.done; ) purposes.push(list.oid());
  return purposes;
}

export function decodeAuthorityKeyId(value: Buffer): Buffer | undefined {
  const id = new DerReader(value).enter().optional(0x80);
  return id && contentOf(value, id);
}
