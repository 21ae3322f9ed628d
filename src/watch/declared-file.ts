// What a file declares when it is authorized.
import { createPrivateKey, createPublicKey } from 'node:crypto';
import { CertwrightError, hasCode } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import { readLooseCertificate } from '../issuances/loose-certificate.js';
import { DerReader, Tag } from '../pki/der.js';
import { sha256Hex } from '../pki/hash.js';
import { type PkiKind, readCertificates, readPkiFile } from '../pki/pki-file.js';
import type { Declaration } from './authorizations.js';

export interface FileRules {
  /** Declare a certificate's key, and so its renewals with that key, and not only the certificate. */
  byKey: boolean;
  /** A private key should never be sent to a server, so only the command line takes one. */
  takesPrivateKey: boolean;
}

/** Each certificate that is not a CA's; or else the key of a CSR or a key file. */
export function declarationsIn(file: Buffer, { byKey, takesPrivateKey }: FileRules): Declaration[] {
  const ofKey = (spki: Buffer): Declaration => ({ kind: 'pubkey', sha256: sha256Hex(spki) });
  if (objectsIn(file, 'private key').length > 0 && !takesPrivateKey) {
    throw new CertwrightError(
      'wrong_file_kind',
      'this holds a private key; send only the certificate, CSR or public key',
    );
  }
  if (objectsIn(file, 'certificate').length === 0) {
    const requests = objectsIn(file, 'CSR');
    if (requests.length > 0) return requests.map((der) => ofKey(keyOfRequest(der)));
    const [key] = [...objectsIn(file, 'public key'), ...objectsIn(file, 'private key')];
    if (key) return [ofKey(publicKeyIn(file, key))];
  }
  const all = readCertificates(file);
  const leaves = all.filter(({ isCa }) => !isCa);
  return (leaves.length > 0 ? leaves : all).map((certificate) =>
    byKey
      ? ofKey(certificate.publicKey)
      : { kind: 'tbs', sha256: readLooseCertificate(certificate.der, all).issuance.tbsHash.toString('hex') },
  );
}

function objectsIn(file: Buffer, kind: PkiKind): Buffer[] {
  try {
    return readPkiFile(file, kind);
  } catch (error) {
    if (hasCode(error, 'wrong_file_kind')) return [];
    throw error;
  }
}

/** RFC 2986 section 4.1. */
function keyOfRequest(der: Buffer): Buffer {
  const fields = new DerReader(der).enter().enter();
  fields.read(Tag.integer);
  fields.read(Tag.sequence);
  return fields.encoding(Tag.sequence);
}

function publicKeyIn(file: Buffer, key: Buffer): Buffer {
  const readers = [
    ...(['spki', 'pkcs1'] as const).map((type) => () => createPublicKey({ key, format: 'der', type })),
    ...(['pkcs8', 'sec1'] as const).map(
      (type) => () => createPublicKey(createPrivateKey({ key, format: 'der', type })),
    ),
  ];
  for (const read of readers) {
    try {
      return read().export({ type: 'spki', format: 'der' });
    } catch {
      // DER does not say which of these forms it is.
    }
  }
  const reason = decodeText(file).includes('ENCRYPTED')
    ? 'it is encrypted; give its public key or certificate instead'
    : 'it is damaged or of an unknown type';
  throw new CertwrightError('wrong_file_kind', `cannot read this key: ${reason}`);
}
