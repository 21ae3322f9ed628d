// CCADB's own reports, with expected values that other people worked out.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { expect, type TestContext, test } from 'vitest';
import { SHIPPED_NAMES } from '../../src/issuers/curated-names.js';
import { disclosedCrls } from '../../src/issuers/disclosed-crls.js';
import { findSigningKey } from '../../src/issuers/issuer-lookup.js';
import { subjectOf } from '../../src/issuers/report-layouts.js';
import { parseReport } from '../../src/issuers/report-parser.js';
import { readReportStates, readRows } from '../../src/issuers/report-store.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { nameAttribute } from '../../src/pki/distinguished-name.js';
import { sha256 } from '../../src/pki/hash.js';
import { decodePem } from '../../src/pki/pem.js';
import { ENGINES } from '../support/databases.js';
import { readSample, samplePath } from '../support/needs.js';
import { csv, newCcadbWorld, type Row } from './ccadb-world.js';

const RECORDS_2021 = 'AllCertificateRecords_v1_2021-04-05.csv.gz';
const RECORDS_2026 = 'AllCertificateRecords_V5_2026_7rows.csv';
const INFORMATION = 'CAInformationReport_2019.csv';

const sample = (context: TestContext, name: string) => samplePath(context, `pki/ccadb/${name}`);
const pemFiles = (context: TestContext) =>
  readdirSync(sample(context, 'pems')).map((name) => join(sample(context, 'pems'), name));
const tableOf = (path: string): Row[] =>
  parse(path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path), { columns: true });

/** The CAs with this common name among the certificates of one year. */
function casNamed(context: TestContext, year: number, commonName: string) {
  return tableOf(sample(context, `pems/NotBeforeYear_${year}.csv.gz`))
    .map((row) => {
      const { subject, publicKey } = parseCertificate(decodePem(row['X.509 Certificate (PEM)']!)[0]!.der);
      return { fingerprint: row['SHA-256 Fingerprint'], subject, keyHash: sha256(publicKey) };
    })
    .filter(({ subject }) => nameAttribute(subject, 'CN') === commonName);
}

test.for(ENGINES)('the whole reports load on %s', { timeout: 180_000 }, async (engine, context) => {
  const sources = [sample(context, INFORMATION), sample(context, RECORDS_2021), ...pemFiles(context)];
  const world = await newCcadbWorld(context, engine);
  const { queries } = world.database;
  expect(await world.refresh([...sources, sample(context, RECORDS_2026)])).toEqual({ changed: true, problems: [] });
  expect(world.warnings).toEqual([]);

  const rows = (await Promise.all((await readReportStates(queries)).map((state) => readRows(queries, state)))).flat();
  const ofType = (wanted: string) => rows.filter(({ type }) => type === wanted);
  expect(new Set(ofType('certificate').map(subjectOf)).size).toBe(10_217);
  expect([ofType('record').length, ofType('listing').length]).toEqual([6714 + 7, 58]);
  const keys = await queries.selectFrom('ccadb_issuers').select('public_key').execute();
  const hashes = new Set(keys.map(({ public_key }) => sha256(public_key).toString('base64')));
  const expected = tableOf(sample(context, 'ski_spkisha256.csv')).map((row) => Object.values(row)[1]!);
  expect(expected.length).toBeGreaterThan(8000);
  expect(expected.filter((hash) => !hashes.has(hash))).toEqual([]);

  const [cloudflare] = casNamed(context, 2020, 'Cloudflare Inc ECC CA-3');
  expect(cloudflare?.keyHash.toString('hex')).toBe('144cd5394a78745de02346553d126115b48955747eb9098c1fae7186cd60947e');
  expect(await world.describe(cloudflare!)).toMatchObject({
    friendlyName: 'DigiCert',
    website: 'https://www.digicert.com/',
    caaDomains: expect.arrayContaining(['digicert.com', 'symantec.com', 'geotrust.com', 'rapidssl.com']),
    operator: { name: 'DigiCert', website: 'https://www.digicert.com/' },
    problemReporting: expect.stringContaining('revoke@digicert.com'),
  });

  // The example in the CT Search API's reference.
  const [sectigo] = casNamed(context, 2018, 'Sectigo RSA Domain Validation Secure Server CA');
  expect(sectigo?.keyHash.toString('hex')).toBe('e1ae9c3de848ece1ba72e0d991ae4d0d9ec547c6bad1dddab9d6beb0a7e0e0d8');
  expect(await world.describe(sectigo!)).toMatchObject({
    friendlyName: 'Sectigo',
    website: 'https://sectigo.com/',
    caaDomains: ['sectigo.com', 'comodo.com', 'comodoca.com', 'usertrust.com', 'trust-provider.com'],
    operator: { name: 'Sectigo', website: 'https://sectigo.com/' },
    problemReporting: 'sslabuse@sectigo.com',
  });

  const id = await world.index(casNamed(context, 2025, 'Microsoft TLS G1 RSA CA 04')[0]!);
  expect((await disclosedCrls(world.database, [id])).get(id)).toEqual({
    full: ['http://www.microsoft.com/pkiops/crl/Microsoft%20TLS%20G1%20RSA%20CA%2004.crl'],
    partitioned: [],
  });

  const { sites } = JSON.parse(readSample(context, 'pki/ccadb/revoked-test-sites_2026-07.json').toString());
  const named: Record<string, string> = {};
  for (const { detail, ca_label } of sites.filter((site: { detail?: object }) => site.detail)) {
    const leaf = parseCertificate(Buffer.from(detail.end_entity_cert, 'base64'));
    const keyHash = sha256((await findSigningKey(queries, leaf)) ?? '');
    expect(keyHash.toString('base64'), ca_label).toBe(detail.issuer_spki_sha256);
    named[ca_label] = await world.nameOf({ subject: leaf.issuer, keyHash });
  }
  expect(Object.keys(named).length).toBeGreaterThan(100);
  expect(named).toMatchObject({
    'Starfield Root Certificate Authority - G2': 'GoDaddy',
    'COMODO RSA Certification Authority': 'Sectigo',
    'QuoVadis Root CA 2 G3': 'DigiCert',
    'OISTE WISeKey Global Root GB CA': 'WISeKey',
    'Certum Trusted Network CA': 'Certum',
    'IdenTrust Commercial Root CA 1': 'IdenTrust',
    'IdenTrust Public Sector Root CA 1': 'IdenTrust',
    // Its issuer is younger than the records.
    'ISRG Root X1': "Unverified: Let's Encrypt",
  });
});

test("R3 is Let's Encrypt through each of its three rows", async (context) => {
  const rows = tableOf(sample(context, RECORDS_2021)).filter((row) => row['Certificate Name'] === 'R3');
  const [r3] = casNamed(context, 2020, 'R3');
  const world = await newCcadbWorld(context);
  expect(rows).toHaveLength(3);
  for (const some of [rows, ...rows.map((row) => [row])]) {
    const records = world.save('records.csv', csv(some));
    await world.refresh([records, sample(context, 'pems/NotBeforeYear_2020.csv.gz'), sample(context, INFORMATION)]);
    expect(await world.describe(r3!)).toMatchObject({
      friendlyName: "Let's Encrypt",
      caaDomains: ['letsencrypt.org'],
      operator: { name: "Let's Encrypt", website: 'https://letsencrypt.org/' },
      problemReporting: expect.stringContaining('cert-prob-reports@letsencrypt.org'),
    });
  }
});

test("Amazon's real intermediate, given the row that it later had, is Amazon run by DigiCert", async (context) => {
  const world = await newCcadbWorld(context);
  const keyHash = '252333a8e3abb72393d6499abbacca8604faefa84681ccc3e5531d44cc896450';
  const cas = casNamed(context, 2015, 'Amazon').filter((ca) => ca.keyHash.toString('hex') === keyHash);
  const rows = tableOf(sample(context, RECORDS_2021))
    .filter((row) => cas.some(({ fingerprint }) => fingerprint === row['SHA-256 Fingerprint']))
    .map((row) => ({ ...row, 'Subordinate CA Owner': 'DigiCert' }));
  const reports = [RECORDS_2021, 'pems/NotBeforeYear_2015.csv.gz', INFORMATION].map((name) => sample(context, name));
  await world.refresh([...reports, world.save('amazon.csv', csv(rows))]);
  expect(await world.describe(cas[0]!)).toMatchObject({
    friendlyName: 'Amazon',
    website: 'https://www.amazontrust.com/',
    caaDomains: ['amazon.com', 'amazontrust.com', 'awstrust.com', 'amazonaws.com', 'aws.amazon.com'],
    operator: { name: 'DigiCert', website: 'https://www.digicert.com/' },
    problemReporting: expect.stringContaining('revoke@digicert.com'),
  });
});

test.for(['AllCertificateRecords_v1_2023-04_1row.csv', 'AllCertificateRecords_v2_2024-11_1row.csv'])(
  '%s is read by its headings',
  async (name, context) => {
    const { kind, rows } = await parseReport(readFileSync(sample(context, name)), new AbortController().signal);
    const partitionedCrls = ['http://crl.digicert.eu/DigiCertQuoVadisG3QualifiedBEitsmeRSA4096SHA2562023CA1.crl'];
    expect([kind, rows]).toMatchObject(['records', [{ owner: 'QuoVadis', isRevoked: false, partitionedCrls }]]);
  },
);

test('every shipped owner is spelt as in a real report', (context) => {
  const rows = [RECORDS_2021, INFORMATION].flatMap((name) => tableOf(sample(context, name)));
  const names = new Set(rows.flatMap((row) => [row['CA Owner'], row['Subordinate CA Owner'], row['CA Owner Name']]));
  expect(SHIPPED_NAMES.authorities.flatMap(({ owners }) => owners).filter((owner) => !names.has(owner))).toEqual([]);
});
