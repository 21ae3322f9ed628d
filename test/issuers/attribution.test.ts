import { describe, expect, test } from 'vitest';
import { storeCaNames } from '../../src/issuers/ca-names.js';
import { unknownIssuer } from '../../src/issuers/issuer.js';
import { describeIssuer } from '../../src/issuers/issuer-lookup.js';
import { ownerKeys } from '../../src/issuers/owner-names.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { distinguishedName, subjectKeyIdentifier } from '../../src/sandbox/certificate-fields.js';
import { ENGINES } from '../support/databases.js';
import { crossSign, fingerprint, information, newCa, newCcadbWorld, pems, type Row, record } from './ccadb-world.js';

const NOTHING = { website: null, caaDomains: null, operator: null, problemReporting: null };
const runBy = (name: string) => ({ 'Subordinate CA Owner': name });

describe.each(ENGINES)('on %s', (engine) => {
  test("Amazon's white label has Amazon's name and domains, and DigiCert's operator and instructions", async (context) => {
    const world = await newCcadbWorld(context, engine);
    const [label, own, lookalike, stranger] = ['M01', 'Own', 'Lookalike', 'Stranger'].map((cn) => newCa('Amazon', cn));
    await world.load(
      pems(label!, own!, lookalike!, stranger!),
      [
        record(label!, 'Amazon Trust Services', runBy('Digicert, Inc.')),
        record(own!, 'Amazon Trust Services'),
        record(lookalike!, 'DigiCert'),
        record(stranger!, 'Shady CA'),
      ],
      [information('DigiCert', 'digicert.com'), information('Amazon Trust Services', 'amazontrust.com')],
    );
    expect(await world.describe(label!)).toMatchObject({
      friendlyName: 'Amazon',
      website: 'https://www.amazontrust.com/',
      caaDomains: ['amazontrust.com'],
      operator: { name: 'DigiCert', website: 'https://www.digicert.com/' },
      problemReporting: 'revoke@digicert.com',
    });
    expect((await world.describe(own!)).operator?.name).toBe('Amazon');
    expect([await world.nameOf(lookalike!), await world.nameOf(stranger!)]).toEqual(['DigiCert', 'Shady CA']);
  });

  test("neither a real CA's name nor its key earns its facts alone", async (context) => {
    const world = await newCcadbWorld(context, engine);
    const [real, unrecorded] = [newCa('DigiCert'), newCa('DigiCert', 'No record')];
    await world.load(pems(real, unrecorded), [record(real, 'DigiCert')]);
    const unverified = { ...NOTHING, friendlyName: 'Unverified: DigiCert' };
    expect(await world.describe(TestAuthority.root({ name: real.subject }))).toMatchObject(unverified);
    expect(await world.describe({ subject: unrecorded.subject, keyHash: real.keyHash })).toMatchObject(unverified);
    expect(await world.describe(unrecorded)).toMatchObject({ ...unverified, publicKey: unrecorded.key.publicKey });
    const keyless = { name: real.subject, keyHash: null, publicKey: null };
    expect(await describeIssuer(world.database, keyless)).toMatchObject({ ...unverified, publicKey: null });
  });

  test("the operator's names reach other processes, outrank the reports, and can be cleared", async (context) => {
    const world = await newCcadbWorld(context, engine);
    const [plain, label, forged, big] = [newCa('Alder'), newCa('Cloudy'), newCa('Cloudy'), newCa('R3')];
    await world.storeNames(`
      authorities:
        - {name: Alder, owners: [Alder Trust Ltd], caa_domains: [Alder.Test], problem_reporting: Call Ann}
        - {name: LE, owners: Internet Security Research Group}
      white_labels:
        - {name: Cloudy, operator: alder trust, organization: cloudy, website: cloudy.example, caa_domains: cloudy.example}`);
    await world.load(
      pems(plain, label, forged, big),
      [
        record(plain, 'Alder Trust'),
        record(label, 'Alder Trust'),
        record(forged, 'Birch'),
        record(big, 'Internet Security Research Group'),
      ],
      [information('Alder Trust', 'alder.example')],
    );
    const other = world.open();
    const alder = { operator: { name: 'Alder', website: 'https://alder.example/' }, problemReporting: 'Call Ann' };
    const cloudy = { friendlyName: 'Cloudy', website: 'https://cloudy.example/', caaDomains: ['cloudy.example'] };
    expect(await world.describe(plain, other)).toMatchObject({ ...alder, caaDomains: ['alder.test'] });
    expect(await world.describe(label, other)).toMatchObject({ ...alder, ...cloudy });
    expect(await world.nameOf(forged, other)).toBe('Birch');
    expect(await world.describe(big, other)).toMatchObject({ friendlyName: 'LE', caaDomains: ['letsencrypt.org'] });

    await expect(world.storeNames('authorities: 3')).rejects.toThrow();
    expect(await world.nameOf(label, other)).toBe('Cloudy');
    await storeCaNames(world.database, undefined);
    expect([await world.nameOf(label, other), await world.nameOf(big, other)]).toEqual([
      'Alder Trust',
      "Let's Encrypt",
    ]);
  });
});

test('curated names can join owners, whose words then add up, and can part them', async (context) => {
  const world = await newCcadbWorld(context);
  const owners = ['Alder', 'Birch', 'Amazon', 'Amazon Trust Services'];
  const cas = owners.map((owner) => newCa(owner));
  const listings = [information('Alder', 'alder.example'), information('Birch', 'birch.example')];
  await world.load(
    pems(...cas),
    cas.map((ca, i) => record(ca, owners[i]!)),
    listings,
  );
  const authorities = [
    { name: 'Forest', owners: ['Alder', 'Birch'] },
    { name: 'Shop', owners: ['Amazon'] },
    { name: 'ATS', owners: ['Amazon Trust Services'] },
  ];
  await world.storeNames(JSON.stringify({ authorities }));
  expect(await Promise.all(cas.map((ca) => world.nameOf(ca)))).toEqual(['Forest', 'Forest', 'Shop', 'ATS']);
  expect(await world.describe(cas[0]!)).toMatchObject({
    caaDomains: ['alder.example', 'birch.example'],
    problemReporting: 'revoke@alder.example\n\nrevoke@birch.example',
  });
});

test.for<[string, string | Buffer, RegExp]>([
  ['a list', '- name: A', /the file must be a mapping/],
  ['bad YAML', 'authorities: [', /line 1/],
  ['a mistyped key', 'authorities: [{name: A, ownrs: B}]', /entry 1 of authorities .*did you mean "owners"/],
  ['no name', 'authorities: [{owners: B}]', /needs a "name"/],
  ['no owners', 'authorities: [{name: A}]', /needs "owners"/],
  ['a script', 'authorities: [{name: A, owners: B, website: "javascript:x"}]', /not an http or https URL/],
  ['a wildcard', 'authorities: [{name: A, owners: B, caa_domains: "*.a.example"}]', /not a domain name/],
  ['a shared owner', 'authorities: [{name: A, owners: B}, {name: C, owners: b Inc.}]', /under both "A" and "C"/],
  ['a repeated name', 'authorities: [{name: A, owners: B}, {name: A, owners: C}]', /two authorities/],
  ['a label by name alone', 'white_labels: [{name: A, organization: A}]', /needs "operator"/],
  ['a label for everything', 'white_labels: [{name: A, operator: B}]', /every issuer of B/],
  ['a code page', Buffer.from('\nauthorities: [{name: Köln, owners: B}]', 'latin1'), /line 2 is not UTF-8/],
])('a names file with %s is refused', async ([, text, reason], context) => {
  const world = await newCcadbWorld(context);
  const error = await world.storeNames(text).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'bad_setting', message: expect.stringMatching(reason) });
  expect(error.message).toContain('names.yaml: ');
});

const REVOKED = { 'Revocation Status': 'Parent Cert Revoked' };
const UNTRUSTED = { 'Mozilla Status': 'Not Trusted' };
test.for<[string, Row, Row]>([
  ['unrevoked over revoked', UNTRUSTED, { ...REVOKED, ...runBy('Wrong') }],
  ['a root over its cross-signer', { 'Certificate Record Type': 'Root Certificate', ...UNTRUSTED }, {}],
  ['trusted over untrusted', {}, { ...UNTRUSTED, ...runBy('Wrong') }],
  ['a subordinate owner over a cross-signer', { 'CA Owner': 'Wrong', ...runBy('Right') }, {}],
])('rows that disagree: %s', async ([, right, wrong], context) => {
  const world = await newCcadbWorld(context);
  const later = newCa('Any');
  const sooner = crossSign(later, Date.UTC(2031, 0));
  await world.load(pems(later, sooner), [record(later, 'Wrong', wrong), record(sooner, 'Right', right)]);
  expect(await world.nameOf(later)).toBe('Right');
});

test("a subordinate owner that is only the name of the owner's certificate is ignored", async (context) => {
  const world = await newCcadbWorld(context);
  const [own, other] = [newCa('Own'), newCa('Other')];
  await world.load(pems(own, other), [
    record(own, 'Alder Services', { ...runBy('Alder Root 1'), 'Parent Certificate Name': 'Alder Root 1' }),
    record(other, 'Alder Services', { ...runBy('Birch'), 'Certificate Name': 'Birch' }),
  ]);
  expect([await world.nameOf(own), await world.nameOf(other)]).toEqual(['Alder Services', 'Birch']);
});

test('a blank subordinate owner is inherited only from a parent whose audits cover it', async (context) => {
  const world = await newCcadbWorld(context);
  const [parent, covered, apart, circular] = [newCa('P'), newCa('C'), newCa('A'), newCa('L')];
  const under = (ca: TestAuthority, same: string) => ({
    'Parent SHA-256 Fingerprint': fingerprint(ca),
    'Audits Same as Parent': same,
  });
  await world.load(pems(parent, covered, apart, circular), [
    record(parent, 'Alder', runBy('Birch')),
    record(covered, 'Alder', under(parent, 'true')),
    record(apart, 'Alder', under(parent, 'false')),
    record(circular, 'Alder', under(circular, 'true')),
  ]);
  const names = await Promise.all([covered, apart, circular].map((ca) => world.nameOf(ca)));
  expect(names).toEqual(['Birch', 'Alder', 'Alder']);
});

test("a certificate's own CAA row outranks its owner's, but a cross-signer's does not count", async (context) => {
  const world = await newCcadbWorld(context);
  const [listed, unlisted, copied] = [newCa('Listed'), newCa('Unlisted'), newCa('Copied')];
  const copy = Buffer.from(newCa('Copy').certificate);
  const ownId = copy.indexOf(subjectKeyIdentifier(copied.keyId).subarray(0, -20));
  subjectKeyIdentifier(copied.keyId).copy(copy, ownId);
  const row = (ca: TestAuthority, domains: string) => ({
    Subject: '',
    'Intermediate Certificate': 'Issuing CA',
    'Subject Key Identifier (Hex)': ca.keyId.toString('hex').toUpperCase(),
    'Recognized CAA Domains': domains,
  });
  await world.load(
    pems(listed, unlisted, copied, { certificate: copy } as TestAuthority),
    [listed, unlisted, copied].map((ca) => record(ca, 'Alder')),
    [row(listed, 'New.example; alder.example.'), row(listed, 'signer.example'), row(copied, 'thief.example')],
    [information('Alder', 'alder.example')],
  );
  const domains = await Promise.all(
    [listed, unlisted, copied].map(async (ca) => (await world.describe(ca)).caaDomains),
  );
  expect(domains).toEqual([['new.example', 'alder.example'], ['alder.example'], ['alder.example']]);
});

test('a row about an intermediate that is named after another CA speaks only for that intermediate', async (context) => {
  const world = await newCcadbWorld(context);
  const [real, namesake] = [newCa('Alder'), newCa('Birch', 'Alder')];
  const place = { 'Certificate Name': 'Alder', 'Parent Certificate Name': 'Birch "Root"' };
  const { problems } = await world.load(
    pems(real, namesake),
    [record(real, 'Alder'), record(namesake, 'Birch', place)],
    [information('Alder', 'alder.example')],
    `"Problem Reporting Mechanism","CA Owner / Intermediate Certificate Name","Parent Name",
"Mail ca[at]alder[dot]example\r\n or call","ALDER, Inc.",""
"Write to Birch","Alder","Birch Root"
`,
  );
  expect(problems).toEqual([]);
  expect((await world.describe(real)).problemReporting).toBe('Mail ca@alder.example\nor call');
  expect((await world.describe(namesake)).problemReporting).toBe('Write to Birch');
});

const isOneCompany = (...names: string[]) => new Set(ownerKeys(names).values()).size === 1;

test.for([
  ['DigiCert', 'Digicert', 'DigiCert, Inc.', 'DIGICERT INCORPORATED'],
  ['Internet Security Research Group', 'Internet Security Research Group (ISRG)'],
  ['Google Trust Services LLC (GTS)', 'Google Trust Services L.L.C.', 'Google Trust Services'],
  ['Telia Company (formerly TeliaSonera)', 'Telia Company'],
  ['DigitalSign -Certificadora Digital, S.A.', 'DigitalSign – Certificadora Digital, SA'],
  ['Certicámara', 'Certicamara S.A'],
  ['GlobalSign', 'GlobalSign nv-sa'],
])('%s is one company however it is spelt', (names) => {
  expect(isOneCompany(...names)).toBe(true);
});

test.for([
  ['DigiCert', 'Pos Digicert Sdn. Bhd (Malaysia)'],
  ['SSL.com', 'SSLCOM GROUP LTD'],
  ['Acme Inc.', 'Acme GmbH'],
  ['Government of Spain (Police)', 'Government of Spain (FNMT)'],
  ['沃通', '天威'],
  ['???', '!!!'],
])('%s is not %s', (names) => {
  expect(isOneCompany(...names)).toBe(false);
});

test('a bare name joins neither of two companies that differ in legal form', () => {
  expect(new Set(ownerKeys(['Acme', 'Acme Inc.', 'Acme GmbH']).values()).size).toBe(3);
});

test('an unverified name cannot hide its mark', () => {
  const nameOf = (name: Buffer) => unknownIssuer({ name, keyHash: null, publicKey: null }).friendlyName;
  expect(nameOf(distinguishedName({ O: '\r\u202eDigi\0Cert' }))).toBe('Unverified: DigiCert');
  expect(nameOf(distinguishedName({ O: ' ', CN: 'R3' }))).toBe('Unverified: R3');
  expect(nameOf(distinguishedName({}))).toBe('Unverified: no name');
});
