// Brings the files of one certificate up to date. Every step can be repeated, so the next run finishes what a crash cut.
import { rm } from 'node:fs/promises';
import { createDurably, hasSystemCode } from '../core/durable-file.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { decodeText } from '../core/text.js';
import type { Certificate } from '../pki/certificate.js';
import { readNames } from '../pki/certificate-names.js';
import { sha256Hex } from '../pki/hash.js';
import { decodeAll, encode } from '../pki/pkcs12/pkcs12.js';
import { certificatesPem, keyPem } from '../pki/pkcs12/selection.js';
import { readCertificates } from '../pki/pki-file.js';
import { CERT_FORMATS, type CertFormat } from './choices.js';
import { type NewFile, readExisting, swapFiles, unwritable } from './file-swap.js';
import { keepCopy, keyWithHash, type LocalKeys, parseKey, pubkeyHash, type StoredKey } from './keys.js';
import type { CertPaths } from './layout.js';
import { readLeaf } from './local-state.js';
import type { ReloadCommand } from './reload.js';

/** What `sslmate` puts on every PKCS#12 file. Such a file is kept up to date even if no password is given. */
const SSLMATE_PASSWORD = 'sslmate';

const USUAL_FORMATS: CertFormat[] = ['crt', 'chain', 'chained'];

export interface Bundle {
  leaf: Certificate;
  chain: Certificate[];
  root: Certificate | undefined;
}

export interface InstallOptions {
  /** Besides the usual ones, and any format whose file exists. */
  formats: readonly CertFormat[];
  p12Password: string | undefined;
  reload: ReloadCommand | undefined;
  reporter: Reporter;
}

export interface Installation {
  changed: boolean;
  files: Partial<Record<CertFormat | 'key', string>>;
  /** Files that could not be brought up to date, and why. */
  problems: string[];
}

/** Reads what the server sent. The files are encoded anew from this, so that no stray text reaches them. */
export function readBundle(name: string, sent: { crt: string; chain: string[]; root: string | null }): Bundle {
  const read = (pem: string): Certificate => readCertificates(Buffer.from(pem))[0] as Certificate;
  try {
    const leaf = read(sent.crt);
    if (!covers(leaf, name)) throw new Error('it is for other names');
    return { leaf, chain: sent.chain.map(read), root: sent.root ? read(sent.root) : undefined };
  } catch (cause) {
    const message = `the server's certificate for ${name} cannot be used, so no file was changed: ${messageOf(cause)}`;
    throw new CertwrightError('bad_response', message, { cause });
  }
}

const covers = (leaf: Certificate, name: string): boolean => readNames(leaf).dnsNames.includes(name);

/** The caller holds the folder's lock, and read `keys` under it. */
export async function install(
  paths: CertPaths,
  bundle: Bundle,
  keys: LocalKeys,
  options: InstallOptions,
): Promise<Installation> {
  const key = keyWithHash(keys, sha256Hex(bundle.leaf.publicKey));
  if (!key && keys.installed) {
    throw new CertwrightError(
      'key_mismatch',
      `the certificate is not for the key in ${paths.key}; no file was changed`,
    );
  }
  const before = key ? undefined : await readLeaf(paths).catch(() => undefined);
  if (before && !before.publicKey.equals(bundle.leaf.publicKey)) {
    options.reporter.warn(`the new ${paths.crt} is for another key than the old, and that key is not in ${paths.key}`);
  }
  const result: Installation = { changed: false, files: key ? { key: paths.key } : {}, problems: [] };
  const news: NewFile[] = [];
  const toKeep = new Map<string, Buffer>();
  let replaces = false;

  for (const format of CERT_FORMATS) {
    const path = paths[format];
    const old = await readExisting(path);
    if (!old && !USUAL_FORMATS.includes(format) && !options.formats.includes(format)) continue;
    const content = format === 'p12' ? p12Content(bundle, key, old, options) : pemContent(format, bundle, key);
    if (typeof content === 'string') {
      result.problems.push(`${path} is ${old ? 'not kept up to date' : 'not written'}: ${content}`);
      continue;
    }
    result.files[format] = path;
    if (old?.equals(content)) continue;
    const holdsKey = format === 'combined' || format === 'p12';
    news.push({ path, content, holdsKey, like: holdsKey ? (keys.installed ?? key)?.path : undefined });
    replaces ||= old !== undefined;
    if (old && holdsOtherKey(format, old, keys, options)) toKeep.set(path, old);
  }

  // The key goes last. Until then `.crt`, which goes first, does not match it, and that holds back a reload.
  if (key && key !== keys.installed) {
    news.push({ path: paths.key, content: key.content, holdsKey: true, like: key.path });
    if (keys.installed) toKeep.set(paths.key, keys.installed.content);
  }
  const beforeSwap = async (): Promise<void> => {
    for (const [path, old] of toKeep) options.reporter.info(`The old ${path} is kept as ${await keepCopy(path, old)}.`);
    // Without a command, new files are marked only if something may have loaded the old: a later run may have one.
    if (replaces || options.reload) await markForReload(paths);
  };
  if (news.length > 0) await swapFiles(news, beforeSwap, options.reporter);
  if (key && keys.waiting?.hash === key.hash) await rm(paths.newKey, { force: true });
  return { ...result, changed: news.length > 0 };
}

/** The content, or why there can be none. */
function pemContent(format: Exclude<CertFormat, 'p12'>, bundle: Bundle, key: StoredKey | undefined): Buffer | string {
  const { leaf, chain, root } = bundle;
  const pem = (...certificates: Certificate[]): Buffer => Buffer.from(certificatesPem(certificates));
  if (format === 'crt') return pem(leaf);
  if (format === 'chain') return pem(...chain);
  if (format === 'chained') return pem(leaf, ...chain);
  if (format === 'combined') return key ? Buffer.concat([Buffer.from(keyPem(key.key)), pem(leaf, ...chain)]) : NO_KEY;
  if (!root) return 'the server does not know the root of this chain';
  return format === 'root' ? pem(root) : pem(...chain, root);
}

const NO_KEY = 'the key is not here';

/** Each encoding has a new salt, so a file that holds the right things is returned as it is. */
function p12Content(
  { leaf, chain }: Bundle,
  key: StoredKey | undefined,
  old: Buffer | undefined,
  { p12Password, formats }: InstallOptions,
): Buffer | string {
  if (!key) return NO_KEY;
  const password = p12Password ?? SSLMATE_PASSWORD;
  const held = old && openP12(old, password);
  if (!held && p12Password === undefined) {
    return 'it needs a password from --p12-password-file or CERTWRIGHT_P12_PASSWORD';
  }
  if (!held && !formats.includes('p12')) return 'the password does not open it; --cert-format p12 replaces it';
  const isCurrent = held?.keys.join() === key.hash && held.certificates === fingerprints([leaf, ...chain]);
  return old && isCurrent ? old : encode(key.key, leaf, chain, password);
}

const fingerprints = (certificates: Certificate[]): string =>
  certificates
    .map(({ der }) => sha256Hex(der))
    .sort()
    .join();

function openP12(file: Buffer, password: string): { keys: string[]; certificates: string } | undefined {
  try {
    const { keys, certificates } = decodeAll(file, password);
    return {
      keys: keys.map(({ privateKey }) => pubkeyHash(privateKey)),
      certificates: fingerprints(certificates.map(({ certificate }) => certificate)),
    };
  } catch {
    return undefined;
  }
}

/** Whether a file may hold a key that no key file has. People append keys even to `.crt` files. */
function holdsOtherKey(format: CertFormat, old: Buffer, keys: LocalKeys, { p12Password }: InstallOptions): boolean {
  const isOther = (hash: string): boolean => !keyWithHash(keys, hash);
  if (format === 'p12') return openP12(old, p12Password ?? SSLMATE_PASSWORD)?.keys.some(isOther) ?? true;
  try {
    return isOther(pubkeyHash(parseKey(old)));
  } catch {
    return decodeText(old).includes('PRIVATE KEY');
  }
}

async function markForReload({ reloadMark }: CertPaths): Promise<void> {
  await createDurably(reloadMark, '').catch((cause) => {
    if (!hasSystemCode(cause, 'EEXIST')) throw unwritable(reloadMark, cause);
  });
}
