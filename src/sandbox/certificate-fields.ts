// Encoders for the fields of a certificate (RFC 5280 section 4). None checks its input, so tests can write damage.
import { Tag } from '../pki/der.js';
import { element, elementOf, NULL, octetString, oid, sequence, TRUE } from '../pki/der-writer.js';
import { ExtensionId } from '../pki/extensions.js';
import { distinguishedName, extension, type NameFields, subjectAltName } from '../pki/field-writer.js';

export { distinguishedName, extension, type NameFields, subjectAltName };

export const KeyPurpose = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  ocspSigning: '1.3.6.1.5.5.7.3.9',
  precertificateSigning: '1.3.6.1.4.1.11129.2.4.4',
} as const;

const keyUsage = (unusedBits: number, bits: number): Buffer =>
  extension(ExtensionId.keyUsage, element(Tag.bitString, Buffer.of(unusedBits, bits)), true);

/** digitalSignature. */
export const SUBSCRIBER_KEY_USAGE: Buffer = keyUsage(7, 0x80);
/** digitalSignature, keyCertSign and cRLSign. */
export const CA_KEY_USAGE: Buffer = keyUsage(1, 0x86);
export const IS_CA: Buffer = extension(ExtensionId.basicConstraints, sequence(TRUE), true);
export const IS_NOT_CA: Buffer = extension(ExtensionId.basicConstraints, sequence(), true);
export const POISON: Buffer = extension(ExtensionId.precertificatePoison, NULL, true);

const PRACTICE_STATEMENT = sequence(
  oid('1.3.6.1.5.5.7.2.1'),
  element(Tag.ia5String, Buffer.from('https://repository.ca.example/cps')),
);
/** The CA/Browser Forum's policy for domain-validated certificates. */
export const DOMAIN_VALIDATED: Buffer = extension(
  '2.5.29.32',
  sequence(sequence(oid('2.23.140.1.2.1'), sequence(PRACTICE_STATEMENT))),
);

export const extendedKeyUsage = (purposes: readonly string[]): Buffer =>
  extension(ExtensionId.extendedKeyUsage, sequence(...purposes.map(oid)));

export const subjectKeyIdentifier = (keyId: Buffer): Buffer =>
  extension(ExtensionId.subjectKeyIdentifier, octetString(keyId));

export const authorityKeyIdentifier = (keyId: Buffer): Buffer =>
  extension(ExtensionId.authorityKeyIdentifier, sequence(element(0x80, keyId)));

const uri = (url: string): Buffer => element(0x86, Buffer.from(url));

/** The `[0]` DistributionPointName that a certificate and its CRL shard have in common. */
export const distributionPointName = (urls: readonly string[]): Buffer => element(0xa0, elementOf(0xa0, urls.map(uri)));

/** Where a certificate says that its status and its issuer can be found. */
export interface CertificateUrls {
  crlUrl?: string;
  ocspUrl?: string;
  caIssuersUrl?: string;
}

const OCSP = oid('1.3.6.1.5.5.7.48.1');
const CA_ISSUERS = oid('1.3.6.1.5.5.7.48.2');

export function urlExtensions({ crlUrl, ocspUrl, caIssuersUrl }: CertificateUrls): Buffer[] {
  const access: Buffer[] = [];
  if (ocspUrl) access.push(sequence(OCSP, uri(ocspUrl)));
  if (caIssuersUrl) access.push(sequence(CA_ISSUERS, uri(caIssuersUrl)));
  const extensions = access.length > 0 ? [extension(ExtensionId.authorityInfoAccess, sequence(...access))] : [];
  if (crlUrl) {
    extensions.push(extension(ExtensionId.crlDistributionPoints, sequence(sequence(distributionPointName([crlUrl])))));
  }
  return extensions;
}
