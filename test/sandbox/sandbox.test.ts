import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { beforeAll, expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/core/time.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { parseLeaf } from '../../src/pki/ct/leaf.js';
import { nameAttribute } from '../../src/pki/distinguished-name.js';
import { sha256, sha256Hex } from '../../src/pki/hash.js';
import { decodePem, encodePem } from '../../src/pki/pem.js';
import { isPrecertificateSigner, precertificateMatches } from '../../src/pki/precertificate.js';
import { describePublicKey } from '../../src/pki/public-key.js';
import { importPublicKey, isSignedBy } from '../../src/pki/signature.js';
import { ocspFailure } from '../../src/sandbox/ocsp-responder.js';
import { type Sandbox, startSandbox } from '../../src/sandbox/sandbox.js';
import { readSample } from '../support/needs.js';
import { download, listedLogs, readIssuances, type Seen } from './monitor.js';
import { checkScts, opensslIn, pem } from './peers.js';

const NOW = Date.now();
let now = NOW;
let sandbox: Sandbox;
let issuances: Seen[];

beforeAll(async () => {
  const directory = mkdtempSync(join(tmpdir(), 'certwright-test-'));
  sandbox = await startSandbox({ directory, clock: () => now, reporter: console, issueEveryMs: 0 });
  issuances = await readIssuances(sandbox.logListUrl);
  return async () => {
    await sandbox.close();
    rmSync(directory, { recursive: true });
  };
});

const distinct = <T>(items: T[]) => [...new Set(items)].sort();
const issuerOf = ({ tbs }: Seen) => nameAttribute(tbs.issuer, 'CN')!;
const validCertificates = () => issuances.filter(({ tbs, certificate }) => certificate && tbs.notAfter > NOW);
const reports = () =>
  Promise.all(
    sandbox.ccadbUrls.map(async (url) => parse<Record<string, string>>(await download(url), { columns: true })),
  );

test('it starts with varied certificates, all for reserved names', () => {
  const names = distinct(issuances.flatMap((issuance) => issuance.names));
  expect(issuances).toHaveLength(300);
  expect(names.filter((name) => !/((^|\.)example\.(com|org|net)|\.example|\.test)$/.test(name))).toEqual([]);
  expect(names).toEqual(
    expect.arrayContaining(['*.example.com', 'xn--bcher-kva.example.com', 'legacy.example.com', 'example.org']),
  );
  const count = (wanted: (issuance: Seen) => unknown) => issuances.filter(wanted).length;
  expect(count(({ names, tbs }) => names.includes('example.com') && tbs.notAfter > NOW)).toBeGreaterThan(120);
  expect(count(({ tbs }) => tbs.notBefore > NOW)).toBe(0);
  for (const trait of [
    ({ tbs }: Seen) => tbs.notAfter < NOW,
    ({ tbs }: Seen) => tbs.notAfter - tbs.notBefore < 7 * DAY,
    ({ names }: Seen) => names.length === 100,
    ({ certificate }: Seen) => !certificate,
    ({ precertificate }: Seen) => !precertificate,
    ({ precertificate, certificate }: Seen) =>
      certificate && precertificate && certificate.index > precertificate.index + 200,
    ({ precertificate }: Seen) => precertificate && isPrecertificateSigner(parseCertificate(precertificate.chain[0]!)),
    (issuance: Seen) =>
      issuerOf(issuance) === 'Totally Legit CA' && issuance.names[0] === 'example.com' && issuance.tbs.notAfter > NOW,
  ]) {
    expect(count(trait), String(trait)).toBeGreaterThan(0);
  }
  const keys = issuances.map(({ tbs }) => Object.values(describePublicKey(tbs.publicKey)).join(' '));
  expect(distinct(keys)).toEqual(['ecdsa P-256', 'ecdsa P-384', 'rsa 2048', 'rsa 4096']);
});

test('precertificates match their entries, and embedded SCTs are valid', async () => {
  const logKeys = (await listedLogs(sandbox.logListUrl)).map(({ key }) => key);
  for (const { tbs, precertificate, certificate } of issuances) {
    if (precertificate) {
      const signed = parseCertificate(precertificate.precertificate!);
      const chain = precertificate.chain.map(parseCertificate);
      const issuer = chain.find((above) => !isPrecertificateSigner(above))!;
      expect(precertificateMatches(signed, tbs)).toBe(true);
      expect(isSignedBy(signed, importPublicKey(chain[0]!.publicKey))).toBe(true);
      expect(parseLeaf(precertificate.leafInput).issuerKeyHash).toEqual(sha256(issuer.publicKey));
    }
    if (certificate) {
      expect(distinct(checkScts(certificate.der, certificate.chain[0]!, logKeys))).toEqual(
        precertificate ? [true] : [],
      );
    }
  }
});

test("OpenSSL accepts every chain, and each certificate's CRL and responder agree", async (context) => {
  const openssl = opensslIn(context);
  const leaves = validCertificates();
  const above = leaves.flatMap(({ certificate }) => certificate!.chain);
  const crlUrls = distinct([...leaves.map(({ tbs }) => tbs), ...above.map(parseCertificate)].flatMap((c) => c.crlUrls));
  const crls = await Promise.all(crlUrls.map(download));
  const files = Object.fromEntries(leaves.map(({ certificate }, n) => [`leaf${n}`, pem(certificate!.der)]));
  const verdicts = await openssl(
    `verify -x509_strict -purpose sslserver -crl_check_all -CRLfile crls -CAfile roots -untrusted cas ${Object.keys(files).join(' ')}`,
    {
      ...files,
      crls: crls.map((der) => encodePem('X509 CRL', der)).join(''),
      roots: distinct(leaves.map(({ certificate }) => pem(certificate!.chain[1]!))).join(''),
      cas: distinct(above.map((der) => pem(der))).join(''),
    },
  );
  expect(distinct(verdicts.match(/(?<=depth lookup: ).*/g) ?? [])).toEqual(['certificate revoked']);
  const revokedByCrl = (n: number) => !verdicts.split('\n').includes(`leaf${n}: OK`);
  expect(leaves.filter(({ names }, n) => revokedByCrl(n) && names.includes('example.com')).length).toBeGreaterThan(5);

  const reasons: string[] = [];
  for (const crl of crls)
    reasons.push(
      ...((await openssl('crl -inform DER -noout -text -in crl', { crl })).match(/(?<=Reason Code: *\n *)\w.*/g) ?? []),
    );
  expect(distinct(reasons)).toHaveLength(5);

  const responders = distinct(leaves.flatMap(({ tbs }) => tbs.ocspUrls));
  expect(responders).toHaveLength(4);
  for (const url of responders) {
    const own = [...leaves.keys()].filter((n) => leaves[n]!.tbs.ocspUrls[0] === url);
    const issuer = await download(leaves[own[0]!]!.tbs.caIssuerUrls[0]!);
    const statuses = await openssl(
      `ocsp -url ${url} -CAfile roots -issuer issuer -serial 1 ${own.map((n) => `-cert leaf${n}`).join(' ')}`,
      { issuer: pem(issuer) },
    );
    expect(statuses).toContain('Response verify OK');
    expect(statuses.match(/^\w+: \w+$/gm)).toEqual([
      '1: unknown',
      ...own.map((n) => `leaf${n}: ${revokedByCrl(n) ? 'revoked' : 'good'}`),
    ]);
  }
});

test('the responder takes GET, and refuses a bad path in its own terms', async (context) => {
  const openssl = opensslIn(context);
  const { tbs, certificate } = validCertificates().find(({ tbs }) => tbs.ocspUrls.length > 0)!;
  const [ca, root] = certificate!.chain;
  await openssl('ocsp -issuer ca -cert leaf -reqout request', {
    leaf: pem(certificate!.der),
    ca: pem(ca!),
    root: pem(root!),
  });
  const request = readFileSync(join(openssl.cwd, 'request')).toString('base64');
  for (const path of [encodeURIComponent(request), request]) {
    const response = await download(`${tbs.ocspUrls[0]}/${path}`);
    expect(await openssl('ocsp -reqin request -respin response -CAfile root -issuer ca', { response })).toBe(
      'Response verify OK\n',
    );
  }
  expect(await download(`${tbs.ocspUrls[0]}/%zz`)).toEqual(ocspFailure('malformedRequest'));
});

test('a shard names itself, is not sent again while unchanged, and is renewed with a higher number', async (context) => {
  const url = issuances.find((issuance) => issuerOf(issuance) === 'Alder E1')!.tbs.crlUrls[0]!;
  const read = async () => {
    const text = await opensslIn(context)('crl -inform DER -noout -text -in crl', { crl: await download(url) });
    expect(text).toMatch(new RegExp(`Issuing Distribution Point: critical\\s+Full Name:\\s+URI:${url}`));
    const age = now - Date.parse(/Last Update: (.*)/.exec(text)![1]!);
    expect([age >= 0, age <= HOUR, Date.parse(/Next Update: (.*)/.exec(text)![1]!) > now]).toEqual([true, true, true]);
    return Number(/CRL Number: *\s+(\d+)/.exec(text)![1]);
  };
  const first = await read();
  const headers = { 'if-none-match': (await fetch(url)).headers.get('etag')! };
  expect((await fetch(url, { headers })).status).toBe(304);
  context.onTestFinished(() => {
    now = NOW;
  });
  now += 30 * DAY;
  expect((await fetch(url, { headers })).status).toBe(200);
  expect(await read()).toBeGreaterThan(first);
});

test('the CCADB reports name the operator and the CRLs of every issuer but the rogue', async () => {
  const [records, pems, owners] = await reports();
  const operators: Record<string, unknown> = {};
  for (const issuance of validCertificates()) {
    const issuer = issuance.certificate!.chain[0]!;
    const isIssuer = (row: Record<string, string>) => row['SHA-256 Fingerprint'] === sha256Hex(issuer).toUpperCase();
    const record = records!.find(isIssuer);
    const operator = record && (record['Subordinate CA Owner'] || record['CA Owner']);
    operators[issuerOf(issuance)] = owners!.find((row) => row['CA Owner Name'] === operator)?.[
      'Recognized CAA Domains'
    ];
    if (!record) continue;
    expect(decodePem(pems!.find(isIssuer)!['X.509 Certificate (PEM)']!)[0]!.der.equals(issuer)).toBe(true);
    expect(record['Subject Key Identifier']).toBe(issuance.tbs.authorityKeyId!.toString('base64'));
    expect(
      JSON.parse(record['JSON Array of All Full CRL URLs'] || record['JSON Array of Partitioned CRLs']!),
    ).toContain(issuance.tbs.crlUrls[0]);
  }
  expect(operators).toStrictEqual({
    'Alder E1': 'alder.example',
    'Birch RSA TLS CA 1': 'birch.example, birchcerts.example',
    'Cirrus Edge ECC CA-3': 'birch.example, birchcerts.example',
    'Cedar Server CA 2': 'cedar.example',
    'Dogwood DV CA': 'dogwood.example',
    'Totally Legit CA': undefined,
  });
});

test("the reports' columns are those of the real ones", async (context) => {
  const header = (name: string) => parse(readSample(context, `pki/ccadb/${name}`), { to: 1 })[0]!;
  const [records, , owners] = (await reports()).map((rows) => Object.keys(rows[0]!));
  expect(header('AllCertificateRecords_V5_2026_7rows.csv').filter((column) => records!.includes(column))).toEqual(
    records,
  );
  expect(header('CAInformationReport_2019.csv')).toEqual(owners);
});
