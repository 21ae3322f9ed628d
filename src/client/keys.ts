// Private keys on disk. A key is there before its CSR is sent, and no function here removes the last copy of one.
import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { createDurably, hasSystemCode } from '../core/durable-file.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import { sha256Hex } from '../pki/hash.js';
import { keyPem } from '../pki/pkcs12/selection.js';
import { readPkiFile } from '../pki/pki-file.js';
import type { KeyType } from './choices.js';
import { readExisting, unwritable } from './file-swap.js';
import type { CertPaths } from './layout.js';

export interface StoredKey {
  path: string;
  /** The file as it was read. */
  content: Buffer;
  key: KeyObject;
  /** The API's `pubkey_hash`. */
  hash: string;
}

export interface LocalKeys {
  /** The key in use. */
  installed: StoredKey | undefined;
  /** The key of a rekey that has not finished. */
  waiting: StoredKey | undefined;
}

export async function generateKey(type: KeyType): Promise<KeyObject> {
  const generate = promisify(generateKeyPair);
  const pair = type.startsWith('rsa')
    ? generate('rsa', { modulusLength: Number(type.slice(4)) || 2048 })
    : generate('ec', { namedCurve: type === 'ecdsa-p384' ? 'P-384' : 'P-256' });
  return (await pair).privateKey;
}

/** Undefined for a key that this client would not make. */
export function typeOfKey({ asymmetricKeyDetails: details }: KeyObject): KeyType | undefined {
  const types: Record<string, KeyType> = {
    2048: 'rsa-2048',
    3072: 'rsa-3072',
    4096: 'rsa-4096',
    prime256v1: 'ecdsa-p256',
    secp384r1: 'ecdsa-p384',
  };
  return types[details?.modulusLength ?? details?.namedCurve ?? ''];
}

export const pubkeyHash = (key: KeyObject): string =>
  sha256Hex(createPublicKey(key).export({ type: 'spki', format: 'der' }));

export async function readKeys(paths: CertPaths): Promise<LocalKeys> {
  return { installed: await readKey(paths.key), waiting: await readKey(paths.newKey) };
}

export const keyWithHash = (
  { installed, waiting }: LocalKeys,
  hash: string | null | undefined,
): StoredKey | undefined => [installed, waiting].find((key) => key !== undefined && key.hash === hash);

/** A file that is there but cannot be used is an error. Taken for missing, it would be written over. */
async function readKey(path: string): Promise<StoredKey | undefined> {
  const content = await readExisting(path);
  if (!content) return undefined;
  try {
    const key = parseKey(content);
    return { path, content, key, hash: pubkeyHash(key) };
  } catch (cause) {
    const message = `cannot use ${path}: ${messageOf(cause)}; it is left as it is, so mend it or move it away`;
    throw new CertwrightError('wrong_file_kind', message, { cause });
  }
}

/** The one unencrypted key in a file. */
export function parseKey(content: Buffer): KeyObject {
  const [der, ...others] = readPkiFile(content, 'private key');
  if (others.some((other) => !other.equals(der))) throw new Error('it holds several keys');
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    try {
      return createPrivateKey({ key: der, format: 'der', type });
    } catch {
      // The next form may fit.
    }
  }
  throw new Error(decodeText(content).includes('ENCRYPTED') ? 'the key is encrypted' : 'the key cannot be read');
}

/** Fails if the path is taken. */
export async function storeKey(path: string, key: KeyObject): Promise<StoredKey> {
  const content = Buffer.from(keyPem(key));
  try {
    await mkdir(dirname(path), { recursive: true });
    await createDurably(path, content);
  } catch (cause) {
    throw unwritable(path, cause);
  }
  return { path, content, key, hash: pubkeyHash(key) };
}

/**
 * Copies a file that holds a key to a name that only its owner reads, before the file is replaced. The name comes from
 * the content, so doing it again after a crash makes no second copy.
 */
export async function keepCopy(path: string, content: Buffer): Promise<string> {
  const copy = `${path.replace(/\.new$/, '')}.old-${sha256Hex(content).slice(0, 12)}`;
  try {
    await createDurably(copy, content);
  } catch (cause) {
    if (!hasSystemCode(cause, 'EEXIST') || !(await readExisting(copy))?.equals(content)) throw unwritable(copy, cause);
  }
  return copy;
}
