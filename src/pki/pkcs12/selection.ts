// The simpler views of a file's contents.
import type { KeyObject } from 'node:crypto';
import { quote } from '../../core/text.js';
import { plural } from '../../core/units.js';
import type { Certificate } from '../certificate.js';
import { sha256Binary } from '../hash.js';
import { encodePem } from '../pem.js';
import type { Contents, KeyEntry } from './contents.js';
import { wrongContents } from './syntax.js';

/** A key with its certificate. It can be given to `tls.createSecureContext` as it is. */
export interface Identity {
  readonly privateKey: KeyObject;
  readonly certificate: Certificate;
  /** Its issuers, from the nearest up, and then, if the file has only this key, the file's other certificates. */
  readonly caCertificates: Certificate[];
  readonly friendlyName: string | undefined;
  /** The key in PEM, since `tls` takes no KeyObject. */
  readonly key: string;
  /** The certificate and its issuers in PEM. */
  readonly cert: string;
}

const NAMES_SHOWN = 10;

export const keyPem = (key: KeyObject): string => key.export({ type: 'pkcs8', format: 'pem' }).toString();

export const certificatesPem = (certificates: readonly Certificate[]): string =>
  certificates.map(({ der }) => encodePem('CERTIFICATE', der)).join('');

export function distinct(certificates: readonly Certificate[]): Certificate[] {
  const objects = [...new Set(certificates)];
  return [...new Map(objects.map((certificate) => [sha256Binary(certificate.der), certificate])).values()];
}

/** The only key, or the one with this alias. As in Java, the case of an alias need not match. */
export function chooseKey({ keys }: Contents, alias?: string): KeyEntry {
  if (keys.length === 0) wrongContents('the file holds no private key');
  const exact = keys.filter(({ friendlyName }) => alias === undefined || friendlyName === alias);
  const matches = exact.length ? exact : keys.filter((key) => key.friendlyName?.toLowerCase() === alias?.toLowerCase());
  if (matches.length === 1) return matches[0] as KeyEntry;
  const names = keys.slice(0, NAMES_SHOWN).map((key) => (key.friendlyName ? quote(key.friendlyName) : 'one unnamed'));
  const list = `${names.join(', ')}${keys.length > NAMES_SHOWN ? ', …' : ''}`;
  return wrongContents(
    alias === undefined
      ? `the file holds ${keys.length} private keys; choose one by its alias: ${list}`
      : `${matches.length || 'no'} private keys have the alias ${quote(alias)}; the file has ${list}`,
  );
}

export function chooseIdentity(contents: Contents, alias?: string): Identity {
  const { privateKey, certificate, chain, friendlyName } = chooseKey(contents, alias);
  if (!certificate) wrongContents('the file holds no certificate for its private key');
  const others = contents.keys.length === 1 ? contents.certificates.map((entry) => entry.certificate) : [];
  const identity: Identity = {
    privateKey,
    certificate,
    caCertificates: distinct([certificate, ...chain, ...others]).slice(1),
    friendlyName,
    // As a getter, the key does not appear when the result is logged.
    get key() {
      return keyPem(privateKey);
    },
    get cert() {
      return certificatesPem([certificate, ...chain]);
    },
  };
  // `key` must be enumerable to be spread into a server's options, so it is kept out of JSON here.
  return Object.defineProperty(identity, 'toJSON', { value: () => ({ friendlyName, cert: identity.cert }) });
}

export function soleIdentity(contents: Contents): Identity {
  const identity = chooseIdentity(contents);
  const more = identity.caCertificates.length;
  if (more > 0) wrongContents(`the file holds ${plural(more, 'more certificate')}; use decodeChain`);
  return identity;
}

/** The certificates with Java's mark. If none has it and the file holds no key, all are meant. */
export function trustedCertificates({ keys, certificates }: Contents): Certificate[] {
  const marked = certificates.filter(({ trusted }) => trusted);
  if (marked.length === 0 && keys.length > 0) {
    wrongContents('the file is not a trust store: it holds a private key, and no certificate is marked as trusted');
  }
  return (marked.length > 0 ? marked : certificates).map(({ certificate }) => certificate);
}

/** Keys come first, and each leaf before its issuers, which is the order that servers need. */
export function contentsPem({ keys, certificates, crls }: Contents): string {
  const paths = keys.flatMap(({ certificate, chain }) => (certificate ? [certificate, ...chain] : []));
  return [
    ...keys.map(({ privateKey }) => keyPem(privateKey)),
    certificatesPem(distinct([...paths, ...certificates.map(({ certificate }) => certificate)])),
    ...crls.map((der) => encodePem('X509 CRL', der)),
  ].join('');
}
