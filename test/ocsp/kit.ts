// One CA, its certificates and its responders, for the OCSP tests.
import { sign } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { DAY, HOUR } from '../../src/core/time.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { Tag } from '../../src/pki/der.js';
import { bitString, element, NULL, octetString, oid, sequence } from '../../src/pki/der-writer.js';
import { type Answer, answer } from '../../src/sandbox/answer.js';
import { type IssueOptions, TestAuthority } from '../../src/sandbox/authority.js';
import { extension, KeyPurpose } from '../../src/sandbox/certificate-fields.js';
import { SigningKey } from '../../src/sandbox/keys.js';
import { type Exchange, LoopbackServer } from '../../src/sandbox/loopback-server.js';
import {
  answerOcspRequest,
  buildOcspResponse,
  type CertificateStatus,
  certIdOf,
  type OcspOptions,
} from '../../src/sandbox/ocsp-responder.js';

/** A whole second, as DER times are. It is the real time, since OpenSSL and the command have no other. */
export const NOW = Math.floor(Date.now() / 1000) * 1000;
export const FRESH = { thisUpdate: NOW - HOUR, nextUpdate: NOW + DAY };
export const NO_CHECK = extension('1.3.6.1.5.5.7.48.1.5', NULL);

export const root = TestAuthority.root();
export const ca = root.subordinate();
export const issuer = parseCertificate(ca.certificate);

export const issue = (options: Partial<IssueOptions> = {}, by = ca) =>
  by.issue({ dnsNames: ['example.com'], notBefore: NOW - DAY, notAfter: NOW + 30 * DAY, ...options });

export const leafOf = (options: Partial<IssueOptions> = {}, by = ca) =>
  parseCertificate(issue(options, by).certificate);
export const leaf = leafOf();

export function delegate(options: Partial<IssueOptions> = {}, by = ca, signer = SigningKey.generate()) {
  const usual = { dnsNames: [], commonName: 'Responder', keyPurposes: [KeyPurpose.ocspSigning], embedScts: false };
  const { certificate } = issue({ ...usual, publicKey: signer.publicKey, ...options }, by);
  return { signer, certificate, certificates: [certificate] };
}

/** A response about `leaf`. */
export const respond = (options: Partial<OcspOptions> = {}, status: CertificateStatus = 'good') =>
  buildOcspResponse(ca, [{ certId: certIdOf(ca, leaf.serial), status }], { ...FRESH, ...options });

/** A response around any ResponseData. */
export function seal(
  data: Buffer,
  { key = ca.key, algorithm = key.algorithm, digest = 'sha256' }: Sealing,
  ...rest: Buffer[]
) {
  const basic = sequence(data, algorithm, bitString(sign(digest, data, key.privateKey)), ...rest);
  const typed = sequence(oid('1.3.6.1.5.5.7.48.1.1'), octetString(basic));
  return sequence(element(Tag.enumerated, Buffer.of(0)), element(0xa0, typed));
}

interface Sealing {
  key?: SigningKey;
  algorithm?: Buffer;
  digest?: string;
}

export const ocspAnswer = (body: Buffer | string) => answer(200, 'application/ocsp-response', body);

export const honestly = (status: CertificateStatus) => (exchange: Exchange) =>
  ocspAnswer(answerOcspRequest(ca, exchange.body, () => status, FRESH));

type Reply = (exchange: Exchange) => Answer | undefined | Promise<Answer | undefined>;

/** A responder on loopback, with a certificate that names it. */
export async function startResponder(reply: Reply = honestly('good')) {
  const seen: Exchange[] = [];
  const server = await LoopbackServer.start({
    intercept(exchange) {
      seen.push(exchange);
      return reply(exchange);
    },
  });
  onTestFinished(() => server.close());
  const url = `${server.url}/ocsp`;
  return { server, url, seen, certificate: leafOf({ ocspUrl: url }) };
}

export const refusal = (code: string, message: string | RegExp = '') =>
  expect.objectContaining({
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  });
