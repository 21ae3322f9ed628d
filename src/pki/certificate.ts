import { CertwrightError, messageOf } from '../core/errors.js';
import { contentOf, DerReader, type Element, encodingOf, malformed, minimalInteger, readElement, Tag } from './der.js';
import { decodeTime } from './der-time.js';
import {
  decodeAccessUrls,
  decodeAuthorityKeyId,
  decodeCrlUrls,
  decodeKeyPurposes,
  type Extension,
  ExtensionId,
  extensionValue,
  readExtensions,
} from './extensions.js';

/** Where the fields of a TBSCertificate lie (RFC 5280 section 4.1). */
export interface TbsOutline {
  readonly whole: Element;
  readonly serial: Element;
  readonly algorithm: Element;
  readonly issuer: Element;
  readonly validity: Element;
  readonly subject: Element;
  readonly publicKey: Element;
  /** The `[3]` around the extensions. */
  readonly extensionsField: Element | undefined;
  readonly extensions: readonly Extension[];
}

/**
 * The signed part of a certificate. It refers to the bytes it was read from and decodes a field only when asked,
 * so a getter throws `malformed_der` if that one field is damaged.
 */
export class TbsCertificate {
  /** @internal */
  readonly bytes: Buffer;
  /** @internal */
  readonly outline: TbsOutline;

  /** @internal */
  constructor(bytes: Buffer, whole: Element) {
    this.bytes = bytes;
    this.outline = readOutline(bytes, whole);
  }

  get tbs(): Buffer {
    return encodingOf(this.bytes, this.outline.whole);
  }

  /** The serial number in two's complement, without redundant leading bytes. */
  get serial(): Buffer {
    return minimalInteger(contentOf(this.bytes, this.outline.serial));
  }

  /** The issuer's distinguished name in DER. */
  get issuer(): Buffer {
    return encodingOf(this.bytes, this.outline.issuer);
  }

  get subject(): Buffer {
    return encodingOf(this.bytes, this.outline.subject);
  }

  /** The SubjectPublicKeyInfo in DER. */
  get publicKey(): Buffer {
    return encodingOf(this.bytes, this.outline.publicKey);
  }

  /** Milliseconds since the epoch. */
  get notBefore(): number {
    return decodeTime(this.bytes, new DerReader(this.bytes, this.outline.validity).read());
  }

  get notAfter(): number {
    const times = new DerReader(this.bytes, this.outline.validity);
    times.read();
    return decodeTime(this.bytes, times.read());
  }

  get isPrecertificate(): boolean {
    return this.extension(ExtensionId.precertificatePoison) !== undefined;
  }

  get isCa(): boolean {
    const value = this.extension(ExtensionId.basicConstraints);
    const flag = value && new DerReader(value).enter().optional(Tag.boolean);
    return flag !== undefined && flag.to > flag.from && value?.[flag.from] !== 0;
  }

  get subjectKeyId(): Buffer | undefined {
    const value = this.extension(ExtensionId.subjectKeyIdentifier);
    return value && new DerReader(value).content(Tag.octetString);
  }

  get authorityKeyId(): Buffer | undefined {
    const value = this.extension(ExtensionId.authorityKeyIdentifier);
    return value && decodeAuthorityKeyId(value);
  }

  /** Extended key usages, as dotted identifiers. */
  get keyPurposes(): string[] {
    const value = this.extension(ExtensionId.extendedKeyUsage);
    return value ? decodeKeyPurposes(value) : [];
  }

  get crlUrls(): string[] {
    const value = this.extension(ExtensionId.crlDistributionPoints);
    return value ? decodeCrlUrls(value) : [];
  }

  get ocspUrls(): string[] {
    return this.accessUrls('1.3.6.1.5.5.7.48.1');
  }

  get caIssuerUrls(): string[] {
    return this.accessUrls('1.3.6.1.5.5.7.48.2');
  }

  /** @internal The content of the first extension whose identifier has these content bytes. */
  extension(id: Uint8Array): Buffer | undefined {
    return extensionValue(this.bytes, this.outline.extensions, id);
  }

  private accessUrls(method: string): string[] {
    const value = this.extension(ExtensionId.authorityInfoAccess);
    return value ? decodeAccessUrls(value, method) : [];
  }
}

/** A certificate or a precertificate. */
export class Certificate extends TbsCertificate {
  private readonly algorithmField: Element;
  private readonly signatureField: Element;

  /** @internal */
  constructor(der: Buffer) {
    const fields = new DerReader(der, readWhole(der));
    super(der, fields.read(Tag.sequence));
    this.algorithmField = fields.read(Tag.sequence);
    this.signatureField = fields.read(Tag.bitString);
    fields.finish();
  }

  get der(): Buffer {
    return this.bytes;
  }

  /** The AlgorithmIdentifier in DER. */
  get signatureAlgorithm(): Buffer {
    return encodingOf(this.bytes, this.algorithmField);
  }

  get signature(): Buffer {
    return contentOf(this.bytes, this.signatureField).subarray(1);
  }
}

export function parseCertificate(der: Uint8Array): Certificate {
  try {
    return new Certificate(asBuffer(der));
  } catch (cause) {
    throw notCertificate(cause);
  }
}

/** Reads a bare TBSCertificate, which is what a log's tree holds for a precertificate. */
export function parseTbsCertificate(der: Uint8Array): TbsCertificate {
  try {
    const bytes = asBuffer(der);
    return new TbsCertificate(bytes, readWhole(bytes));
  } catch (cause) {
    throw notCertificate(cause);
  }
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function notCertificate(cause: unknown): CertwrightError {
  return new CertwrightError('malformed_certificate', `not a well-formed certificate: ${messageOf(cause)}`, { cause });
}

function readWhole(bytes: Buffer): Element {
  const whole = readElement(bytes);
  if (whole.tag !== Tag.sequence) malformed('it does not begin with a SEQUENCE');
  if (whole.end < bytes.length) malformed(`unexpected data at byte ${whole.end}`);
  return whole;
}

function readOutline(bytes: Buffer, whole: Element): TbsOutline {
  const fields = new DerReader(bytes, whole);
  fields.optional(0xa0);
  const serial = fields.read(Tag.integer);
  const algorithm = fields.read(Tag.sequence);
  const issuer = fields.read(Tag.sequence);
  const validity = fields.read(Tag.sequence);
  const subject = fields.read(Tag.sequence);
  const publicKey = fields.read(Tag.sequence);
  fields.optional(0x81);
  fields.optional(0x82);
  const extensionsField = fields.optional(0xa3);
  // Whatever is left over could hold names that some other parser reads, so it is an error and not ignored.
  fields.finish();
  let extensions: Extension[] = [];
  if (extensionsField) {
    const wrapper = new DerReader(bytes, extensionsField);
    extensions = readExtensions(bytes, wrapper.read(Tag.sequence));
    wrapper.finish();
  }
  return { whole, serial, algorithm, issuer, validity, subject, publicKey, extensionsField, extensions };
}
