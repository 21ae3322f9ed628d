import { createPublicKey, type KeyObject, sign } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { type Csr, EXTENSION_REQUEST, parseCsr } from './csr.js';
import { Tag } from './der.js';
import { bitString, element, oid, sequence, unsigned } from './der-writer.js';
import { normalizeDomain } from './domain.js';
import { distinguishedName, type NameFields, signingScheme, subjectAltName } from './field-writer.js';

export interface CsrOptions {
  /** RSA, or ECDSA on P-256, P-384 or P-521. */
  privateKey: KeyObject;
  /** As people type them. All become alternative names, and the first is also the common name if it fits. */
  names: readonly string[];
  /** Public CAs ignore these. Empty ones are left out. */
  subject?: Omit<NameFields, 'CN'>;
  /** With false it has only the common name, like the requests of `sslmate`. */
  altNames?: boolean;
}

/** The most characters in each attribute (RFC 5280 appendix A), in the usual order. */
const LONGEST = { C: 2, ST: 128, L: 128, O: 64, OU: 64, CN: 64 } as const;

/** Throws `bad_domain`, `bad_parameter` or `unsupported_algorithm`. */
export function createCsr({ privateKey, names: typed, subject = {}, altNames = true }: CsrOptions): Csr {
  const names = [...new Set(typed.map((name) => normalizeDomain(name)))];
  const [first] = names;
  if (first === undefined) throw new CertwrightError('bad_parameter', 'a CSR needs at least one name');
  const CN = altNames && first.length > LONGEST.CN ? undefined : first;
  const name = distinguishedName(checked({ ...subject, CN }));
  const publicKey = createPublicKey(privateKey).export({ type: 'spki', format: 'der' });
  const { algorithm, digest } = signingScheme(publicKey);
  // RFC 5280 section 4.2.1.6: the alternative names are critical when the subject is empty.
  const extensions = sequence(subjectAltName(names, name.length === 2));
  const attributes = altNames ? [sequence(oid(EXTENSION_REQUEST), element(Tag.set, extensions))] : [];
  const info = sequence(unsigned(0), name, publicKey, element(0xa0, ...attributes));
  return parseCsr(sequence(info, algorithm, bitString(sign(digest, info, privateKey))));
}

function checked(fields: NameFields): NameFields {
  const result: NameFields = {};
  for (const [type, longest] of Object.entries(LONGEST) as [keyof NameFields, number][]) {
    const text = fields[type];
    if (!text) continue;
    const refuse = (fault: string): never => {
      throw new CertwrightError('bad_parameter', `${type} ${fault}: ${quote(text)}`, { field: type });
    };
    if (type === 'C' && !/^[A-Za-z]{2}$/.test(text)) refuse('must be a country code of two letters');
    if ([...text].length > longest) refuse(`is longer than ${longest} characters`);
    if (/\p{Cc}/u.test(text)) refuse('holds a control character');
    result[type] = type === 'C' ? text.toUpperCase() : text;
  }
  return result;
}
