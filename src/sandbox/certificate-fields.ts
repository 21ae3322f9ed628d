// Encoders for the fields of a certificate (RFC 5280 section 4). None checks its input, so tests can write damage.
import { Tag } from '../pki/der.js';
import { element, elementOf, NULL, octetString, oid, sequence, TRUE } from '../pki/der-writer.js';
import { ExtensionId } from '../pki/extensions.js';

const ATTRIBUTES = {
  C: oid('2.5.4.6'),
  ST: oid('2.5.4.8'),
  L: oid('2.5.4.7'),
  O: oid('2.5.4.10'),
  OU: oid('2.5.4.11'),
  CN: oid('2.5.4.3'),
};

/** The attributes of a distinguished name, which are encoded in the order written. */
export type NameFields = Partial<Record<keyof typeof ATTRIBUTES, string>>;

export function distinguishedName(fields: NameFields): Buffer {
  const parts = Object.entries(fields).flatMap(([type, text]) => {
    if (text === undefined) return [];
    const value = element(type === 'C' ? Tag.printableString : Tag.utf8String, Buffer.from(text));
    return element(Tag.set, sequence(ATTRIBUTES[type as keyof NameFields], value));
  });
  return sequence(...parts);
}

/** An Extension of a certificate, a CRL or an OCSP message. `id` is dotted, or content bytes. */
export function extension(id: string | Uint8Array, value: Uint8Array, critical = false): Buffer {
  const identifier = typeof id === 'string' ? oid(id) : element(Tag.oid, id);
  return critical ? sequence(identifier, TRUE, octetString(value)) : sequence(identifier, octetString(value));
}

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

export function subjectAltName(dnsNames: readonly (string | Uint8Array)[], critical = false): Buffer {
  const names = dnsNames.map((name) => element(0x82, typeof name === 'string' ? Buffer.from(name) : name));
  return extension(ExtensionId.subjectAltName, elementOf(Tag.sequence, names), critical);
}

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
