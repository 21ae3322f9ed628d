// Certificates that other people made, against values that other people computed.
import { X509Certificate } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, type TestContext, test } from 'vitest';
import {
  type Certificate,
  describePublicKey,
  formatName,
  isSignedBy,
  parseTbsCertificate,
  readCertificates,
  readNames,
} from '../../src/exports/x509.js';
import { parseName } from '../../src/pki/distinguished-name.js';
import { sha256, sha256Hex } from '../../src/pki/hash.js';
import {
  isPrecertificateSigner,
  precertificateMatches,
  tbsOfCertificate,
  tbsOfPrecertificate,
} from '../../src/pki/precertificate.js';
import { readSample, samplePath } from '../support/needs.js';

const chainIn = (context: TestContext, path: string) => readCertificates(readSample(context, `ct/${path}.pem`));
const firstIn = (context: TestContext, path: string) => chainIn(context, path)[0]!;

function expectToAgreeWithNode(certificate: Certificate) {
  const peer = new X509Certificate(certificate.der);
  const { subject, modulus, nistCurve } = peer.toLegacyObject();
  const key = describePublicKey(certificate.publicKey);
  const texts = (type: string) =>
    parseName(certificate.subject)
      .flat()
      .flatMap((attribute) => (attribute.type === type ? [attribute.text] : []));
  expect({
    validity: [certificate.notBefore, certificate.notAfter],
    serial: BigInt.asIntN(8 * certificate.serial.length, BigInt(`0x${certificate.serial.toString('hex')}`)),
    key: key.type === 'rsa' ? key.bitLength : key.type === 'ecdsa' ? key.curve : undefined,
    // Node gives no subject if any attribute is not a string.
    subject: subject && [texts('CN'), texts('O')],
    keyPurposes: peer.keyUsage && certificate.keyPurposes,
  }).toEqual({
    validity: [Date.parse(peer.validFrom), Date.parse(peer.validTo)],
    serial: BigInt(`0x${peer.serialNumber.replace('-', '')}`) * (peer.serialNumber.startsWith('-') ? -1n : 1n),
    key: modulus ? BigInt(`0x${modulus}`).toString(2).length : nistCurve,
    subject: subject && [[subject.CN ?? []].flat(), [subject.O ?? []].flat()],
    keyPurposes: peer.keyUsage,
  });
}

test("the API reference's example gives its hashes, names, key and issuer name", (context) => {
  const [example] = JSON.parse(readSample(context, 'ct/api/issuance-sslmate.com.json').toString());
  const certificate = readCertificates(Buffer.from(example.cert_der))[0]!;
  expect(example).toMatchObject({
    tbs_sha256: sha256Hex(tbsOfCertificate(certificate)),
    cert_sha256: sha256Hex(certificate.der),
    pubkey_sha256: sha256Hex(certificate.publicKey),
    pubkey_der: certificate.publicKey.toString('base64'),
    dns_names: readNames(certificate).dnsNames.sort(),
    issuer: { name: formatName(certificate.issuer), name_der: certificate.issuer.toString('base64') },
  });
  expect(describePublicKey(certificate.publicKey)).toEqual({ type: 'rsa', bitLength: example.pubkey.bit_length });
  expect([certificate.notBefore, certificate.notAfter]).toEqual(
    [example.not_before, example.not_after].map(Date.parse),
  );
  expect(isSignedBy(certificate, Buffer.from(example.issuer.pubkey_der, 'base64'))).toBe(true);
});

test('a certificate and its precertificate give the same TBS', (context) => {
  const hashesOf = (final: string, pre: string, signer?: string) => [
    sha256Hex(tbsOfCertificate(firstIn(context, `pairs/${final}`))),
    sha256Hex(
      tbsOfPrecertificate(firstIn(context, `pairs/${pre}`), signer ? firstIn(context, `pairs/${signer}`) : undefined),
    ),
  ];
  const google = '8a209bf3c43b683b9525100387863360a0fe5bb0683b8ac18b3c9156b548edc1';
  expect(hashesOf('google-2025/google-cert', 'google-2025/google-precert')).toEqual([google, google]);
  const test = 'synthetic-test-ca/test-embedded';
  const direct = 'f891a12ef5a416b880296328e399ac1fce0b3d794781d11b62b33375beb3a956';
  expect(hashesOf(`${test}-cert`, `${test}-pre-cert`)).toEqual([direct, direct]);
  const delegated = 'ec0a5bbfd458d15ae617620513d7f6005ae279e205173fb4c7454b13b73e534e';
  const pair = [`${test}-with-preca-cert`, `${test}-with-preca-pre-cert`] as const;
  expect(hashesOf(...pair, 'synthetic-test-ca/ca-pre-cert')).toEqual([delegated, delegated]);
  expect(hashesOf(...pair)[1]).not.toBe(delegated);
  expect(tbsOfCertificate(firstIn(context, 'pairs/cloudflare/cloudflare'))).toEqual(
    readSample(context, 'ct/pairs/cloudflare/cloudflare-tbs-without-sct.der'),
  );
});

test("a precertificate signing certificate hands its issuer's name and key id to the TBS", (context) => {
  const chain = chainIn(context, 'pairs/precert-signing/preissuer-chain');
  const [precertificate, signer, ca] = chain as [Certificate, Certificate, Certificate];
  expect(chain.map(isPrecertificateSigner)).toEqual([false, true, false, false]);
  expect([isSignedBy(precertificate, signer.publicKey), isSignedBy(precertificate, ca.publicKey)]).toEqual([
    true,
    false,
  ]);
  const logged = parseTbsCertificate(tbsOfPrecertificate(precertificate, signer));
  expect([logged.issuer, logged.authorityKeyId, logged.isPrecertificate]).toEqual([ca.subject, ca.subjectKeyId, false]);
  expect(precertificateMatches(precertificate, logged)).toBe(true);
});

const ODD: Record<string, { names: string[]; addresses?: string[]; problem?: string; nodeRefuses?: true }> = {
  asn1_indefinite_length_encoding: { names: [] },
  cert_bad_utf8_subject: { names: ['www.alojamientocostadelsol.com'], nodeRefuses: true },
  cn_utf8: { names: [] },
  expiration_not_well_defined: { names: ['asdf'] },
  invalid_ip: { names: ['www.valu.va.gov'] },
  marchnetworks_com: { names: [] },
  matrixssl_sample: { names: [] },
  multiple_an: {
    names: ['spires.wpafb.af.mil'],
    addresses: ['129.48.105.104'],
    problem: 'another type is a host name',
  },
  multiple_cn: { names: ['www.rd.io', 'rdio.com', 'rd.io', 'api.rdio.com', 'api.rd.io', 'www.rdio.com'] },
  multiple_eku: { names: ['www.m-budget-mobile-abo.ch'] },
  negative_serial: { names: ['*.nyc.gov'], nodeRefuses: true },
  parsecert1: { names: ['niagara4'] },
  parsecert2: { names: ['www.yourshoppingnetwork.com', 'yourshoppingnetwork.com'] },
  parsecert3: { names: [] },
  'parsecert4-time': { names: ['firewall'] },
  'parsecert5-printable': { names: ['ipoffice-00e00706fd5e.avaya.com'] },
  'parsecert8-rsapositive': { names: [], addresses: ['192.168.1.198'] },
  'parsecert9-intminlen': { names: ['quidway'], nodeRefuses: true },
  'parsecert10-tag': { names: ['root'] },
  'parsecert11-ia5': {
    names: ['xn--75320_gracanica_tehniki_izdvojeni-w5c.posta.ba'],
    problem: 'not valid UTF-8',
    nodeRefuses: true,
  },
  'parsecert12-minlen': { names: ['camtradeplus.com.pe', 'www.camtradeplus.com.pe'] },
  promise_com: { names: [], addresses: ['207.62.80.50'] },
  subrigo_net: { names: ['ca-exes111.subrigo.net.41215'] },
  v1_cert: { names: [] },
};

test.for(Object.entries(ODD))('the odd certificate %s', ([file, expected], context) => {
  expect(readdirSync(samplePath(context, 'ct/odd'))).toHaveLength(Object.keys(ODD).length);
  const certificate = firstIn(context, `odd/${file}`);
  expect(readNames(certificate)).toEqual({
    dnsNames: expected.names,
    ipAddresses: expected.addresses ?? [],
    problem: expected.problem && expect.stringContaining(expected.problem),
  });
  expect(certificate.notBefore).toBeLessThan(certificate.notAfter);
  if (!expected.nodeRefuses) expectToAgreeWithNode(certificate);
});

test('every CA certificate in the CCADB parses, and gives its published key hash', (context) => {
  const folder = 'pki/ccadb/pems';
  const all = readdirSync(samplePath(context, folder)).flatMap((file) => {
    const report = gunzipSync(readSample(context, `${folder}/${file}`));
    return report.includes('-----BEGIN') ? readCertificates(report) : [];
  });
  // A few are listed twice.
  expect(new Set(all.map(({ der }) => sha256Hex(der))).size).toBe(10_217);
  const published = readSample(context, 'pki/ccadb/ski_spkisha256.csv').toString().trim().split(/\r?\n/).slice(1);
  const computed = all.flatMap(({ subjectKeyId, publicKey }) =>
    subjectKeyId ? [`${subjectKeyId.toString('base64')},${sha256(publicKey).toString('base64')}`] : [],
  );
  // The published table has no row for three of the identifiers.
  const unlisted = /^(PFQUaTyz0|QEwHphuI5|W6ICQ8f5i)/;
  expect([...new Set(computed)].filter((row) => !unlisted.test(row)).sort()).toEqual(published.sort());

  const issuers = all.map(({ issuer }) => formatName(issuer));
  expect(issuers.filter((issuer) => issuer.startsWith('#'))).toEqual([]);
  expect(all.map(({ subject }) => formatName(subject))).toContain(
    'C=US, O="Cloudflare, Inc.", CN=Cloudflare Inc ECC CA-3',
  );
  expect(all.flatMap((certificate) => readNames(certificate).problem ?? [])).toEqual([]);
  expect(all.filter(({ notBefore, notAfter }) => !(notBefore < notAfter))).toEqual([]);
  // Node is hundreds of times slower, so it reads a share of them.
  for (const certificate of all.filter((_, i) => i % 25 === 0)) expectToAgreeWithNode(certificate);
});
