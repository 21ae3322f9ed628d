// Answers OCSP requests (RFC 6960 section 4).
import { hash } from 'node:crypto';
import { hasCode } from '../core/errors.js';
import { DerReader, encodingOf, malformed, Tag } from '../pki/der.js';
import { element, elementOf, generalizedTime, octetString, oid, oidContent, sequence } from '../pki/der-writer.js';
import { extensionValue, readExtensions } from '../pki/extensions.js';
import { publicKeyBits } from '../pki/public-key.js';
import { DIGESTS } from '../pki/signature.js';
import { extension } from './certificate-fields.js';
import { encodeReason, type Revocation } from './crl-builder.js';
import { keyIdOf, type SigningKey } from './keys.js';
import type { Issuer } from './test-issuance.js';

export type CertificateStatus = 'good' | 'unknown' | Revocation;

export interface OcspOptions {
  thisUpdate: number;
  /** Without it, the field is left out. */
  nextUpdate?: number;
  /** `thisUpdate` by default. */
  producedAt?: number;
  /** Signs in place of the issuer. */
  signer?: SigningKey;
  /** Certificates to embed, such as the signer's. */
  certificates?: readonly Buffer[];
  /** Extensions of the whole response. */
  extensions?: readonly Buffer[];
}

export interface OcspAnswer {
  /** The CertID in DER. */
  certId: Buffer;
  status: CertificateStatus;
  extensions?: readonly Buffer[];
}

const FAILURES = { malformedRequest: 1, internalError: 2, tryLater: 3, sigRequired: 5, unauthorized: 6 };
const BASIC_RESPONSE = oid('1.3.6.1.5.5.7.48.1.1');
const NONCE = oidContent('1.3.6.1.5.5.7.48.1.2');

/** An unsigned response that reports an error. */
export const ocspFailure = (failure: keyof typeof FAILURES): Buffer =>
  sequence(element(Tag.enumerated, Buffer.of(FAILURES[failure])));

/** The response to a request in DER, with its nonce echoed. A bad request, or one for another CA, gets a failure. */
export function answerOcspRequest(
  issuer: Issuer,
  request: Buffer,
  statusOf: (serial: Buffer) => CertificateStatus,
  options: OcspOptions,
): Buffer {
  let parsed: OcspRequest;
  try {
    parsed = parseRequest(request, issuer);
  } catch (error) {
    if (hasCode(error, 'malformed_der')) return ocspFailure('malformedRequest');
    throw error;
  }
  const { questions, nonce } = parsed;
  if (!questions.every(({ isOurs }) => isOurs)) return ocspFailure('unauthorized');
  const answers = questions.map(({ certId, serial }) => ({ certId, status: statusOf(serial) }));
  const extensions = [...(nonce ? [extension(NONCE, nonce)] : []), ...(options.extensions ?? [])];
  return buildOcspResponse(issuer, answers, { ...options, extensions });
}

/** The CertID of a serial number, with SHA-1 hashes as most clients send. */
export function certIdOf({ subject, key }: Issuer, serial: Buffer): Buffer {
  return sequence(
    sequence(oid('1.3.14.3.2.26'), element(Tag.null)),
    octetString(hash('sha1', subject, 'buffer')),
    octetString(keyIdOf(key.publicKey)),
    element(Tag.integer, serial),
  );
}

/** A successful response with these answers, whatever was asked. */
export function buildOcspResponse(issuer: Issuer, answers: readonly OcspAnswer[], options: OcspOptions): Buffer {
  const { thisUpdate, nextUpdate, producedAt = thisUpdate, signer = issuer.key } = options;
  const times = [generalizedTime(thisUpdate)];
  if (nextUpdate !== undefined) times.push(element(0xa0, generalizedTime(nextUpdate)));
  const responses = answers.map(({ certId, status, extensions }) =>
    sequence(certId, encodeStatus(status), ...times, ...optionalList(0xa1, extensions)),
  );
  const data = sequence(
    element(0xa2, octetString(keyIdOf(signer.publicKey))),
    generalizedTime(producedAt),
    elementOf(Tag.sequence, responses),
    ...optionalList(0xa1, options.extensions),
  );
  const basic = signer.seal(data, signer.algorithm, ...optionalList(0xa0, options.certificates));
  return sequence(element(Tag.enumerated, Buffer.of(0)), element(0xa0, sequence(BASIC_RESPONSE, octetString(basic))));
}

const optionalList = (tag: number, items: readonly Buffer[] = []): Buffer[] =>
  items.length > 0 ? [element(tag, elementOf(Tag.sequence, items))] : [];

function encodeStatus(status: CertificateStatus): Buffer {
  if (typeof status === 'string') return element(status === 'good' ? 0x80 : 0x82);
  const reason = status.reason === undefined ? [] : [element(0xa0, encodeReason(status.reason))];
  return element(0xa1, generalizedTime(status.revokedAt), ...reason);
}

interface OcspRequest {
  questions: { certId: Buffer; serial: Buffer; isOurs: boolean }[];
  nonce: Buffer | undefined;
}

function parseRequest(der: Buffer, issuer: Issuer): OcspRequest {
  const whole = new DerReader(der);
  const fields = whole.enter().enter();
  whole.finish();
  fields.optional(0xa0);
  fields.optional(0xa1);
  const questions: OcspRequest['questions'] = [];
  for (const list = fields.enter(); !list.done; ) {
    const certId = list.enter().read(Tag.sequence);
    const parts = new DerReader(der, certId);
    const digest = DIGESTS[parts.enter().oid()];
    const isOurs = [issuer.subject, publicKeyBits(issuer.key.publicKey)]
      .map((own) => parts.content(Tag.octetString).toString('hex') === (digest && hash(digest, own)))
      .every(Boolean);
    questions.push({ certId: encodingOf(der, certId), serial: parts.content(Tag.integer), isOurs });
  }
  if (questions.length === 0) malformed('the request names no certificate');
  const wrapper = fields.optional(0xa2);
  const extensions = wrapper ? readExtensions(der, new DerReader(der, wrapper).read(Tag.sequence)) : [];
  return { questions, nonce: extensionValue(der, extensions, NONCE) };
}
