import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import {
  describePublicKey,
  formatName,
  isSignedBy,
  parseCertificate,
  parseTbsCertificate,
  readCertificates,
  readNames,
} from '../../src/exports/x509.js';
import { bitString, element, NULL, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { precertificateMatches, tbsOfCertificate, tbsOfPrecertificate } from '../../src/pki/precertificate.js';
import { signatureScheme } from '../../src/pki/signature.js';
import {
  authorityKeyIdentifier,
  extendedKeyUsage,
  extension,
  IS_CA,
  POISON,
  subjectKeyIdentifier,
  urlExtensions,
} from '../../src/sandbox/certificate-fields.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import {
  attempt,
  bmpString,
  certificate,
  cn,
  dns,
  failure,
  flipped,
  hex,
  mutantsOf,
  name,
  namesIn,
  san,
  tbs,
} from './kit.js';

const SCTS = extension('1.3.6.1.4.1.11129.2.4.2', Buffer.alloc(240));
const NAMES = san(dns('example.com'));
const FULL = certificate({
  serial: hex('0203 000080'),
  subject: name(cn(bmpString('a.example'))),
  extensions: [
    IS_CA,
    subjectKeyIdentifier(hex('0102')),
    authorityKeyIdentifier(hex('0304')),
    extendedKeyUsage(['1.3.6.1.5.5.7.3.1']),
    ...urlExtensions({ crlUrl: 'http://crl.test/', ocspUrl: 'http://ocsp.test/', caIssuersUrl: 'http://ca.test/' }),
    NAMES,
    POISON,
  ],
});
const FIELDS = {
  serial: hex('0080'),
  notBefore: Date.UTC(2030, 0, 1),
  notAfter: Date.UTC(2030, 3, 1),
  isCa: true,
  isPrecertificate: true,
  subjectKeyId: hex('0102'),
  authorityKeyId: hex('0304'),
  keyPurposes: ['1.3.6.1.5.5.7.3.1'],
  crlUrls: ['http://crl.test/'],
  ocspUrls: ['http://ocsp.test/'],
  caIssuerUrls: ['http://ca.test/'],
};

test('a certificate gives its fields, from any view of its bytes', () => {
  expect(parseCertificate(new Uint8Array([0, ...FULL]).subarray(1))).toMatchObject(FIELDS);
  expect(parseCertificate(certificate())).toMatchObject({
    isCa: false,
    isPrecertificate: false,
    subjectKeyId: undefined,
    crlUrls: [],
  });
  expect(parseCertificate(certificate({ extensions: [extension('2.5.29.19', hex('30020100'))] })).isCa).toBe(false);
});

test('a damaged field costs only itself, and a damaged outline is refused', () => {
  const parsed = parseCertificate(certificate({ validity: sequence(), extensions: [NAMES] }));
  expect(() => parsed.notAfter).toThrow(failure('malformed_der'));
  expect(readNames(parsed).dnsNames).toEqual(['example.com']);
  for (const der of [hex(''), tbs(), FULL.subarray(0, -1), Buffer.concat([FULL, NULL])]) {
    expect(() => parseCertificate(der)).toThrow(failure('malformed_certificate'));
  }
});

test('damaged input gives results or a CertwrightError from every reader', () => {
  const sound = parseCertificate(FULL);
  fc.assert(
    fc.property(mutantsOf(FULL), (der) => {
      for (const found of namesIn(der).dnsNames) expect(found).toMatch(/^[\t -~]+$/);
      attempt(() => parseTbsCertificate(der.subarray(4)));
      const parsed = attempt(() => parseCertificate(der));
      if (parsed instanceof CertwrightError) return;
      for (const field of Object.keys(FIELDS) as (keyof typeof FIELDS)[]) attempt(() => parsed[field]);
      attempt(() => signatureScheme(parsed.signatureAlgorithm));
      attempt(() => [precertificateMatches(parsed, sound), tbsOfPrecertificate(sound, parsed)]);
      expect(formatName(parsed.subject)).not.toMatch(/\p{Cc}/u);
      expect(describePublicKey(parsed.publicKey).type).toMatch(/^(rsa|ecdsa|unknown)$/);
      expect(parseTbsCertificate(tbsOfPrecertificate(parsed)).isPrecertificate).toBe(false);
    }),
    { numRuns: 3000 },
  );
});

describe('the TBS of an issuance', () => {
  const parse = (extensions: Buffer[], issuer?: Buffer) => parseCertificate(certificate({ extensions, issuer }));

  test('lacks the SCTs or the poison, wherever they stood and whatever the lengths', () => {
    const other = fc.nat(300).map((length) => extension('1.2.3', Buffer.alloc(length)));
    const others = fc.array(other, { maxLength: 3 });
    fc.assert(
      fc.property(others, others, (before, after) => {
        const expected = tbs({ extensions: [...before, ...after] });
        expect(tbsOfCertificate(parse([...before, SCTS, ...after, SCTS])).equals(expected)).toBe(true);
        expect(tbsOfCertificate(parse([...before, ...after])).equals(expected)).toBe(true);
        expect(tbsOfPrecertificate(parse([...before, POISON, ...after])).equals(expected)).toBe(true);
      }),
    );
  });

  const [own, real] = [authorityKeyIdentifier(hex('01')), authorityKeyIdentifier(hex('0202'))];
  const issuer = name(cn('The real CA'));
  test.each([
    ['replaces', [own, POISON, NAMES], [real], [real, NAMES]],
    ['keeps the criticality of', [own, POISON], [extension('2.5.29.35', hex('3004 80020202'), true)], [real]],
    ['adds', [POISON, NAMES], [real], [NAMES, real]],
    ['removes', [own, POISON, NAMES], [], [NAMES]],
  ])('with a signing certificate %s the key identifier', (_, extensions, signers, expected) => {
    const logged = tbsOfPrecertificate(parse(extensions), parse(signers, issuer));
    expect(logged).toEqual(tbs({ issuer, extensions: expected }));
    expect(precertificateMatches(parse(extensions), parseTbsCertificate(logged))).toBe(true);
  });

  test('matches only a poisoned certificate with the same content', () => {
    const logged = parseTbsCertificate(tbs({ extensions: [own, NAMES] }));
    const served = [
      [own, NAMES, POISON],
      [own, NAMES],
      [real, NAMES, POISON],
      [own, san(dns('other.test')), POISON],
    ];
    expect(served.map((extensions) => precertificateMatches(parse(extensions), logged))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });
});

test.for([
  ['rsa:1025', { type: 'rsa', bitLength: 1025 }],
  ['rsa:1024 -sha384 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:48', { type: 'rsa', bitLength: 1024 }],
  ['rsa-pss -pkeyopt rsa_keygen_bits:1024', { type: 'rsa', bitLength: 1024 }],
  ['ec -pkeyopt ec_paramgen_curve:P-256', { type: 'ecdsa', curve: 'P-256' }],
  ['ec -pkeyopt ec_paramgen_curve:P-384 -sha384', { type: 'ecdsa', curve: 'P-384' }],
  ['ec -pkeyopt ec_paramgen_curve:P-521 -sha512', { type: 'ecdsa', curve: 'P-521' }],
  ['ec -pkeyopt ec_paramgen_curve:secp256k1', { type: 'ecdsa', curve: 'unknown' }],
  ['ed25519', { type: 'unknown' }],
] as const)("OpenSSL's certificate for %s", ([key, description], context) => {
  const command = `req -x509 -nodes -keyout key -days 12000 -subj /O=A,B/CN=a.test -addext subjectAltName=DNS:b.test,IP:::1 -newkey ${key}`;
  const pem = execFileSync(needProgram(context, 'openssl'), command.split(' '), {
    cwd: scratchFolder(),
    stdio: 'pipe',
  });
  const [parsed, peer] = [readCertificates(pem)[0]!, new X509Certificate(pem)];
  expect(describePublicKey(parsed.publicKey)).toEqual(description);
  expect(parsed.publicKey).toEqual(peer.publicKey.export({ type: 'spki', format: 'der' }));
  expect([parsed.notBefore, parsed.notAfter]).toEqual([peer.validFrom, peer.validTo].map(Date.parse));
  expect(formatName(parsed.subject)).toBe('O="A,B", CN=a.test');
  expect(readNames(parsed)).toEqual({ dnsNames: ['a.test', 'b.test'], ipAddresses: ['::1'], problem: undefined });
  expect(isSignedBy(parsed, parsed.publicKey)).toBe(true);
  expect(isSignedBy(parseCertificate(flipped(parsed.der, parsed.der.indexOf('b.test'))), parsed.publicKey)).toBe(false);
  expect(isSignedBy(parsed, parseCertificate(FULL).publicKey)).toBe(false);
});

test('a modulus without its zero byte has its full length', () => {
  const modulus = element(0x02, Buffer.alloc(128, 0xff));
  const spki = sequence(sequence(oid('1.2.840.113549.1.1.1'), NULL), bitString(sequence(modulus, unsigned(3))));
  expect(describePublicKey(spki)).toEqual({ type: 'rsa', bitLength: 1024 });
});

test('MD5 and an impossible salt length are not supported', () => {
  const pss = (salt: Buffer) => sequence(oid('1.2.840.113549.1.1.10'), sequence(element(0xa2, salt)));
  expect(signatureScheme(pss(unsigned(32)))).toEqual({ hash: 'sha1', keyType: 'rsa', saltLength: 32 });
  for (const algorithm of [sequence(oid('1.2.840.113549.1.1.4')), pss(hex('0201fe')), pss(unsigned(2 ** 40))]) {
    expect(() => signatureScheme(algorithm)).toThrow(failure('unsupported_algorithm'));
  }
});
