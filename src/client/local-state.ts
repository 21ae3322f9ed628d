// How the files on this machine compare with each other and with the server.
import type { Certificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { readCertificates } from '../pki/pki-file.js';
import type { Cert } from './answers.js';
import { readExisting } from './file-swap.js';
import { keyWithHash, readKeys } from './keys.js';
import { type CertPaths, type Layout, pathsOf } from './layout.js';

export type LocalState = 'none' | 'current' | 'outdated' | 'key_only' | 'other_key' | 'unreadable';

export async function readLeaf(paths: CertPaths): Promise<Certificate | undefined> {
  const file = await readExisting(paths.crt);
  return file && readCertificates(file)[0];
}

export async function localState(layout: Layout, name: string, cert: Cert): Promise<LocalState> {
  try {
    const paths = pathsOf(layout, name);
    const [keys, leaf] = [await readKeys(paths), await readLeaf(paths)];
    const hash = cert.current?.pubkey_hash ?? cert.pubkey_hash;
    if (keys.installed && !keyWithHash(keys, hash)) return 'other_key';
    if (!leaf) return keys.installed || keys.waiting ? 'key_only' : 'none';
    const hasKeyInPlace = keys.installed ? keys.installed.hash === hash : keys.waiting?.hash !== hash;
    return hasKeyInPlace && sha256Hex(leaf.der) === cert.current?.sha256_fingerprint ? 'current' : 'outdated';
  } catch {
    return 'unreadable';
  }
}

/** Whether there is a certificate, and any key beside it is its own. */
export async function isMatchedPair(paths: CertPaths): Promise<boolean> {
  try {
    const [{ installed }, leaf] = [await readKeys(paths), await readLeaf(paths)];
    return leaf !== undefined && (!installed || installed.hash === sha256Hex(leaf.publicKey));
  } catch {
    return false;
  }
}
