// An issuance as the messages of certstream-server-go.
import { hash } from 'node:crypto';
import { SECOND } from '../core/time.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { Form } from '../issuances/tables.js';
import type { Issuer } from '../issuers/issuer.js';
import type { LogStatus } from '../logs/log-status.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { encodingOf } from '../pki/der.js';
import { parseName } from '../pki/distinguished-name.js';
import { signatureScheme } from '../pki/signature.js';
import { extensionTexts, ifReadable, withColons } from './extension-texts.js';

export type Shape = 'lite' | 'full' | 'domains';

/** Each shape is encoded when a client first wants it, and the bytes are shared by all. */
export class Announcement {
  readonly issuance: StoredIssuance;
  private readonly issuer: Issuer;
  private readonly log: LogStatus | undefined;
  private readonly encoded: Partial<Record<Shape, Buffer>> = {};

  constructor(issuance: StoredIssuance, issuer: Issuer, log: LogStatus | undefined) {
    this.issuance = issuance;
    this.issuer = issuer;
    this.log = log;
  }

  as(shape: Shape): Buffer {
    this.encoded[shape] ??= Buffer.from(JSON.stringify({ ...this.message(shape), id: String(this.issuance.id) }));
    return this.encoded[shape];
  }

  private message(shape: Shape): object {
    const { issuance, issuer, log } = this;
    if (shape === 'domains') return { data: issuance.dnsNames, message_type: 'dns_entries' };
    const index = issuance.entry?.index ?? 0;
    const url = (log?.url ?? issuance.source ?? '').replace(/\/$/, '');
    const data = {
      cert_index: index,
      cert_link: log?.protocol === 'rfc6962' ? `${url}/ct/v1/get-entries?start=${index}&end=${index}` : '',
      chain: shape === 'full' ? [issuerJson(issuer)] : undefined,
      leaf_cert: leafJson(issuance, shape === 'full'),
      seen: issuance.discoveredAt / SECOND,
      source: {
        name: log?.description ?? 'History source',
        url,
        timestamp: (issuance.entry?.loggedAt ?? issuance.discoveredAt) / SECOND,
        type: log ? (log.protocol === 'static' ? 'tiled' : 'rfc6962') : 'history',
      },
      update_type: issuance.form === Form.certificate ? 'X509LogEntry' : 'PrecertLogEntry',
    };
    return { data, message_type: 'certificate_update' };
  }
}

/** `id` is how far the stream has looked, which for a filtered one may be well past its last message. */
export const heartbeat = (id: number, now: number): string =>
  JSON.stringify({ message_type: 'heartbeat', timestamp: now / SECOND, id: String(id) });

function leafJson({ certificate, der, dnsNames, form, notAfter, notBefore }: StoredIssuance, withDer: boolean): object {
  const sha1 = fingerprint('sha1', der);
  return {
    all_domains: dnsNames,
    as_der: withDer ? der.toString('base64') : undefined,
    extensions: {
      ...(certificate && extensionTexts(certificate)),
      ctlPoisonByte: form !== Form.certificate || undefined,
    },
    fingerprint: sha1,
    sha1,
    sha256: fingerprint('sha256', der),
    not_after: Math.floor(notAfter / SECOND),
    not_before: Math.floor(notBefore / SECOND),
    serial_number: (certificate?.serial.toString('hex') ?? '').replace(/^00(?=.)/, '').toUpperCase(),
    signature_algorithm: (certificate && ifReadable(() => algorithmName(certificate))) ?? 'unknown',
    subject: nameJson(certificate?.subject),
    issuer: nameJson(certificate?.issuer),
    is_ca: ifReadable(() => certificate?.isCa) ?? false,
  };
}

/** The index knows an issuer as a name and a key, not as a certificate, so it gives none of a certificate's fields. */
function issuerJson({ name, friendlyName, keyHash, publicKey }: Issuer): object {
  return {
    subject: nameJson(name),
    friendly_name: friendlyName,
    pubkey_sha256: keyHash?.toString('hex') ?? null,
    pubkey_der: publicKey?.toString('base64') ?? null,
  };
}

const fingerprint = (algorithm: string, der: Buffer): string => withColons(hash(algorithm, der, 'hex').toUpperCase());

export function algorithmName({ bytes, outline }: TbsCertificate): string {
  const { hash: digest, keyType, saltLength } = signatureScheme(encodingOf(bytes, outline.algorithm));
  if (keyType === 'rsa') return `${digest}, ${saltLength === undefined ? 'rsa' : 'rsa-pss'}`;
  return digest ? `${keyType === 'ec' ? 'ecdsa' : keyType}, ${digest}` : keyType;
}

function nameJson(der: Buffer | undefined): object {
  const attributes = (der && ifReadable(() => parseName(der).flat())) ?? [];
  const all = (label: string): string[] => attributes.flatMap(({ type, text }) => (type === label && text) || []);
  const joined = (label: string): string | null => all(label).join(',') || null;
  const parts = {
    C: joined('C'),
    CN: all('CN').at(-1) ?? '',
    L: joined('L'),
    O: joined('O'),
    OU: joined('OU'),
    ST: joined('ST'),
  };
  const aggregated = Object.entries(parts).map(([label, text]) => (text === null ? '' : `/${label}=${text}`));
  return { ...parts, aggregated: aggregated.join(''), email_address: joined('emailAddress') };
}
