import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { approverAddresses } from '../../src/certs/approval-rules.js';
import { newCa, requireTerms } from '../../src/certs/ca-config.js';
import { readCaConfig } from '../../src/certs/ca-file.js';
import { checkCsr } from '../../src/certs/csr-rules.js';
import { areSameNames, bare, defaultSan, planNames } from '../../src/certs/names.js';
import { hasCode } from '../../src/core/errors.js';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { csrOf, NAMES } from './kit.js';

const wish = (cn: string, inCsr: string[], sans: string[] | null) => ({
  cn,
  csr_names: JSON.stringify([cn, ...inCsr]),
  sans: sans && JSON.stringify(sans.map((name) => ({ name, method: 'dns', email: null }))),
  approval_method: 'dns' as const,
  approver_email: null,
});

describe('names', () => {
  test.for([
    ['www.example.com', 'example.com'],
    ['*.example.com', 'example.com'],
    ['a.example.com', 'www.a.example.com'],
    ['www.co.uk', undefined],
    [`${'a.'.repeat(121)}example.com`, undefined],
  ])('the default SAN of %s', ([cn, san]) => expect(defaultSan(cn!)).toBe(san));

  test('approvers are at the name and above it, but not above the registered domain', () => {
    const domains = (name: string) => [...new Set(approverAddresses(name).map((it) => it.split('@')[1]))];
    expect(domains('*.a.example.co.uk')).toEqual(['example.co.uk', 'a.example.co.uk']);
    expect(domains('me.github.io')).toEqual(['me.github.io']);
  });

  test('every name that was asked for is ordered, refused or noted, and an ACME CA gets the names of the CSR', () => {
    const some = fc.subarray(['www.example.com', 'a.example.com', '*.example.com']);
    const property = fc.property(some, fc.option(some), fc.boolean(), (inCsr, sans, fromOrder) => {
      const { names, notice, conflict } = planNames(wish('example.com', inCsr, sans), fromOrder);
      if (conflict) return void expect([fromOrder, sans === null]).toEqual([false, false]);
      expect(fromOrder || areSameNames(bare(names), ['example.com', ...inCsr])).toBe(true);
      expect(bare(names)).toEqual(expect.arrayContaining(sans ?? inCsr));
      for (const name of [...inCsr, ...(sans ?? ['www.example.com'])]) {
        if (!bare(names).includes(name)) expect(notice).toContain(name);
      }
    });
    fc.assert(property, { numRuns: 300 });
  });

  test('the openssl command in a refusal makes a CSR that is taken', (context) => {
    needProgram(context, 'openssl');
    const cwd = scratchFolder();
    const { conflict } = planNames(wish('*.example.com', [], ['example.com']), false);
    execFileSync('sh', ['-c', /openssl .*/.exec(conflict!)![0]], { cwd, stdio: 'pipe' });
    const csr = checkCsr(readFileSync(join(cwd, '_.example.com.csr'), 'utf8'), '*.example.com');
    expect(csr.names).toEqual(['*.example.com', 'example.com']);
  });
});

describe('CSRs', () => {
  const P256 = '-newkey ec -pkeyopt ec_paramgen_curve:P-256';
  test.for([
    ['-newkey ec -pkeyopt ec_paramgen_curve:P-384 -subj /C=US/CN=Example.COM', undefined],
    [`${P256} -subj /O=Shop -addext subjectAltName=DNS:example.com`, undefined],
    ['-newkey ec -pkeyopt ec_paramgen_curve:P-521 -subj /CN=example.com', /P-256 or P-384/],
    ['-newkey ed25519 -subj /CN=example.com', /must be RSA, or ECDSA/],
    [`${P256} -sha1 -subj /CN=example.com`, /-sha256/],
    [`${P256} -subj /O=Shop`, /has no name/],
    [`${P256} -subj /CN=example.com.`, /must spell "example.com." as example.com/],
    [`${P256} -subj /CN=example.com -addext subjectAltName=IP:192.0.2.1`, /another kind: IP address/],
  ] as const)('openssl req %s', ([flags, fault], context) => {
    const words = ['req', '-new', '-nodes', '-keyout', 'key', ...flags.split(' ')];
    const text = execFileSync(needProgram(context, 'openssl'), words, { cwd: scratchFolder(), stdio: 'pipe' });
    const check = () => checkCsr(text.toString(), 'example.com').names;
    if (fault) expect(check).toThrow(fault);
    else expect(check()).toEqual(['example.com']);
  });

  test('a damaged one is refused by its field, or else is unchanged in what it asks for', () => {
    const good = csrOf(NAMES);
    const property = fc.property(fc.nat(good.length), fc.nat(4), fc.string({ maxLength: 4 }), (at, cut, added) => {
      try {
        expect(checkCsr(good.slice(0, at) + added + good.slice(at + cut), 'example.com').names).toEqual(NAMES);
      } catch (error) {
        expect(error).toMatchObject({ code: 'bad_csr', field: 'csr' });
      }
    });
    fc.assert(property, { numRuns: 300 });
  });
});

describe('CA settings', () => {
  const KEY = 'c2VjcmV0LXNlY3JldC1zZWNyZXQ';
  const read = (yaml: string | Buffer | undefined, chosen: string[] = [], termsAccepted = false) => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'root.pem'), encodePem('CERTIFICATE', root));
    writeFileSync(join(folder, 'cas.yaml'), yaml ?? '');
    return readCaConfig({ file: yaml === undefined ? undefined : join(folder, 'cas.yaml'), chosen, termsAccepted });
  };
  const root = TestAuthority.root().certificate;

  test("Let's Encrypt is the default, once its terms are accepted", async () => {
    const [ca] = (await read(undefined)).requireCasOf('dv');
    expect(ca.directory).toBe('https://acme-v02.api.letsencrypt.org/directory');
    expect(() => requireTerms(ca)).toThrow(/read https:\/\/letsencrypt.org\/repository\/ .* --acme-accept-terms/);
    expect((await read(undefined, [], true)).requireCasOf('dv')[0].termsAccepted).toBe(true);
    const sandbox = newCa('sandbox', 'http://127.0.0.1:1/dir');
    expect((await readCaConfig({ chosen: [], termsAccepted: false, sandbox })).casOf('dv')).toEqual([sandbox]);
  });

  test('the example in the manual is read, however it was saved', async () => {
    const manual = readFileSync(join(import.meta.dirname, '../../docs/cas.md'), 'utf8');
    const yaml = /```yaml\n(.*?)```/s.exec(manual)![1]!.replaceAll('corp-root.pem', 'root.pem');
    for (const saved of [yaml, Buffer.from(`\ufeff${yaml.replaceAll('\n', '\r\n')}`, 'utf16le')]) {
      const config = await read(saved);
      expect(config.types.map((type) => config.requireCasOf(type))).toMatchObject([
        [{ name: 'letsencrypt' }, { name: 'backup', binding: { keyId: expect.any(String) } }],
        [{ profile: 'shortlived', directory: expect.stringContaining('letsencrypt.org') }],
        [{ challenges: false, roots: [{ der: root }], tlsRoots: [{ der: root }] }],
      ]);
    }
  });

  test('a lone CA in the file serves dv, unless a flag names others', async () => {
    const names = async (...chosen: string[]) =>
      (await read('cas: {own: {directory: "https://ca.test/dir"}}', chosen)).requireCasOf('dv').map(({ name }) => name);
    expect(await names()).toEqual(['own']);
    expect(await names('https://other.test/acme/directory', 'Own')).toEqual(['other.test/acme', 'own']);
    // Accounts are shown the name.
    const secret = await names('https://ca.test/acme/A1b2C3d4E5f6G7h8I9', 'https://ca.test/acme/A1b2C3d4E5f6G7h8I0');
    expect(new Set(secret).size).toBe(2);
    for (const name of secret) expect(name).toMatch(/^ca\.test\/acme\/[\da-f]{8}$/);
    await expect(names('letsencrpyt')).rejects.toThrow(/--acme-ca: .*did you mean "letsencrypt"/);
  });

  const A = 'directory: "https://a.test/d"';
  test.for([
    ['# nothing', /describes no CA/],
    ['ca: {}', /did you mean "cas"/],
    ['cas: [a]', /name: value/],
    ['cas: {a: {}}', /URL of its ACME directory/],
    ['cas: {a: {directory: "http://a.test/d"}}', /must use HTTPS/],
    [`cas: {a: {${A}, eab_hmac_key: ${KEY}}}`, /both eab_key_id and eab_hmac_key/],
    [`cas: {a: {${A}, eab_hmac_key:${KEY}}}`, /no setting "eab_hmac_key…"/],
    [`cas: {a: {${A}, eab_key_id: k, eab_hmac_key: ${KEY}!}}`, /base64url/],
    [`cas: {a: {${A}, challenges: flase}}`, /true or false/],
    [`cas: {a: {${A}, root: cas.yaml}}`, /root: this is not a certificate/],
    [`cas: {a: {${A}}, b: {${A}}}`, /say which CA issues the default type/],
    [`cas: {a: {${A}}, b: {${A}, eab_key_id: k, eab_hmac_key: ${KEY}}}`, /the same eab_key_id/],
    ['types: {dv: [letsencrypt, nobody]}', /the type dv in .*no CA "nobody"/],
    ['types: {dv: []}', /name a CA/],
  ] as const)('%s is refused, without showing a secret', async ([yaml, message]) => {
    const error = await read(yaml).catch((it) => it);
    expect(error).toMatchObject({ code: 'bad_setting', message: expect.stringMatching(message) });
    expect(error.message).not.toContain(KEY);
  });

  test('any document is read or refused', async () => {
    const word = fc.constantFrom(
      'cas',
      'types',
      'dv',
      'directory',
      'root',
      'caa_domains',
      'letsencrypt',
      '__proto__',
      '',
    );
    const { node } = fc.letrec((tie) => ({
      node: fc.oneof({ maxDepth: 4 }, word, fc.array(tie('node'), { maxLength: 2 }), fc.dictionary(word, tie('node'))),
    }));
    const isHandled = (yaml: string) =>
      read(yaml).then(
        ({ types }) => types.includes('dv'),
        (error) => hasCode(error, 'bad_setting'),
      );
    await fc.assert(fc.asyncProperty(node, (document) => isHandled(JSON.stringify(document))));
  });
});
