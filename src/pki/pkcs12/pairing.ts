// Finds each key's certificate and issuers, whatever the order and the labels in the file.
import { createPublicKey, type KeyObject } from 'node:crypto';
import type { Certificate } from '../certificate.js';
import { Tag } from '../der.js';
import { formatName } from '../distinguished-name.js';
import { publicKeyBits } from '../public-key.js';
import { fieldsOf } from './syntax.js';
import type { Work } from './work.js';

interface Holder {
  readonly certificate: Certificate;
  readonly localKeyId?: Buffer | undefined;
}

const MAX_CHAIN = 32;

export class CertificateIndex<T extends Holder> {
  private readonly byKey = new Map<string, T>();
  private readonly bySubject = new Map<string, Certificate>();

  *add(entries: readonly T[]): Work<this> {
    // Of equals the first in the file wins, so it is added last.
    for (const entry of entries.toReversed()) {
      const { certificate, localKeyId } = entry;
      const [key, subject] = [keyIdentity(certificate.publicKey), nameIdentity(certificate.subject)];
      const keyId = leniently(() => certificate.subjectKeyId);
      this.byKey.set(key, entry).set(qualified(key, localKeyId), entry);
      this.bySubject.set(subject, certificate).set(qualified(subject, keyId), certificate);
      yield;
    }
    return this;
  }

  /** The public key decides. The local identifier only chooses among several certificates for one key. */
  forKey(privateKey: KeyObject, localKeyId?: Buffer): T | undefined {
    const key = keyIdentity(createPublicKey(privateKey).export({ type: 'spki', format: 'der' }));
    return (localKeyId && this.byKey.get(qualified(key, localKeyId))) ?? this.byKey.get(key);
  }

  issuersOf(leaf: Certificate): Certificate[] {
    const path = [leaf];
    for (let last = leaf; path.length <= MAX_CHAIN; ) {
      const name = nameIdentity(last.issuer);
      const keyId = leniently(() => last.authorityKeyId);
      if (!keyId && last.issuer.equals(last.subject)) break;
      // A certificate of the right name that states another key identifier is not the issuer.
      const issuer = keyId
        ? (this.bySubject.get(qualified(name, keyId)) ?? this.bySubject.get(qualified(name, undefined)))
        : this.bySubject.get(name);
      if (
        !issuer ||
        path.some((seen) => seen.subject.equals(issuer.subject) && seen.publicKey.equals(issuer.publicKey))
      )
        break;
      path.push(issuer);
      last = issuer;
    }
    return path.slice(1);
  }
}

const qualified = (text: string, id: Buffer | undefined): string => `${text}\n${id?.toString('hex') ?? ''}`;

/** Names match whatever their string types and case (RFC 5280 section 7.1). */
const nameIdentity = (name: Buffer): string => formatName(name).toLowerCase();

/** The same for one key in any of its spellings: as RSA or RSA-PSS, and with a whole or a compressed point. */
function keyIdentity(spki: Buffer): string {
  const essence = leniently(() => {
    const [id, bits] = [fieldsOf(spki).enter().oid(), publicKeyBits(spki)];
    if (id.startsWith('1.2.840.113549.1.1.')) {
      const numbers = fieldsOf(bits);
      const digits = (): string => numbers.content(Tag.integer).toString('hex').replace(/^0+/, '');
      return `rsa ${digits()} ${digits()}`;
    }
    if (id !== '1.2.840.10045.2.1' || bits[0] !== 4) return `${id} ${bits.toString('hex')}`;
    return `${id} 0${2 + ((bits.at(-1) as number) & 1)}${bits.toString('hex', 1, (bits.length + 1) >> 1)}`;
  });
  return essence ?? spki.toString('hex');
}

/** One odd field in one certificate must not keep a file shut. */
function leniently<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
