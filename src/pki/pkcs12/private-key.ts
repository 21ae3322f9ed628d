// PKCS#8 (RFC 5958), plain and encrypted.
import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { type DerReader, malformed, Tag } from '../der.js';
import { octetString, sequence, unsigned } from '../der-writer.js';
import { Budget } from './limits.js';
import { readScheme } from './scheme.js';
import { fieldsOf, readOctets, unsupported } from './syntax.js';
import { type Encrypted, Unlocker } from './unlocker.js';
import type { Work } from './work.js';

/** Importing a key and finding its public half takes about as long as this many hash iterations. */
export const KEY_COST = 2000;

/** RSA, RSA-PSS, EC, Ed25519 and Ed448, which every build of Node reads. */
const COMMON = ['1.2.840.113549.1.1.1', '1.2.840.113549.1.1.10', '1.2.840.10045.2.1', '1.3.101.112', '1.3.101.113'];

/** DSA and the two kinds of Diffie-Hellman. Importing one raises a number to a power, both of the file's choosing. */
const EXPONENTIATED = ['1.2.840.10040.4.1', '1.2.840.113549.1.3.1', '1.2.840.10046.2.1'];

/** X25519, X448, SM2, and then ML-DSA, SLH-DSA and ML-KEM, which only newer builds of Node read. */
const RARE =
  /^(1\.3\.101\.11[01]|1\.2\.156\.10197\.1\.301|2\.16\.840\.1\.101\.3\.4\.(3\.(1[7-9]|2\d|3[01])|4\.[1-3]))$/;

/** An RSA key of 16,384 bits, the most that OpenSSL will use, has under 10,000 bytes. */
const MAX_KEY_BYTES = 32 * 1024;
/** Beyond this size a key is charged for, since Node takes quadratic time to give an RSA key's exponent. */
const ORDINARY_KEY_BYTES = 4096;

/** Reads the inside of an EncryptedPrivateKeyInfo. */
export function readEncryptedKey(fields: DerReader, budget: Budget): Encrypted {
  return { scheme: readScheme(fields.enter(), budget), data: readOctets(fields) };
}

export function importKey(privateKeyInfo: Buffer, budget: Budget): KeyObject {
  const fields = fieldsOf(privateKeyInfo);
  fields.read(Tag.integer);
  const algorithm = fields.encoding(Tag.sequence);
  const id = fieldsOf(algorithm).oid();
  // OpenSSL knows DSA under several more identifiers, which would escape the budget.
  if (!COMMON.includes(id) && !EXPONENTIATED.includes(id) && !RARE.test(id))
    unsupported(`a private key of the type ${id}`);
  // OpenSSL 3.0 refuses version 2, which Bouncy Castle writes for Ed25519, so only what version 1 needs is passed on.
  const key = sequence(unsigned(0), algorithm, octetString(readOctets(fields)));
  if (key.length > MAX_KEY_BYTES) malformed(`a private key has more than ${MAX_KEY_BYTES} bytes`);
  if (EXPONENTIATED.includes(id)) budget.spend(Math.ceil((key.length / 32) ** 3));
  else if (key.length > ORDINARY_KEY_BYTES) budget.spend(Math.ceil((key.length / 32) ** 2));
  try {
    const imported = createPrivateKey({ key, format: 'der', type: 'pkcs8' });
    // OpenSSL imports some keys that it cannot write again, and Node aborts the process when asked for their details.
    imported.export({ format: 'der', type: 'pkcs8' });
    createPublicKey(imported).export({ format: 'der', type: 'spki' });
    return imported;
  } catch {
    if (!COMMON.includes(id)) unsupported(`a private key of the type ${id}`);
    return malformed('a private key is damaged, or lies on a curve that Node lacks');
  }
}

/** Opens an EncryptedPrivateKeyInfo that stands alone, as in a PEM file. */
export function* decryptKey(der: Buffer, password: string): Work<KeyObject> {
  const budget = new Budget();
  try {
    return importKey(yield* new Unlocker(password, budget).decrypt(readEncryptedKey(fieldsOf(der), budget)), budget);
  } catch (cause) {
    if (!(cause instanceof CertwrightError)) throw cause;
    throw new CertwrightError(cause.code, `cannot decrypt the key: ${cause.message}`, { cause });
  }
}
