import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { parseCertificate, parseTbsCertificate } from '../../src/pki/certificate.js';
import { readNames } from '../../src/pki/certificate-names.js';
import { NULL, sequence } from '../../src/pki/der-writer.js';
import { formatName } from '../../src/pki/distinguished-name.js';
import { isPrecertificateSigner, tbsOfCertificate, tbsOfPrecertificate } from '../../src/pki/precertificate.js';
import { describePublicKey } from '../../src/pki/public-key.js';
import { isSignedBy } from '../../src/pki/signature.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension, subjectAltName } from '../../src/sandbox/certificate-fields.js';
import { SigningKey } from '../../src/sandbox/keys.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { checkScts, opensslIn, pem } from './peers.js';

const NOW = Date.UTC(2026, 5, 1);
const usual = { dnsNames: ['example.com', 'www.example.com'], notBefore: NOW - DAY, notAfter: NOW + 89 * DAY };
const root = TestAuthority.root();
const ca = root.subordinate({ name: { C: 'US', O: 'Example, Inc.', CN: 'Example CA 1' } });

test.for(['P-256', 'P-384', 'RSA-2048'] as const)('OpenSSL accepts what a %s CA issues', async (key, context) => {
  const openssl = opensslIn(context);
  const issuer = root.subordinate({ key });
  const verify = (certificate: Buffer, host: string) =>
    openssl(
      `verify -x509_strict -auth_level 2 -purpose sslserver -verify_hostname ${host} -attime ${NOW / 1000} -CAfile root -untrusted ca leaf`,
      { root: pem(root.certificate), ca: pem(issuer.certificate), leaf: pem(certificate) },
    );
  const issuance = issuer.issue({ ...usual, publicKey: key });
  expect(await verify(issuance.certificate, 'www.example.com')).toBe('leaf: OK\n');
  expect(await verify(issuance.certificate, 'example.org')).toContain('hostname mismatch');
  expect(await verify(issuance.precertificate, 'example.com')).toContain('unhandled critical extension');
});

test('a certificate says what was asked for, at a realistic size', () => {
  const urls = {
    crlUrl: 'http://127.0.0.1:1/a.crl',
    ocspUrl: 'http://127.0.0.1:1/o',
    caIssuersUrl: 'http://127.0.0.1:1/c',
  };
  const issuance = ca.issue({ ...usual, ...urls });
  const certificate = parseCertificate(issuance.certificate);
  expect(certificate).toMatchObject({
    serial: issuance.serial,
    notBefore: usual.notBefore,
    notAfter: usual.notAfter,
    authorityKeyId: ca.keyId,
    crlUrls: [urls.crlUrl],
    ocspUrls: [urls.ocspUrl],
    caIssuerUrls: [urls.caIssuersUrl],
    isCa: false,
  });
  expect(formatName(certificate.issuer)).toBe('C=US, O="Example, Inc.", CN=Example CA 1');
  expect(readNames(certificate).dnsNames).toEqual(usual.dnsNames);
  expect(issuance.chain).toEqual([ca.certificate, root.certificate]);
  for (const { length } of [issuance.certificate, ca.issue(usual).certificate]) {
    expect(length).toBeGreaterThan(1000);
    expect(length).toBeLessThan(1300);
  }
});

test.for([
  ['RSA-2048', { type: 'rsa', bitLength: 2048 }],
  ['RSA-4096', { type: 'rsa', bitLength: 4096 }],
  ['P-256', { type: 'ecdsa', curve: 'P-256' }],
  ['P-384', { type: 'ecdsa', curve: 'P-384' }],
] as const)('a made-up %s key loads, and is new each time', ([publicKey, description]) => {
  const issuance = ca.issue({ ...usual, publicKey });
  const loaded = new X509Certificate(issuance.certificate).publicKey.export({ type: 'spki', format: 'der' });
  expect(loaded).toEqual(issuance.publicKey);
  expect(describePublicKey(loaded)).toEqual(description);
  expect(ca.issue({ ...usual, publicKey }).publicKey).not.toEqual(loaded);
});

test('a certificate can be for a key that the caller holds', () => {
  const key = SigningKey.generate();
  const { certificate } = ca.issue({ ...usual, publicKey: key.publicKey });
  expect(new X509Certificate(certificate).checkPrivateKey(key.privateKey)).toBe(true);
});

test.for(['P-256', 'P-384'] as const)('both forms reduce to the logged TBS, with or without a %s signer', (key) => {
  const issuer = root.subordinate({ key });
  const direct = issuer.issue(usual);
  expect(tbsOfPrecertificate(parseCertificate(direct.precertificate))).toEqual(direct.tbs);
  expect(tbsOfCertificate(parseCertificate(direct.certificate))).toEqual(direct.tbs);

  const signer = issuer.precertificateSigner();
  const delegated = issuer.issue({ ...usual, signer });
  const precertificate = parseCertificate(delegated.precertificate);
  expect(isPrecertificateSigner(parseCertificate(signer.certificate))).toBe(true);
  expect(isSignedBy(precertificate, signer.key.publicKey)).toBe(true);
  expect(precertificate.authorityKeyId).toEqual(signer.keyId);
  expect(delegated.precertificateChain).toEqual([signer.certificate, ...issuer.chain]);
  expect(tbsOfPrecertificate(precertificate, parseCertificate(signer.certificate))).toEqual(delegated.tbs);
  expect(tbsOfCertificate(parseCertificate(delegated.certificate))).toEqual(delegated.tbs);
});

test('the certificate embeds a valid SCT from each log that has its precertificate', async (context) => {
  const logs = (['rfc6962', 'static'] as const).map((protocol) => new TestLog({ protocol, clock: () => NOW }));
  const keys = logs.map(({ key }) => key.publicKey);
  const issuance = ca.issue({ ...usual, signer: ca.precertificateSigner() });
  for (const log of logs) log.addPrecertificate(issuance);
  expect(checkScts(issuance.certificate, ca.certificate, keys)).toEqual([true, true]);
  expect(checkScts(issuance.certificate, root.certificate, keys)).toEqual([false, false]);
  expect(checkScts(ca.issue(usual).certificate, ca.certificate, keys)).toEqual([false, false]);
  expect(checkScts(ca.issue({ ...usual, embedScts: false }).certificate, ca.certificate, keys)).toEqual([]);

  const text = await opensslIn(context)('x509 -noout -text -in leaf', { leaf: pem(issuance.certificate) });
  expect(text.match(/Timestamp : Jun {2}1 00:00:00.000 2026 GMT/g)).toHaveLength(2);
  expect(text).toContain('Extensions: 00:00:05:00:00:00:00:00');
});

test('a restored authority goes on issuing under the same certificate', () => {
  const restored = TestAuthority.restore(JSON.parse(JSON.stringify(ca.save())));
  const issuance = restored.issue(usual);
  expect(issuance.chain).toEqual(ca.chain);
  expect(new X509Certificate(issuance.certificate).checkIssued(new X509Certificate(ca.certificate))).toBe(true);
  expect(isSignedBy(parseCertificate(issuance.certificate), ca.key.publicKey)).toBe(true);
});

test('a cross-signed authority is the same issuer under another root', () => {
  const other = TestAuthority.root();
  const crossSigned = parseCertificate(other.subordinate({ name: ca.subject, key: ca.key }).certificate);
  expect(crossSigned).toMatchObject({ subject: ca.subject, publicKey: ca.key.publicKey, issuer: other.subject });
});

test('the escape hatches write their bytes as given', () => {
  const subject = sequence(NULL);
  const serial = Buffer.of(0xff, 0x01);
  const extensions = [subjectAltName([Buffer.from('a.example\0.b.example')])];
  const extraExtensions = [extension('1.2.3', NULL, true)];
  const tbs = parseTbsCertificate(
    ca.issue({ ...usual, subject, serial, validity: sequence(), extensions, extraExtensions }).tbs,
  );
  expect(tbs).toMatchObject({ subject, serial });
  expect(tbs.outline.extensions.map(({ critical }) => critical)).toEqual([false, true]);
  expect(readNames(tbs).dnsNames).toContain('a.example');
  expect(() => tbs.notBefore).toThrow();

  const cnOnly = new X509Certificate(ca.issue({ ...usual, commonName: 'old.example', dnsNames: [] }).certificate);
  expect([cnOnly.subject, cnOnly.subjectAltName]).toEqual(['CN=old.example', undefined]);
});
