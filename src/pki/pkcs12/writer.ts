// Writes a PFX in OpenSSL's layout: an encrypted safe of certificates, then a plain safe of encrypted keys.
import { hash, KeyObject, X509Certificate } from 'node:crypto';
import { quote } from '../../core/text.js';
import { Certificate, parseCertificate } from '../certificate.js';
import { Tag } from '../der.js';
import { element, elementOf, octetString, oid, sequence, unsigned } from '../der-writer.js';
import { formatName } from '../distinguished-name.js';
import { readCertificates } from '../pki-file.js';
import { type Attributes, encodeAttributes } from './attributes.js';
import { CertificateIndex } from './pairing.js';
import { badOption, type EncodeOptions, type Protector, protectorFor } from './profiles.js';
import { distinct } from './selection.js';
import { EXPLICIT_0, Id, wrongContents } from './syntax.js';
import type { Work } from './work.js';

/** Bytes or text may be PEM or DER, and may hold several certificates. */
export type CertificateInput = Certificate | X509Certificate | Uint8Array | string;

export type TrustStoreEntry = CertificateInput | { certificate: CertificateInput; friendlyName?: string | undefined };

/** The result of `decodeAll` is one of these. */
export interface ContentsInput {
  keys?: readonly (Attributes & { privateKey: KeyObject })[];
  certificates?: readonly (Attributes & { certificate: CertificateInput; trusted?: boolean })[];
  crls?: readonly Uint8Array[];
}

export interface IdentityOptions extends EncodeOptions {
  /** The alias of the key and its certificate. */
  friendlyName?: string | undefined;
}

export function* writeIdentity(
  privateKey: KeyObject,
  certificate: CertificateInput,
  caCertificates: readonly CertificateInput[],
  password: string,
  options: IdentityOptions = {},
): Work<Buffer> {
  if (!Array.isArray(caCertificates))
    badOption('caCertificates', 'the CA certificates must be an array; use [] for none');
  const given = distinct([certificate, ...caCertificates].flatMap(certificatesOf));
  const index = yield* new CertificateIndex().add(given.map((certificate) => ({ certificate })));
  const leaf =
    index.forKey(checked(privateKey))?.certificate ?? wrongContents('no certificate matches the private key');
  // Some readers take the first certificate for the leaf, and the rest for its chain in order.
  const certificates = distinct([leaf, ...index.issuersOf(leaf), ...given]).map((certificate) => ({ certificate }));
  const keys = [{ privateKey, friendlyName: options.friendlyName }];
  return yield* writeContents({ keys, certificates }, password, options);
}

export function* writeTrustStore(
  entries: readonly TrustStoreEntry[],
  password: string,
  options?: EncodeOptions,
): Work<Buffer> {
  const given = entries.flatMap((entry) => {
    const { certificate, friendlyName } =
      typeof entry === 'object' && 'certificate' in entry ? entry : { certificate: entry, friendlyName: undefined };
    return certificatesOf(certificate).map((certificate) => ({ certificate, friendlyName, trusted: true }));
  });
  // Java keeps only one entry for each name, in whatever case.
  const taken = new Set<string>();
  for (const { friendlyName } of given) {
    if (friendlyName === undefined) continue;
    if (taken.has(friendlyName.toLowerCase())) wrongContents(`two certificates have the name ${quote(friendlyName)}`);
    taken.add(friendlyName.toLowerCase());
  }
  for (const entry of given.filter(({ friendlyName }) => friendlyName === undefined)) {
    const subject = formatName(entry.certificate.subject) || 'certificate';
    entry.friendlyName = subject;
    for (let n = 2; taken.has(entry.friendlyName.toLowerCase()); n++) entry.friendlyName = `${subject} (${n})`;
    taken.add(entry.friendlyName.toLowerCase());
    yield;
  }
  return yield* writeContents({ certificates: given }, password, options);
}

export function* writeContents(contents: ContentsInput, password: string, options: EncodeOptions = {}): Work<Buffer> {
  const protector = protectorFor(password, options);
  const certificates = (contents.certificates ?? []).flatMap((entry) =>
    certificatesOf(entry.certificate).map((certificate) => ({ ...entry, certificate })),
  );
  const index = yield* new CertificateIndex<(typeof certificates)[0]>().add(contents.keys?.length ? certificates : []);
  const keyBags: Buffer[] = [];
  for (const { privateKey, ...attributes } of contents.keys ?? []) {
    // Other readers pair a key with its certificate by these two attributes.
    const leaf = index.forKey(checked(privateKey), attributes.localKeyId);
    if (leaf) {
      leaf.localKeyId ??= attributes.localKeyId ?? hash('sha1', leaf.certificate.der, 'buffer');
      leaf.friendlyName ??= attributes.friendlyName;
      attributes.localKeyId = leaf.localKeyId;
    }
    keyBags.push(yield* keyBag(privateKey, encodeAttributes(attributes), protector));
    yield;
  }
  const crlBags = (contents.crls ?? []).map((der) => typed(Id.crlBag, typed(Id.x509Crl, octetString(der))));
  const certificateBags: Buffer[] = [];
  for (const entry of certificates) {
    const value = typed(Id.x509Certificate, octetString(entry.certificate.der));
    certificateBags.push(typed(Id.certificateBag, value, encodeAttributes(entry, entry.trusted)));
    yield;
  }
  const safes: Buffer[] = [];
  if (certificateBags.length + crlBags.length > 0) {
    safes.push(yield* safe(certificateBags.concat(crlBags), protector));
  }
  if (keyBags.length > 0) safes.push(yield* safe(keyBags));
  const content = elementOf(Tag.sequence, safes);
  const macData = protector ? [yield* protector.macData(content)] : [];
  return sequence(unsigned(3), typed(Id.data, octetString(content)), ...macData);
}

function certificatesOf(input: CertificateInput): Certificate[] {
  if (input instanceof Certificate) return [input];
  if (input instanceof X509Certificate) return [parseCertificate(input.raw)];
  if (typeof input === 'string' || input instanceof Uint8Array) return readCertificates(Buffer.from(input));
  return badOption('certificate', 'a certificate must be a Certificate, an X509Certificate, PEM or DER');
}

function checked(key: KeyObject): KeyObject {
  if (key instanceof KeyObject && key.type === 'private') return key;
  return badOption('privateKey', 'the key must be a private KeyObject, such as createPrivateKey gives');
}

/** A ContentInfo, a CertBag and a SafeBag all begin with a type and an explicitly tagged value. */
const typed = (id: string, value: Buffer, ...rest: Buffer[]): Buffer =>
  sequence(oid(id), element(EXPLICIT_0, value), ...rest);

function* keyBag(key: KeyObject, attributes: Buffer, protector: Protector | undefined): Work<Buffer> {
  const plain = key.export({ type: 'pkcs8', format: 'der' });
  if (!protector) return typed(Id.keyBag, plain, attributes);
  const [algorithm, data] = yield* protector.encrypt('key', plain);
  return typed(Id.shroudedKeyBag, sequence(algorithm, octetString(data)), attributes);
}

function* safe(bags: readonly Buffer[], protector?: Protector): Work<Buffer> {
  const plain = elementOf(Tag.sequence, bags);
  if (!protector) return typed(Id.data, octetString(plain));
  const [algorithm, data] = yield* protector.encrypt('certificates', plain);
  return typed(Id.encryptedData, sequence(unsigned(0), sequence(oid(Id.data), algorithm, element(0x80, data))));
}
