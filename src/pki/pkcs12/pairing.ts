// Finds each key's certificate and issuers, whatever the order and the labels in the file.
import { createPublicKey, type KeyObject } from 'node:crypto';
import type { Certificate } from '../certificate.js';
import { Tag } from '../der.js';
import { formatName } from '../distinguished-name.js';
import { sha256Hex } from '../hash.js';
import { publicKeyBits } from '../public-key.js';
import { fieldsOf } from './syntax.js';
import type { Work } from './work.js';

interface Holder {
  readonly certificate: Certificate;
  readonly localKeyId?: Buffer | undefined;
}

/** What a search needs of a certificate. It is worked out once and kept short, however large the certificate. */
interface Link {
  readonly certificate: Certificate;
  /** Its subject and key, which a cross-certificate shares with its twin. */
  readonly holder: string;
  /** Where to look for its issuer in the index, best first. */
  readonly issuers: readonly string[];
}

const MAX_CHAIN = 32;
const MAX_FOLDED_NAME = 4096;

export class CertificateIndex<T extends Holder> {
  private readonly byKey = new Map<string, T>();
  private readonly bySubject = new Map<string, Link>();
  private readonly links = new Map<Certificate, Link>();

  *add(entries: readonly T[]): Work<this> {
    // Of equals the first in the file wins, so it is added last.
    for (const entry of entries.toReversed()) {
      const { certificate, localKeyId } = entry;
      const [key, subject] = [sha256Hex(keyIdentity(certificate.publicKey)), nameIdentity(certificate.subject)];
      const link = { certificate, holder: subject + key, issuers: issuerPlaces(certificate) };
      const keyId = leniently(() => certificate.subjectKeyId);
      this.byKey.set(key, entry).set(qualified(key, localKeyId), entry);
      this.bySubject.set(subject, link).set(qualified(subject, keyId), link);
      this.links.set(certificate, link);
      yield;
    }
    return this;
  }

  /** The public key decides. The local identifier only chooses among several certificates for one key. */
  forKey(privateKey: KeyObject, localKeyId?: Buffer): T | undefined {
    const key = sha256Hex(keyIdentity(createPublicKey(privateKey).export({ type: 'spki', format: 'der' })));
    return (localKeyId && this.byKey.get(qualified(key, localKeyId))) ?? this.byKey.get(key);
  }

  /** The issuers of a certificate in the index, from the nearest up. */
  issuersOf(leaf: Certificate): Certificate[] {
    const path = new Map<string, Certificate>();
    for (let link = this.links.get(leaf); link && !path.has(link.holder) && path.size <= MAX_CHAIN; ) {
      path.set(link.holder, link.certificate);
      link = link.issuers.map((place) => this.bySubject.get(place)).find(Boolean);
    }
    return [...path.values()].slice(1);
  }
}

function issuerPlaces(certificate: Certificate): string[] {
  const name = nameIdentity(certificate.issuer);
  const keyId = leniently(() => certificate.authorityKeyId);
  // A certificate of the right name that states another key identifier is not the issuer.
  if (keyId) return [qualified(name, keyId), qualified(name, undefined)];
  return certificate.issuer.equals(certificate.subject) ? [] : [name];
}

const qualified = (text: string, id: Buffer | undefined): string => `${text} ${id ? sha256Hex(id) : ''}`;

/** Names match whatever their string types and case (RFC 5280 section 7.1). */
const nameIdentity = (name: Buffer): string =>
  sha256Hex(name.length > MAX_FOLDED_NAME ? name : formatName(name).toLowerCase());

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
