// Reads PKI files in the shapes that people save them in, and names the kind when it is the wrong one.
import { CertwrightError } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import { asBuffer, type Certificate, parseCertificate } from './certificate.js';
import { DerReader, encodingOf, readElement, Tag } from './der.js';
import { decodeBase64, decodePem, type PemBlock } from './pem.js';

export type PkiKind = 'certificate' | 'CSR' | 'CRL' | 'private key' | 'public key' | 'PKCS#12 file';

interface PkiObject {
  kind: PkiKind | undefined;
  der: Buffer;
}

/**
 * The DER of every object of one kind in a file, in file order. The file may be PEM amid other text, bare base64,
 * DER or a PKCS#7 bundle, and text may be UTF-16. There is at least one result.
 */
export function readPkiFile(file: Uint8Array, kind: PkiKind): [Buffer, ...Buffer[]] {
  const objects = readObjects(asBuffer(file));
  const [first, ...rest] = objects.filter((object) => object.kind === kind).map((object) => object.der);
  if (first) return [first, ...rest];
  const other = objects.find((object) => object.kind)?.kind;
  throw new CertwrightError(
    'wrong_file_kind',
    other
      ? `this is a ${other}, not a ${kind}`
      : file.length === 0
        ? `this is empty; expected a ${kind}`
        : `this is not a ${kind} in PEM, DER or base64, or it is cut short`,
  );
}

/** Every certificate in a file of any of those shapes. */
export function readCertificates(file: Uint8Array): Certificate[] {
  return readPkiFile(file, 'certificate').map((der) => parseCertificate(der));
}

function readObjects(file: Buffer): PkiObject[] {
  const binary = splitDer(file);
  if (binary) return binary.flatMap(identify);
  const text = decodeText(file);
  const blocks = decodePem(text);
  if (blocks.length > 0) return blocks.flatMap(identifyBlock);
  const bare = decodeBase64(text.trim().replace(/^"|"$/g, ''));
  return (bare && splitDer(bare)?.flatMap(identify)) ?? [];
}

/** The SEQUENCEs that make up the whole input, apart from a line ending that a tool may have added. */
function splitDer(bytes: Buffer): Buffer[] | undefined {
  const values: Buffer[] = [];
  let at = 0;
  try {
    while (bytes[at] === Tag.sequence) {
      const value = readElement(bytes, at);
      values.push(encodingOf(bytes, value));
      at = value.end;
    }
  } catch {
    return undefined;
  }
  return values.length > 0 && bytes.subarray(at).every((byte) => byte <= 0x20) ? values : undefined;
}

function identifyBlock({ label, der }: PemBlock): PkiObject[] {
  if (label.endsWith('PRIVATE KEY')) return [{ kind: 'private key', der }];
  if (label.endsWith('PUBLIC KEY')) return [{ kind: 'public key', der }];
  // OpenSSL appends its trust settings to the certificate.
  const object = label === 'TRUSTED CERTIFICATE' ? (splitDer(der)?.[0] ?? der) : der;
  // The content outranks the label: Windows labels PKCS#7 bundles CERTIFICATE.
  const byLabel = label.endsWith('CERTIFICATE') ? 'certificate' : label.endsWith('CRL') ? 'CRL' : undefined;
  return identify(object).map((found) => ({ kind: found.kind ?? byLabel, der: found.der }));
}

function identify(der: Buffer): PkiObject[] {
  try {
    const fields = new DerReader(der).enter();
    if (fields.optional(Tag.oid)) return readBundle(fields);
    const version = fields.optional(Tag.integer);
    // Bare RSA public keys and Diffie-Hellman parameters begin with a number too, but a long one.
    if (version && version.to - version.from > 1) return [{ kind: undefined, der }];
    if (version) return [{ kind: der[version.from] === 3 ? 'PKCS#12 file' : 'private key', der }];
    const first = fields.enter();
    if (!first.optional(Tag.oid)) return [{ kind: signedKind(first), der }];
    return [{ kind: fields.optional(Tag.bitString) ? 'public key' : 'private key', der }];
  } catch {
    return [{ kind: undefined, der }];
  }
}

/** Tells the three signed structures apart by the fields that their signed parts begin with. */
function signedKind(fields: DerReader): PkiKind {
  if (fields.optional(0xa0)) return 'certificate';
  fields.optional(Tag.integer);
  fields.read(Tag.sequence);
  fields.read(Tag.sequence);
  if (fields.optional(Tag.sequence)) return 'certificate';
  return fields.optional(Tag.utcTime) || fields.optional(Tag.generalizedTime) ? 'CRL' : 'CSR';
}

/** The certificates and CRLs of a PKCS#7 SignedData (RFC 2315 section 9.1). */
function readBundle(contentInfo: DerReader): PkiObject[] {
  const fields = contentInfo.enter(0xa0).enter();
  fields.read(Tag.integer);
  fields.read(Tag.set);
  fields.read(Tag.sequence);
  const objects: PkiObject[] = [];
  for (const [tag, kind] of [[0xa0, 'certificate'] as const, [0xa1, 'CRL'] as const]) {
    const list = fields.optional(tag);
    for (const items = list && new DerReader(fields.bytes, list); items && !items.done; ) {
      objects.push({ kind, der: items.encoding() });
    }
  }
  return objects;
}
