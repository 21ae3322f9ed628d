import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, type TestContext, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { DerReader, Tag } from '../../src/pki/der.js';
import { generalizedTime, NULL, sequence } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension, KeyPurpose } from '../../src/sandbox/certificate-fields.js';
import { buildCrl, type CrlOptions, RevocationReason } from '../../src/sandbox/crl-builder.js';
import { SigningKey } from '../../src/sandbox/keys.js';
import { answerOcspRequest, certIdOf, type OcspOptions, ocspFailure } from '../../src/sandbox/ocsp-responder.js';
import { opensslIn, pem } from './peers.js';

// `openssl ocsp` judges freshness by the real time.
const NOW = Date.now();
const fresh = { thisUpdate: NOW - DAY, nextUpdate: NOW + DAY };
const revokedAt = Date.UTC(2024, 1, 3, 4, 5, 6);
const SHARD = 'http://127.0.0.1:1/1.crl';
const root = TestAuthority.root();
const ca = root.subordinate();
const usual = { dnsNames: ['example.com'], notBefore: NOW - DAY, notAfter: NOW + DAY, crlUrl: SHARD };
const [good, revoked, stranger] = [ca.issue(usual), ca.issue(usual), ca.issue(usual)] as const;
const files = {
  root: pem(root.certificate),
  ca: pem(ca.certificate),
  good: pem(good.certificate),
  revoked: pem(revoked.certificate),
  stranger: pem(stranger.certificate),
};

describe('CRLs', () => {
  const entries = [{ serial: revoked.serial, revokedAt, reason: RevocationReason.keyCompromise }];
  const withCrl = (context: TestContext, command: string, options: CrlOptions) =>
    opensslIn(context)(command, { ...files, crl: encodePem('X509 CRL', buildCrl(ca, options)) });
  const verify = (context: TestContext, leaf: string, options: Partial<CrlOptions>) =>
    withCrl(context, `verify -crl_check -CRLfile crl -CAfile root -untrusted ca ${leaf}`, {
      ...fresh,
      entries,
      ...options,
    });
  const print = async (context: TestContext, options: CrlOptions) =>
    (await withCrl(context, 'crl -noout -text -CAfile ca -in crl', options)).replace(/\s+/g, ' ');

  test('OpenSSL tells good from revoked, within the scope only', async (context) => {
    const scope = { urls: [SHARD], onlyUserCertificates: true };
    expect(await verify(context, 'good', {})).toBe('good: OK\n');
    expect(await verify(context, 'good', { entries: [] })).toBe('good: OK\n');
    expect(await verify(context, 'good', { scope })).toBe('good: OK\n');
    expect(await verify(context, 'revoked', { scope })).toContain('certificate revoked');
    expect(await verify(context, 'good', { scope: { urls: [`${SHARD}x`] } })).toMatch(/different CRL scope/i);
    expect(await verify(context, 'good', { scope: { onlyCaCertificates: true } })).toMatch(/different CRL scope/i);
    expect(await verify(context, 'good', { extensions: [extension('1.2.3', NULL, true)] })).toContain(
      'unhandled critical CRL extension',
    );
  });

  test('OpenSSL reads every field', async (context) => {
    const text = await print(context, {
      ...fresh,
      number: 2n ** 64n,
      scope: { urls: [SHARD], onlySomeReasons: [1, 8], indirect: true, onlyAttributeCertificates: true },
      entries: [
        ...entries,
        { serial: Buffer.of(1), revokedAt, reason: 7 },
        { serial: Buffer.of(2), revokedAt, extensions: [extension('2.5.29.24', generalizedTime(revokedAt))] },
      ],
    });
    for (const expected of [
      'verify OK',
      'Version 2',
      /CRL Number: (0x010000000000000000|18446744073709551616)/,
      `Issuing Distribution Point: critical Full Name: URI:${SHARD}`,
      'Indirect CRL',
      'Only Some Reasons: Key Compromise, AA Compromise',
      'Only Attribute Certificates',
      `${revoked.serial.toString('hex').toUpperCase()} Revocation Date: Feb 3 04:05:06 2024 GMT`,
      'Reason Code: Key Compromise',
      'Reason Code: 7',
      'Invalidity Date: Feb 3 04:05:06 2024 GMT',
    ]) {
      expect(text).toMatch(expected);
    }
  });

  test('version 1 has no extensions, and nextUpdate can be left out', async (context) => {
    const text = await print(context, { version: 1, thisUpdate: NOW, entries: [{ serial: Buffer.of(1), revokedAt }] });
    for (const expected of ['verify OK', 'Version 1', 'Next Update: NONE']) expect(text).toContain(expected);
    expect(text).not.toContain('extensions');
  });

  test.for([1023, 1024, 2500])('a generator of %i entries is written whole and in order', async (count, context) => {
    function* many() {
      for (let n = 0; n < count; n++) yield { serial: Buffer.of(1, n >> 8, n & 255), revokedAt };
    }
    const text = await print(context, { ...fresh, entries: many() });
    expect(text).toContain('verify OK');
    expect([...text.matchAll(/Serial Number: 01(\w+)/g)].map(([, hex]) => Number.parseInt(hex!, 16))).toEqual([
      ...Array(count).keys(),
    ]);
  });
});

describe('OCSP', () => {
  const statusOf = (serial: Buffer) => {
    if (serial.equals(revoked.serial)) return { revokedAt, reason: RevocationReason.superseded };
    return serial.equals(good.serial) ? 'good' : 'unknown';
  };
  async function ask(context: TestContext, question: string, options: Partial<OcspOptions> = {}, issuer = ca) {
    const openssl = opensslIn(context);
    await openssl(`ocsp -issuer ca ${question} -reqout request`, files);
    const request = readFileSync(join(openssl.cwd, 'request'));
    const response = answerOcspRequest(issuer, request, statusOf, { ...fresh, ...options });
    const check = 'ocsp -respin response -CAfile root -issuer ca';
    return {
      statuses: await openssl(`${check} ${question} -no_nonce`, { response }),
      nonce: await openssl(`${check} -reqin request`),
    };
  }

  test.for(['-sha1', '-sha256'])(
    'OpenSSL verifies good, revoked and unknown, asked with %s',
    async (digest, context) => {
      const { statuses, nonce } = await ask(context, `${digest} -cert good -cert revoked -cert stranger`);
      expect(statuses).toMatch(
        /good: good\n.*revoked: revoked\n.*Reason: superseded\n\tRevocation Time: Feb {2}3 04:05:06 2024.*stranger: unknown\n/s,
      );
      expect(statuses).toContain('Response verify OK');
      expect(nonce).toBe('Response verify OK\n');
    },
  );

  test('another key can sign, with or without the right to', async (context) => {
    const signer = SigningKey.generate();
    const signedWith = async (keyPurposes: string[]) => {
      const { certificate } = ca.issue({ ...usual, publicKey: signer.publicKey, keyPurposes });
      return (await ask(context, '-cert good', { signer, certificates: [certificate, ca.certificate] })).statuses;
    };
    expect(await signedWith([KeyPurpose.ocspSigning])).toContain('Response verify OK');
    expect(await signedWith([KeyPurpose.serverAuth])).toContain('Response Verify Failure');
  });

  test("another CA's certificate is refused", async (context) => {
    expect((await ask(context, '-cert good', {}, root)).statuses).toContain('Responder Error: unauthorized (6)');
  });

  test('a damaged request gets a response and never an exception', () => {
    const request = sequence(sequence(sequence(sequence(certIdOf(ca, good.serial)))));
    const answer = (bytes: Buffer) => answerOcspRequest(ca, bytes, statusOf, fresh);
    const statusCode = (bytes: Buffer) => new DerReader(answer(bytes)).enter().content(Tag.enumerated)[0];
    expect(statusCode(request)).toBe(0);
    expect(answer(sequence(sequence(sequence())))).toEqual(ocspFailure('malformedRequest'));
    fc.assert(
      fc.property(fc.nat(request.length - 1), fc.nat(255), (at, byte) => {
        expect(answer(request.subarray(0, at))).toEqual(ocspFailure('malformedRequest'));
        expect([0, 1, 6]).toContain(statusCode(Buffer.from(request).fill(byte, at, at + 1)));
      }),
    );
  });
});
