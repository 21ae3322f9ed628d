// What `p12 info` prints.
import type { KeyObject } from 'node:crypto';
import { formatTime } from '../core/time.js';
import type { Certificate } from '../pki/certificate.js';
import { readNames } from '../pki/certificate-names.js';
import { formatName } from '../pki/distinguished-name.js';
import { sha256Hex } from '../pki/hash.js';
import type { Contents } from '../pki/pkcs12/contents.js';

interface Labels {
  friendly_name: string | null;
  local_key_id: string | null;
}

interface KeyJson extends Labels {
  type: string;
  bit_length: number | null;
  curve: string | null;
  certificate_sha256: string | null;
}

interface CertificateJson extends Labels {
  sha256: string;
  subject: string;
  issuer: string;
  dns_names: string[];
  not_before: string | null;
  not_after: string | null;
  trusted: boolean;
}

export interface P12Report {
  mac: string | null;
  encryption: string[];
  keys: KeyJson[];
  certificates: CertificateJson[];
  crls: { sha256: string }[];
  skipped: { type: string; friendly_name: string | null }[];
}

const CURVES: Record<string, string> = { prime256v1: 'P-256', secp384r1: 'P-384', secp521r1: 'P-521' };

export function reportOf({ protection, keys, certificates, crls, skipped }: Contents): P12Report {
  const labels = (entry: { friendlyName?: string | undefined; localKeyId?: Buffer | undefined }): Labels => ({
    friendly_name: entry.friendlyName ?? null,
    local_key_id: entry.localKeyId?.toString('hex') ?? null,
  });
  const hashes = new Map(certificates.map(({ certificate }) => [certificate, sha256Hex(certificate.der)]));
  return {
    mac: protection.mac ?? null,
    encryption: protection.encryption,
    keys: keys.map((entry) => ({
      ...keyKind(entry.privateKey),
      certificate_sha256: (entry.certificate && hashes.get(entry.certificate)) ?? null,
      ...labels(entry),
    })),
    certificates: certificates.map(({ certificate, trusted, ...entry }) => ({
      sha256: sha256Hex(certificate.der),
      subject: formatName(certificate.subject),
      issuer: formatName(certificate.issuer),
      dns_names: readNames(certificate).dnsNames,
      not_before: timeOf(certificate, 'notBefore'),
      not_after: timeOf(certificate, 'notAfter'),
      trusted,
      ...labels(entry),
    })),
    crls: crls.map((der) => ({ sha256: sha256Hex(der) })),
    skipped: skipped.map(({ type, friendlyName }) => ({ type, friendly_name: friendlyName ?? null })),
  };
}

function keyKind(key: KeyObject): Pick<KeyJson, 'type' | 'bit_length' | 'curve'> {
  const { modulusLength, namedCurve } = key.asymmetricKeyDetails ?? {};
  const curve = namedCurve ? (CURVES[namedCurve] ?? namedCurve) : null;
  return { type: key.asymmetricKeyType ?? 'unknown', bit_length: modulusLength ?? null, curve };
}

function timeOf(certificate: Certificate, field: 'notBefore' | 'notAfter'): string | null {
  try {
    return formatTime(certificate[field]);
  } catch {
    return null;
  }
}

export function reportLines({ mac, encryption, keys, certificates, crls, skipped }: P12Report, now: number): string[] {
  const rows = [
    ['MAC', mac ?? 'none'],
    ...(encryption.length ? encryption : ['none']).map((text) => ['Encryption', text]),
  ];
  const section = (title: string, text: string, details: Record<string, string | null | false>): void => {
    rows.push([], [title, text]);
    for (const [label, value] of Object.entries(details)) if (value) rows.push([`  ${label}`, value]);
  };
  for (const [i, key] of keys.entries()) {
    const number = certificates.findIndex(({ sha256 }) => sha256 === key.certificate_sha256) + 1;
    const size = key.curve ?? (key.bit_length && `${key.bit_length} bits`);
    section(`Key ${i + 1}`, `${key.type.toUpperCase()}${size ? `, ${size}` : ''}`, {
      Alias: key.friendly_name,
      Certificate: number ? String(number) : 'none in this file',
    });
  }
  for (const [i, entry] of certificates.entries()) {
    const expired = entry.not_after !== null && Date.parse(entry.not_after) < now;
    section(`Certificate ${i + 1}`, entry.subject, {
      Alias: entry.friendly_name,
      Names: entry.dns_names.join(', '),
      Issuer: entry.issuer,
      Valid: `${entry.not_before ?? 'unreadable'} to ${entry.not_after ?? 'unreadable'}${expired ? ' (expired)' : ''}`,
      Trusted: entry.trusted && 'marked as a trust anchor for Java',
      'SHA-256': entry.sha256,
    });
  }
  for (const [i, { sha256 }] of crls.entries()) section(`CRL ${i + 1}`, '', { 'SHA-256': sha256 });
  for (const { type, friendly_name } of skipped)
    section('Not opened', `a bag of the type ${type}`, { Alias: friendly_name });
  return rows.map(([label = '', text = '']) => `${label.padEnd(16)} ${text}`.trimEnd());
}
