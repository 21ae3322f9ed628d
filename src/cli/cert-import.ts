// Finds the certificate, its chain and its key in the files that `cert import` is given.
import type { KeyObject } from 'node:crypto';
import type { Import } from '../client/changes.js';
import { CertwrightError, hasCode } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Certificate } from '../pki/certificate.js';
import { readNames } from '../pki/certificate-names.js';
import { normalizeDomain } from '../pki/domain.js';
import { distinct } from '../pki/pkcs12/selection.js';
import { readCertificates, readPkiFile } from '../pki/pki-file.js';
import { about, readKeyFile } from './p12-inputs.js';

export interface ImportFlags {
  key?: string;
  keyPasswordFile?: string;
  name?: string;
  csr?: string;
}

export async function readImport(
  paths: readonly string[],
  flags: ImportFlags,
): Promise<Pick<Import, 'name' | 'leaf' | 'chain' | 'key'>> {
  const found: Certificate[] = [];
  let keyPath = flags.key;
  for (const path of paths) {
    const file = await readUserFile(path);
    const hasKey = holds(file, 'private key');
    if (hasKey && path !== '-') keyPath ??= path;
    if (hasKey && !holds(file, 'certificate')) continue;
    const hint = (): string => (holds(file, 'PKCS#12 file') ? '; `certwright p12 extract` unpacks it' : '');
    found.push(...about(path, () => readCertificates(file), hint));
  }
  const certificates = distinct(found);
  const leaves = certificates.filter((certificate) => !certificate.isCa || certificates.length === 1);
  const [leaf] = leaves;
  if (!leaf || leaves.length > 1) {
    throw new CertwrightError('wrong_file_kind', `expected one server certificate, but found ${leaves.length}`);
  }
  const { dnsNames } = readNames(leaf);
  const name = flags.name === undefined ? dnsNames[0] : normalizeDomain(flags.name);
  if (name === undefined) throw new CertwrightError('wrong_file_kind', 'the certificate has no DNS name');
  if (!dnsNames.includes(name)) throw new CertwrightError('bad_usage', `--name must be one of ${dnsNames.join(', ')}`);
  let key: KeyObject | undefined;
  if (keyPath !== undefined && flags.csr === undefined) key = await readKeyFile(keyPath, flags.keyPasswordFile);
  return { name: normalizeDomain(name), leaf, chain: certificates.filter((other) => other !== leaf), key };
}

function holds(file: Buffer, kind: 'private key' | 'certificate' | 'PKCS#12 file'): boolean {
  try {
    return readPkiFile(file, kind).length > 0;
  } catch (error) {
    if (hasCode(error, 'wrong_file_kind', 'malformed_pem')) return false;
    throw error;
  }
}
