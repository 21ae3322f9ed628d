// Extensions as the display strings that certstream-server-go gives.
import ipaddr from 'ipaddr.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { contentOf, DerReader, Tag } from '../pki/der.js';
import { oidContent } from '../pki/der-writer.js';
import { ExtensionId } from '../pki/extensions.js';

const CERTIFICATE_POLICIES = oidContent('2.5.29.32');

/** By bit (RFC 5280 section 4.2.1.3). */
const KEY_USAGES = [
  'Digital Signature',
  'Content Commitment',
  'Key Encipherment',
  'Data Encipherment',
  'Key Agreement',
  'Certificate Signing',
  'CRL Signing',
  'Encipher Only',
  'Decipher Only',
];

const KEY_PURPOSES: Record<string, string> = {
  '1.3.6.1.5.5.7.3.1': 'TLS Web server authentication',
  '1.3.6.1.5.5.7.3.2': 'TLS Web client authentication',
};

/** A damaged field costs that field alone. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export const withColons = (hex: string): string => hex.replace(/..(?=.)/g, '$&:');

/** One that is absent or damaged is undefined. */
export function extensionTexts(certificate: TbsCertificate): Record<string, string | undefined> {
  const text = (id: Uint8Array, describe: (value: Buffer) => string | undefined): string | undefined =>
    ifReadable(() => {
      const value = certificate.extension(id);
      return value && describe(value);
    });
  const keyId = (id: Buffer | undefined): string | undefined => id && `keyid:${withColons(id.toString('hex'))}`;
  return {
    authorityInfoAccess: text(ExtensionId.authorityInfoAccess, () =>
      [...certificate.caIssuerUrls, ...certificate.ocspUrls].map((url) => `URI:${url}`).join(', '),
    ),
    authorityKeyIdentifier: text(ExtensionId.authorityKeyIdentifier, () => keyId(certificate.authorityKeyId)),
    basicConstraints: text(ExtensionId.basicConstraints, () => (certificate.isCa ? 'CA:TRUE' : 'CA:FALSE')),
    certificatePolicies: text(CERTIFICATE_POLICIES, policies),
    extendedKeyUsage: text(ExtensionId.extendedKeyUsage, () =>
      certificate.keyPurposes.map((id) => KEY_PURPOSES[id] ?? id).join(', '),
    ),
    keyUsage: text(ExtensionId.keyUsage, keyUsages),
    subjectAltName: text(ExtensionId.subjectAltName, () => alternativeNames(certificate).join(', ')),
    subjectKeyIdentifier: text(ExtensionId.subjectKeyIdentifier, () => keyId(certificate.subjectKeyId)),
  };
}

/** Such as `DNS:example.com`. Throws if the extension is damaged. */
export function alternativeNames(certificate: TbsCertificate): string[] {
  const value = certificate.extension(ExtensionId.subjectAltName);
  if (!value) return [];
  const [domains, mailboxes, addresses]: [string[], string[], string[]] = [[], [], []];
  for (const names = new DerReader(value).enter(); !names.done; ) {
    const name = names.read();
    const content = contentOf(value, name);
    if (name.tag === 0x82) domains.push(`DNS:${content.toString('latin1')}`);
    else if (name.tag === 0x81) mailboxes.push(`email:${content.toString('latin1')}`);
    else if (name.tag === 0x87 && (content.length === 4 || content.length === 16))
      addresses.push(`IP Address:${ipaddr.fromByteArray([...content])}`);
  }
  return [...domains, ...mailboxes, ...addresses];
}

function policies(value: Buffer): string {
  let text = '';
  for (const list = new DerReader(value).enter(); !list.done; ) text += `Policy: ${list.enter().oid()}\n`;
  return text;
}

function keyUsages(value: Buffer): string {
  const bits = new DerReader(value).content(Tag.bitString).subarray(1);
  return KEY_USAGES.filter((_, bit) => (bits[bit >> 3] ?? 0) & (0x80 >> (bit & 7))).join(', ');
}
