import { execFileSync, spawnSync } from 'node:child_process';
import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, type TestContext, test } from 'vitest';
import { csrDigest, csrPem, EXTENSION_REQUEST, parseCsr, readCsr } from '../../src/pki/csr.js';
import { createCsr } from '../../src/pki/csr-writer.js';
import { Tag } from '../../src/pki/der.js';
import { bitString, element, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { formatName } from '../../src/pki/distinguished-name.js';
import { encodePem } from '../../src/pki/pem.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { attempt, bmpString, certificate, cn, dns, failure, KEY, mutantsOf, name, san } from './kit.js';

const KEYS = {
  RSA: generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey,
  'P-256': generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey,
  'P-384': generateKeyPairSync('ec', { namedCurve: 'P-384' }).privateKey,
  'P-521': generateKeyPairSync('ec', { namedCurve: 'P-521' }).privateKey,
};
const TYPES = Object.keys(KEYS) as (keyof typeof KEYS)[];
const privateKey = KEYS['P-256'];
const sample = createCsr({ privateKey, names: ['example.com', '*.example.com'] });

function opensslRequest(context: TestContext, type: keyof typeof KEYS, ...options: string[]) {
  const file = join(scratchFolder(), 'key.pem');
  writeFileSync(file, KEYS[type].export({ type: 'pkcs8', format: 'pem' }));
  return execFileSync(needProgram(context, 'openssl'), ['req', '-new', '-key', file, ...options]);
}

test.for(TYPES)("reads OpenSSL's request for a key of %s", (type, context) => {
  const extensions = [
    'keyUsage=digitalSignature',
    'subjectAltName=DNS:WWW.example.com,DNS:example.com,IP:192.0.2.1,email:a@example.com',
  ];
  const options = [
    '-subj',
    '/C=DE/O=Müller/CN=Example.com',
    '-utf8',
    '-text',
    ...extensions.flatMap((text) => ['-addext', text]),
  ];
  const csr = readCsr(opensslRequest(context, type, ...options));
  expect(csr).toMatchObject({
    commonName: 'Example.com',
    altNames: ['www.example.com', 'example.com'],
    names: ['example.com', 'www.example.com'],
    otherNameKinds: ['IP address', 'e-mail address'],
    publicKey: createPublicKey(KEYS[type]).export({ type: 'spki', format: 'der' }),
  });
  expect(formatName(csr.subject)).toBe('C=DE, O=Müller, CN=Example.com');
});

test.for([
  ['sha256', '-outform', 'DER'],
  ['sha256', '-newhdr'],
  ['sha1', '-sha1'],
  ['sha384', '-sha384', '-sigopt', 'rsa_padding_mode:pss'],
])("reads OpenSSL's request with a common name alone: %s %s", ([digest, ...options], context) => {
  const csr = readCsr(opensslRequest(context, 'RSA', '-subj', '/CN=example.com', ...options));
  expect([csr.names, csr.altNames, csrDigest(csr)]).toEqual([['example.com'], [], digest]);
});

test.for(TYPES)('OpenSSL verifies a request for a key of %s', (type, context) => {
  const subject = { O: 'Müller, Inc.', ST: '', C: 'de' };
  const input = csrPem(createCsr({ privateKey: KEYS[type], names: ['Bücher.example.', '*.example.com'], subject }));
  const options = ['req', '-verify', '-noout', '-text', '-nameopt', 'utf8,sep_semi_plus_space'];
  const { stdout, stderr } = spawnSync(needProgram(context, 'openssl'), options, { input, encoding: 'utf8' });
  expect(stdout + stderr).toContain('verify OK');
  expect(stdout).toContain('Subject: C=DE; O=Müller, Inc.; CN=xn--bcher-kva.example\n');
  expect(stdout).toContain('DNS:xn--bcher-kva.example, DNS:*.example.com\n');
});

test('a name too long for a common name is only an alternative name', () => {
  const names = [`${'a'.repeat(60)}.example`];
  expect(createCsr({ privateKey, names })).toMatchObject({ commonName: undefined, names });
  expect(() => createCsr({ privateKey, names, altNames: false })).toThrow('CN is longer than 64 characters');
});

test('refuses to write what no CA takes', () => {
  const names = ['example.com'];
  expect(() => createCsr({ privateKey, names: [] })).toThrow('at least one name');
  expect(() => createCsr({ privateKey, names: ['a b'] })).toThrow(failure('bad_domain'));
  expect(() => createCsr({ privateKey, names, subject: { C: 'Germany' } })).toThrow('two letters');
  expect(() => createCsr({ privateKey, names, subject: { O: 'a\nb' } })).toThrow('control character');
  const pairs = [
    generateKeyPairSync('ed25519'),
    generateKeyPairSync('ec', { namedCurve: 'secp256k1' }),
    generateKeyPairSync('rsa-pss', { modulusLength: 1024 }),
  ];
  for (const pair of pairs) expect(() => createCsr({ ...pair, names })).toThrow(failure('unsupported_algorithm'));
});

test('reads a request however it was saved or pasted', () => {
  const pem = csrPem(sample);
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const forms = [
    pem.replaceAll('\n', '\r\n'),
    pem.replaceAll('\n', ' '),
    JSON.stringify(pem),
    Buffer.from(`\ufeff${pem}`, 'utf16le'),
    sample.der.toString('base64'),
    `${key}${pem}`,
    pem + pem,
  ];
  for (const form of forms) expect(readCsr(form).der).toEqual(sample.der);
});

test('names the wrong kind of file', () => {
  expect(() => readCsr(encodePem('CERTIFICATE', certificate()))).toThrow('this is a certificate, not a CSR');
  expect(() => readCsr(privateKey.export({ type: 'sec1', format: 'pem' }))).toThrow('this is a private key, not a CSR');
  expect(() => readCsr('')).toThrow('this is empty');
  expect(() => readCsr(csrPem(sample) + csrPem(createCsr({ privateKey, names: ['b.example'] })))).toThrow('2 CSRs');
});

test('refuses a request whose name was edited', () => {
  const edited = Buffer.from(sample.der.toString('latin1').replace('*.example', 'a.example'), 'latin1');
  expect(parseCsr(edited).altNames).toContain('a.example.com');
  expect(() => readCsr(edited)).toThrow(failure('csr_bad_signature'));
});

test('refuses names that could be read in two ways', () => {
  const asking = (...extensions: Buffer[]) =>
    sequence(oid(EXTENSION_REQUEST), element(Tag.set, sequence(...extensions)));
  const parse = (subject: Buffer, ...attributes: Buffer[]) =>
    parseCsr(
      sequence(
        sequence(unsigned(0), subject, KEY, element(0xa0, ...attributes)),
        sample.signatureAlgorithm,
        bitString(Buffer.of(1)),
      ),
    );
  const [a, b] = [san(dns('a.example')), san(dns('b.example'))];
  expect(parse(name(cn(bmpString('C.example'))), asking(a)).names).toEqual(['c.example', 'a.example']);
  expect(parse(name(cn('\u212a.example'))).names).not.toContain('k.example');
  expect(() => parse(name(cn('a.example'), cn('b.example')))).toThrow('more than one common name');
  expect(() => parse(name(), asking(a, b))).toThrow('more than one subjectAltName');
  expect(() => parse(name(), asking(a), asking(b))).toThrow('more than one list');
});

test('what is written is read back', () => {
  fc.assert(
    fc.property(fc.uniqueArray(fc.domain(), { minLength: 1, maxLength: 100 }), (names) => {
      expect(readCsr(csrPem(createCsr({ privateKey, names })))).toMatchObject({ names, altNames: names });
    }),
    { numRuns: 50 },
  );
});

test('damage is refused with a code, or leaves what was signed as it was', () => {
  fc.assert(
    fc.property(mutantsOf(sample.der), (bytes) => {
      const result = attempt(() => readCsr(bytes));
      if (!(result instanceof Error)) expect(result.tbs).toEqual(sample.tbs);
    }),
    { numRuns: 1000 },
  );
});
