// Reads PKCS#10 certificate requests (RFC 2986). A CA acts on what is read here, so anything ambiguous is an error.
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { asBuffer } from './certificate.js';
import { contentEquals, contentOf, DerReader, type Element, encodingOf, malformed, stringContent, Tag } from './der.js';
import { oidContent } from './der-writer.js';
import { parseName } from './distinguished-name.js';
import { type Extension, ExtensionId, readExtensions } from './extensions.js';
import { encodePem } from './pem.js';
import { readPkiFile } from './pki-file.js';
import { importPublicKey, signatureScheme, verifySignature } from './signature.js';

export interface Csr {
  readonly der: Buffer;
  /** The distinguished name in DER. */
  readonly subject: Buffer;
  /** As written. It need not be a host name. */
  readonly commonName: string | undefined;
  /** The DNS names of the subjectAltName extension, in lower case and without duplicates. They are not checked. */
  readonly altNames: string[];
  /** What an ACME CA takes it to ask for (RFC 8555 section 7.4): the common name in lower case, then `altNames`. */
  readonly names: string[];
  /** The kinds of its other alternative names, such as `IP address` or `e-mail address`. */
  readonly otherNameKinds: string[];
  /** The SubjectPublicKeyInfo in DER. */
  readonly publicKey: Buffer;
  /** The AlgorithmIdentifier in DER, for `signatureScheme`. */
  readonly signatureAlgorithm: Buffer;
  readonly signature: Buffer;
  /** The CertificationRequestInfo, which the signature covers. */
  readonly tbs: Buffer;
}

export const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';
const EXTENSION_REQUEST_ID = oidContent(EXTENSION_REQUEST);
const DNS_NAME = 0x82;
const NAME_KINDS = new Map([
  [0x81, 'e-mail address'],
  [0x86, 'URI'],
  [0x87, 'IP address'],
  [0xa4, 'directory name'],
]);

/** Throws `malformed_csr`. It does not check the signature. */
export function parseCsr(der: Uint8Array): Csr {
  try {
    return readRequest(asBuffer(der));
  } catch (cause) {
    throw new CertwrightError('malformed_csr', `not a well-formed CSR: ${messageOf(cause)}`, { cause });
  }
}

/** The one request in a file of any shape that `readPkiFile` takes, with its signature checked. */
export function readCsr(file: Uint8Array | string): Csr {
  const [der, ...others] = readPkiFile(typeof file === 'string' ? Buffer.from(file) : file, 'CSR');
  if (others.some((other) => !other.equals(der))) {
    throw new CertwrightError('malformed_csr', `this holds ${others.length + 1} CSRs; give only one`);
  }
  const csr = parseCsr(der);
  verifyCsr(csr);
  return csr;
}

/** Throws `csr_bad_signature` unless the request was signed by its own key, or else `unsupported_algorithm`. */
export function verifyCsr(csr: Csr): void {
  if (verifySignature(csr.signatureAlgorithm, csr.tbs, csr.signature, importPublicKey(csr.publicKey))) return;
  const message = "the CSR's signature does not match its key: it is damaged, or was edited after it was signed";
  throw new CertwrightError('csr_bad_signature', message);
}

/** Node's name for the digest of its signature, such as `sha256`, if it has one that is known. */
export function csrDigest(csr: Csr): string | undefined {
  try {
    return signatureScheme(csr.signatureAlgorithm).hash ?? undefined;
  } catch (error) {
    if (hasCode(error, 'unsupported_algorithm', 'malformed_der')) return undefined;
    throw error;
  }
}

export const csrPem = (csr: Pick<Csr, 'der'>): string => encodePem('CERTIFICATE REQUEST', csr.der);

// Unicode's rules would turn the Kelvin sign into a "k", and so a name that no CA accepts into one that it does.
const lowerAscii = (text: string): string => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

function readRequest(der: Buffer): Csr {
  const whole = new DerReader(der);
  const request = whole.enter();
  whole.finish();
  const info = request.read(Tag.sequence);
  const signatureAlgorithm = request.encoding(Tag.sequence);
  const bits = request.content(Tag.bitString);
  request.finish();
  if (bits[0] !== 0) malformed('its signature is not a whole number of bytes');

  const fields = new DerReader(der, info);
  if (!contentEquals(der, fields.read(Tag.integer), Buffer.of(0))) malformed('its version is not 1');
  const subject = fields.encoding(Tag.sequence);
  const publicKey = fields.encoding(Tag.sequence);
  // The standard requires the attributes, but some tools leave them out when there are none.
  const attributes = fields.optional(0xa0);
  fields.finish();

  const commonName = readCommonName(subject);
  const { altNames, otherNameKinds } = readAltNames(der, attributes ? requestedExtensions(der, attributes) : []);
  const names = [...new Set([...(commonName ? [lowerAscii(commonName)] : []), ...altNames])];
  const signed = { tbs: encodingOf(der, info), signatureAlgorithm, signature: bits.subarray(1) };
  return { der, subject, commonName, altNames, names, otherNameKinds, publicKey, ...signed };
}

function readCommonName(subject: Buffer): string | undefined {
  const [first, second] = parseName(subject)
    .flat()
    .filter(({ type }) => type === 'CN');
  if (second) malformed('it has more than one common name; put further names in subjectAltName');
  if (first && first.text === undefined) malformed('its common name is not valid text');
  return first?.text || undefined;
}

function requestedExtensions(der: Buffer, attributes: Element): Extension[] {
  const lists: Extension[][] = [];
  for (const items = new DerReader(der, attributes); !items.done; ) {
    const attribute = items.enter();
    if (!contentEquals(der, attribute.read(Tag.oid), EXTENSION_REQUEST_ID)) continue;
    for (const values = attribute.enter(Tag.set); !values.done; ) {
      lists.push(readExtensions(der, values.read(Tag.sequence)));
    }
  }
  if (lists.length > 1) malformed('it has more than one list of extensions');
  return lists[0] ?? [];
}

function readAltNames(der: Buffer, extensions: Extension[]): Pick<Csr, 'altNames' | 'otherNameKinds'> {
  const [found, second] = extensions.filter(({ id }) => contentEquals(der, id, ExtensionId.subjectAltName));
  if (second) malformed('it has more than one subjectAltName extension');
  if (!found) return { altNames: [], otherNameKinds: [] };
  const value = stringContent(der, found.value);
  const whole = new DerReader(value);
  const [names, kinds] = [new Set<string>(), new Set<string>()];
  for (const items = whole.enter(); !items.done; ) {
    const item = items.read();
    if (item.tag === DNS_NAME) names.add(lowerAscii(contentOf(value, item).toString()));
    else kinds.add(NAME_KINDS.get(item.tag) ?? 'name of another kind');
  }
  whole.finish();
  return { altNames: [...names], otherNameKinds: [...kinds] };
}
