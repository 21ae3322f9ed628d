import {
  createECDH,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  hash,
  type KeyObject,
  randomFillSync,
  sign,
} from 'node:crypto';
import { Tag } from '../pki/der.js';
import { bitString, element, NULL, oid, sequence, unsigned } from '../pki/der-writer.js';
import { signingScheme } from '../pki/field-writer.js';
import { publicKeyBits } from '../pki/public-key.js';

export type KeyType = 'P-256' | 'P-384' | 'RSA-2048' | 'RSA-4096';

const ecAlgorithm = (curve: string): Buffer => sequence(oid('1.2.840.10045.2.1'), oid(curve));
const CURVES = {
  'P-256': { name: 'prime256v1', algorithm: ecAlgorithm('1.2.840.10045.3.1.7') },
  'P-384': { name: 'secp384r1', algorithm: ecAlgorithm('1.3.132.0.34') },
};
const MODULUS_BITS = { 'RSA-2048': 2048, 'RSA-4096': 4096 };
const RSA = sequence(oid('1.2.840.113549.1.1.1'), NULL);
const RSA_EXPONENT = unsigned(65537);

/** The key of a CA, a responder or a log. */
export class SigningKey {
  readonly privateKey: KeyObject;
  /** The SubjectPublicKeyInfo. */
  readonly publicKey: Buffer;
  /** The AlgorithmIdentifier of its signatures. */
  readonly algorithm: Buffer;
  private readonly digest: string;

  /** Takes a private key in PEM, as `save` gives it. */
  constructor(pem: string) {
    this.privateKey = createPrivateKey(pem);
    this.publicKey = createPublicKey(this.privateKey).export({ type: 'spki', format: 'der' });
    ({ algorithm: this.algorithm, digest: this.digest } = signingScheme(this.publicKey));
  }

  static generate(type: KeyType = 'P-256'): SigningKey {
    const publicKeyEncoding = { type: 'spki', format: 'pem' } as const;
    const privateKeyEncoding = { type: 'pkcs8', format: 'pem' } as const;
    const { privateKey } =
      type === 'P-256' || type === 'P-384'
        ? generateKeyPairSync('ec', { namedCurve: CURVES[type].name, publicKeyEncoding, privateKeyEncoding })
        : generateKeyPairSync('rsa', { modulusLength: MODULUS_BITS[type], publicKeyEncoding, privateKeyEncoding });
    return new SigningKey(privateKey);
  }

  save(): string {
    return this.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  }

  /** The outer SEQUENCE that certificates, CRLs and OCSP responses share: content, algorithm, signature. */
  seal(tbs: Buffer, algorithm = this.algorithm, ...trailing: Buffer[]): Buffer {
    return sequence(tbs, algorithm, bitString(sign(this.digest, tbs, this.privateKey)), ...trailing);
  }
}

/** The SHA-1 of the key's bits, by which RFC 5280 section 4.2.1.2 and OCSP both name a key. */
export const keyIdOf = (spki: Buffer): Buffer => hash('sha1', publicKeyBits(spki), 'buffer');

/** A new SubjectPublicKeyInfo that nobody can sign with. An RSA modulus is just a random odd number. */
export function subscriberKey(type: KeyType = 'RSA-2048'): Buffer {
  if (type === 'P-256' || type === 'P-384') {
    return sequence(CURVES[type].algorithm, bitString(createECDH(CURVES[type].name).generateKeys()));
  }
  const modulus = randomFillSync(Buffer.allocUnsafe(1 + MODULUS_BITS[type] / 8));
  modulus[0] = 0;
  modulus[1] = modulus.readUInt8(1) | 0x80;
  modulus[modulus.length - 1] = modulus.readUInt8(modulus.length - 1) | 1;
  return sequence(RSA, bitString(sequence(element(Tag.integer, modulus), RSA_EXPONENT)));
}
