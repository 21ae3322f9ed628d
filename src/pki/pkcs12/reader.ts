// Opens a PFX (RFC 7292 section 4).
import { CertwrightError, hasCode } from '../../core/errors.js';
import { asBuffer, parseCertificate } from '../certificate.js';
import { type DerReader, malformed, readElement, Tag } from '../der.js';
import { readPkiFile } from '../pki-file.js';
import { type Attributes, isTrusted, readAttributes } from './attributes.js';
import type { Contents } from './contents.js';
import { Budget, type Limits } from './limits.js';
import { readMac } from './mac.js';
import { CertificateIndex } from './pairing.js';
import { importKey, KEY_COST, readEncryptedKey } from './private-key.js';
import { readScheme } from './scheme.js';
import { EXPLICIT_0, fieldsOf, Id, readOctets, unsupported } from './syntax.js';
import { type Encrypted, Unlocker } from './unlocker.js';
import type { Work } from './work.js';

export interface DecodeOptions {
  /** Limits to raise or lower. `Infinity` lifts one. */
  limits?: Partial<Limits> | undefined;
  /**
   * Anyone could have written or altered a file without a MAC. `true` refuses all such files, and `false` none. By
   * default one is refused if a password is given and nothing in the file is encrypted with it.
   */
  requireMac?: boolean | undefined;
  /** For the rare file whose MAC has a password of its own. */
  macPassword?: string | undefined;
}

/** A safe or a key, which may still be encrypted. */
type Sealed = Buffer | Encrypted;

/** What was found in one safe. */
interface Bags extends Pick<Contents, 'certificates' | 'crls' | 'skipped'> {
  keys: { sealed: Sealed; attributes: Attributes }[];
}

const JAVA_MAGIC = ['feedfeed', 'cececece'];

export function* readContents(file: Uint8Array, password: string, options: DecodeOptions = {}): Work<Contents> {
  if (!(file instanceof Uint8Array)) {
    throw new CertwrightError('bad_parameter', 'the file must be given as bytes, such as a Buffer', { field: 'file' });
  }
  const budget = new Budget(options.limits);
  budget.check('maxBytes', file.length);
  try {
    // A copy, since the results refer to these bytes and the caller may reuse its own meanwhile.
    return yield* readPfx(findPfx(Buffer.from(asBuffer(file))), password, budget, options);
  } catch (cause) {
    if (!hasCode(cause, 'malformed_der', 'malformed_pem', 'malformed_certificate')) throw cause;
    throw new CertwrightError('pkcs12_malformed', `not a well-formed PKCS#12 file: ${cause.message}`, { cause });
  }
}

function findPfx(file: Buffer): Buffer {
  if (JAVA_MAGIC.includes(file.toString('hex', 0, 4))) {
    const advice = 'convert it with keytool -importkeystore';
    throw new CertwrightError('wrong_file_kind', `this is a JKS or JCEKS key store, not a PKCS#12 file; ${advice}`);
  }
  // Other readers ignore what follows the first value, so files with something there are in use.
  return readPkiFile(file[0] === Tag.sequence ? file.subarray(0, readElement(file).end) : file, 'PKCS#12 file')[0];
}

function* readPfx(der: Buffer, password: string, budget: Budget, options: DecodeOptions): Work<Contents> {
  const unlocker = new Unlocker(password, budget);
  const pfx = fieldsOf(der);
  pfx.read(Tag.integer);
  const content = readContentInfo(pfx.enter(), budget);
  if (!Buffer.isBuffer(content)) malformed('its outermost content is encrypted');
  const mac = pfx.done ? undefined : readMac(pfx.enter(), budget);
  if (!mac && options.requireMac) malformed('it has no MAC');

  // All that is in plain view is read first, so that its cost is known before any key is derived.
  const safes: (Bags | Encrypted)[] = [];
  for (const list = fieldsOf(content); !list.done; ) {
    const safe = readContentInfo(list.enter(), budget);
    safes.push(Buffer.isBuffer(safe) ? yield* readSafe(fieldsOf(safe), budget) : safe);
    yield;
  }
  if (mac) yield* unlocker.verify(mac, content, options.macPassword);

  const encryption = new Set<string>();
  const open = (encrypted: Encrypted): Work<Buffer> => {
    encryption.add(encrypted.scheme.description);
    return unlocker.decrypt(encrypted);
  };
  const opened: Bags[] = [];
  for (const safe of safes) opened.push('scheme' in safe ? yield* readSafe(fieldsOf(yield* open(safe)), budget) : safe);

  const certificates = opened.flatMap((bags) => bags.certificates);
  const sealedKeys = opened.flatMap((bags) => bags.keys);
  const index = yield* new CertificateIndex<Contents['certificates'][0]>().add(sealedKeys.length ? certificates : []);
  const keys: Contents['keys'] = [];
  for (const { sealed, attributes } of sealedKeys) {
    const privateKey = importKey(Buffer.isBuffer(sealed) ? sealed : yield* open(sealed), budget);
    const leaf = index.forKey(privateKey, attributes.localKeyId);
    const friendlyName = attributes.friendlyName ?? leaf?.friendlyName;
    const chain = leaf ? index.issuersOf(leaf.certificate) : [];
    keys.push({ privateKey, certificate: leaf?.certificate, chain, ...attributes, friendlyName });
    yield;
  }
  if (!mac && encryption.size === 0 && (password || options.macPassword) && options.requireMac !== false) {
    malformed('it has no MAC and no encryption, so the password proves nothing; requireMac: false opens it anyway');
  }
  return {
    keys,
    certificates,
    crls: opened.flatMap((bags) => bags.crls),
    skipped: opened.flatMap((bags) => bags.skipped),
    protection: { mac: mac?.description, encryption: [...encryption] },
  };
}

/** RFC 2315 sections 7, 8 and 13. */
function readContentInfo(fields: DerReader, budget: Budget): Sealed {
  budget.countItem();
  const type = fields.oid();
  if (type === Id.data) return readOctets(fields.enter(EXPLICIT_0));
  if (type === Id.signedData || type === Id.envelopedData)
    unsupported('protection by public key in place of a password');
  if (type !== Id.encryptedData) unsupported(`the content type ${type}`);
  const encryptedData = fields.enter(EXPLICIT_0).enter();
  encryptedData.read(Tag.integer);
  const info = encryptedData.enter();
  info.oid();
  return { scheme: readScheme(info.enter(), budget), data: readOctets(info, 0x80) };
}

function* readSafe(
  list: DerReader,
  budget: Budget,
  bags: Bags = { keys: [], certificates: [], crls: [], skipped: [] },
  depth = 0,
): Work<Bags> {
  budget.check('maxDepth', depth);
  while (!list.done) {
    budget.countItem();
    const bag = list.enter();
    const type = bag.oid();
    const value = bag.enter(EXPLICIT_0);
    const attributes = readAttributes(bag, budget);
    if (type === Id.safeContentsBag) yield* readSafe(value.enter(), budget, bags, depth + 1);
    else readBag(type, value, attributes, budget, bags);
    yield;
  }
  return bags;
}

function readBag(type: string, value: DerReader, attributes: Attributes, budget: Budget, bags: Bags): void {
  const { friendlyName } = attributes;
  if (type === Id.keyBag || type === Id.shroudedKeyBag) {
    budget.spend(KEY_COST);
    const sealed = type === Id.keyBag ? value.encoding(Tag.sequence) : readEncryptedKey(value.enter(), budget);
    bags.keys.push({ sealed, attributes });
  } else if (type === Id.certificateBag || type === Id.crlBag) {
    const fields = value.enter();
    const format = fields.oid();
    const der = (): Buffer => readOctets(fields.enter(EXPLICIT_0));
    if (format === Id.x509Crl) bags.crls.push(der());
    else if (format !== Id.x509Certificate) bags.skipped.push({ type: format, friendlyName });
    else
      bags.certificates.push({ certificate: parseCertificate(der()), trusted: isTrusted(attributes), ...attributes });
  } else {
    bags.skipped.push({ type: type === Id.secretBag ? 'secret' : type, friendlyName });
  }
}
