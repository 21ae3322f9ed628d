import { createCipheriv, pbkdf2Sync, scryptSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  CertwrightError,
  decodeAll,
  decodeAllAsync,
  decodeChain,
  decodeTrustStore,
  encode,
  encodeAll,
} from '../../src/exports/pkcs12.js';
import { DerReader } from '../../src/pki/der.js';
import { element, NULL, octetString, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { md2 } from '../../src/pki/pkcs12/md2.js';
import { utf16be } from '../../src/pki/pkcs12/password.js';
import { rc2Cbc } from '../../src/pki/pkcs12/rc2.js';
import { Id } from '../../src/pki/pkcs12/syntax.js';
import {
  ca,
  certificateBag,
  ders,
  expectSite,
  failure,
  pbeId,
  pbes2Id,
  pbkdf2Id,
  pem,
  pfxOf,
  pfxOfSafes,
  pkcs8,
  SALT,
  scryptId,
  shroudedBag,
  site,
  typed,
} from './kit.js';

const quick = (profile: 'modern2026' | 'legacy-rc2' | 'passwordless', password = 'x') =>
  encode(site.key, site.certificate, ca.chain, password, { profile, iterations: 2 });
const macData = (algorithm: Buffer, size: number, iterations = 1) =>
  sequence(sequence(algorithm, octetString(Buffer.alloc(size))), octetString(SALT), unsigned(iterations));
const pbmac1 = (derivation: Buffer, size = 32) =>
  macData(sequence(oid(Id.pbmac1), sequence(derivation, sequence(oid(Id.hmacSha256), NULL))), size);
const withKey = (algorithm: Buffer, data?: Buffer) => pfxOf([shroudedBag(algorithm, data)]);
const nested = (depth: number): Buffer =>
  depth ? typed(Id.safeContentsBag, sequence(nested(depth - 1))) : certificateBag(site.certificate);
const withoutMac = (file: Buffer) => {
  const fields = new DerReader(file).enter();
  return sequence(fields.encoding(), fields.encoding());
};
const expectKey = (file: Buffer, password: string) =>
  expect(decodeAll(file, password).keys[0]!.privateKey.equals(site.key)).toBe(true);

const hugeDsa = sequence(unsigned(0), sequence(oid('1.2.840.10040.4.1'), NULL), octetString(Buffer.alloc(16_000)));
const heavyBags = Array(1000).fill(shroudedBag(pbeId(Id.tripleDesPbe, 1_000_000)));

// Were any work done first, these would give another error, or none within the test's time.
test.each([
  ['maxIterations', pfxOf([], macData(sequence(oid(Id.sha256)), 32, 2 ** 31))],
  ['maxIterations', pfxOf([], pbmac1(pbkdf2Id(2 ** 30, 32)))],
  ['maxIterations', withKey(pbeId(Id.tripleDesPbe, 10n ** 40n))],
  ['maxIterations', withKey(pbeId('1.2.840.113549.1.5.3', 2_000_001))],
  ['maxIterations', withKey(pbes2Id(pbkdf2Id(2 ** 30)))],
  ['maxTotalIterations', pfxOf(heavyBags, macData(sequence(oid(Id.sha1)), 20))],
  ['maxTotalIterations', withKey(pbes2Id(scryptId(2 ** 14, 8, 10_000)))],
  ['maxTotalIterations', pfxOf(Array(8000).fill(typed(Id.keyBag, sequence())))],
  ['maxTotalIterations', pfxOf([typed(Id.keyBag, hugeDsa)])],
  ['maxScryptBytes', withKey(pbes2Id(scryptId(2 ** 30, 8, 1)))],
  ['maxScryptBytes', withKey(pbes2Id(scryptId(2, 8, 2 ** 20)))],
  ['maxItems', pfxOf(Array(20_000).fill(typed(Id.secretBag, NULL)))],
  ['maxDepth', pfxOf([nested(9)])],
  ['maxBytes', Buffer.alloc(5 * 2 ** 20)],
])('file %# is over %s', (field, file) => {
  expect(() => decodeAll(file, 'x')).toThrow(expect.objectContaining({ code: 'pkcs12_over_limit', field }));
});

test('limits can be raised and lowered, and count second attempts', () => {
  expect(decodeAll(pfxOf([nested(9)]), '', { limits: { maxDepth: Infinity } }).certificates).toHaveLength(1);
  expect(() => decodeAll(quick('legacy-rc2'), 'x', { limits: { maxIterations: 1 } })).toThrow(/limit of 1 /);
  const file = pfxOf([], macData(sequence(oid(Id.sha1)), 20, 10));
  expect(() => decodeAll(file, 'x', { limits: { maxTotalIterations: 10 } })).toThrow(/password is incorrect/);
  expect(() => decodeAll(file, 'é', { limits: { maxTotalIterations: 10 } })).toThrow(/total work/);
});

test.each([
  ['pkcs12_malformed', /between 20 and 64/, pfxOf([], pbmac1(pbkdf2Id(1, 1)))],
  ['pkcs12_malformed', /states no key length/, pfxOf([], pbmac1(pbkdf2Id(1)))],
  ['pkcs12_malformed', /MAC has 0 bytes/, pfxOf([], pbmac1(pbkdf2Id(1, 32), 0))],
  ['pkcs12_malformed', /not positive/, withKey(pbeId(Id.tripleDesPbe, 0))],
  ['pkcs12_malformed', /IV of 16 bytes/, withKey(pbes2Id(pbkdf2Id(1), sequence(oid(Id.aes256Cbc), octetString(SALT))))],
  ['pkcs12_malformed', /key of 32 bytes/, withKey(pbes2Id(pbkdf2Id(1, 5)))],
  ['pkcs12_malformed', /cost for scrypt/, withKey(pbes2Id(scryptId(3, 1, 1)))],
  ['pkcs12_malformed', /runs past the end/, quick('legacy-rc2').subarray(0, 500)],
  [
    'pkcs12_malformed',
    /too many pieces/,
    sequence(unsigned(3), typed(Id.data, element(0x24, Buffer.alloc(2 ** 20, '0400', 'hex')))),
  ],
  ['pkcs12_malformed', /nest more than/, Buffer.alloc(100_000, '3080', 'hex')],
  ['pkcs12_malformed', /certificate/, pfxOf([certificateBag(NULL)])],
  ['pkcs12_unsupported', /scheme 1.2.3/, withKey(pbeId('1.2.3', 1))],
  ['pkcs12_unsupported', /seed-cbc, which/, withKey(pbes2Id(pbkdf2Id(1), sequence(oid('1.2.410.200004.1.4'))))],
  ['pkcs12_unsupported', /public key/, pfxOfSafes([typed(Id.envelopedData, NULL)])],
  [
    'pkcs12_unsupported',
    /key of the type 1.2.3/,
    pfxOf([typed(Id.keyBag, sequence(unsigned(0), sequence(oid('1.2.3')), octetString(SALT)))]),
  ],
  ['wrong_file_kind', /is a certificate/, Buffer.from(pem(site.certificate))],
  ['wrong_file_kind', /is a private key/, pkcs8(site.key)],
  ['wrong_file_kind', /JKS/, Buffer.from('feedfeed00000002', 'hex')],
  ['wrong_file_kind', /empty/, Buffer.alloc(0)],
])('%s: %s', (code, message, file) => {
  expect(() => decodeAll(file, 'x')).toThrow(failure(code, message));
});

test('a wrong password is told from a failed decryption', () => {
  const stripped = withoutMac(quick('legacy-rc2'));
  expectSite(decodeChain(stripped, 'x'));
  expect(() => decodeAll(stripped, 'y')).toThrow(failure('pkcs12_incorrect_password'));
  expect(() => decodeAll(stripped, 'x', { requireMac: true })).toThrow(failure('pkcs12_malformed', /no MAC/));
  const damaged = Buffer.from(stripped);
  damaged.fill(0, damaged.lastIndexOf(oid(Id.localKeyId)) - 30, damaged.lastIndexOf(oid(Id.localKeyId)) - 4);
  expect(() => decodeAll(damaged, 'x')).toThrow(failure('pkcs12_decryption_failed'));
});

test('a file may be base64, PEM, or followed by other bytes', () => {
  const file = quick('modern2026');
  for (const form of [file.toString('base64'), encodePem('PKCS12', file), Buffer.concat([file, SALT])]) {
    expectSite(decodeChain(Buffer.from(form), 'x'));
  }
});

test.each([
  ['aes-128-gcm', 6, 16],
  ['aes-256-ccm', 47, 12],
  ['id-aes256-wrap-pad', 48, 0],
])('PBES2 with %s and scrypt', async (name, arc, authTagLength) => {
  const iv = authTagLength ? Buffer.alloc(12, 1) : Buffer.from('a65959a6', 'hex');
  const key = scryptSync('x', SALT, name.includes('128') ? 16 : 32, { N: 16, r: 8, p: 2 });
  const cipher = createCipheriv(name as 'aes-128-gcm', key, iv, authTagLength ? { authTagLength } : {});
  const data = Buffer.concat([
    cipher.update(pkcs8(site.key)),
    cipher.final(),
    ...(authTagLength ? [cipher.getAuthTag()] : []),
  ]);
  const parameters = authTagLength ? sequence(octetString(iv), unsigned(authTagLength)) : NULL;
  const file = withKey(pbes2Id(scryptId(16, 8, 2), sequence(oid(`2.16.840.1.101.3.4.1.${arc}`), parameters)), data);
  expectKey(file, 'x');
  await expect(decodeAllAsync(file, 'y')).rejects.toThrow(failure('pkcs12_incorrect_password'));
});

test('PBES1 with MD2', () => {
  const derived = md2(md2(Buffer.concat([Buffer.from('x'), SALT])));
  const plain = pkcs8(site.key);
  const padding = 8 - (plain.length % 8);
  const encrypt = rc2Cbc(derived.subarray(0, 8), 64, derived.subarray(8), true);
  expectKey(
    withKey(pbeId('1.2.840.113549.1.5.4', 2), encrypt(Buffer.concat([plain, Buffer.alloc(padding, padding)]))),
    'x',
  );
});

test("old producers' spellings of a password are tried", () => {
  // OpenSSL 1.0.2 took each byte of UTF-8 for a character.
  expectSite(decodeChain(quick('legacy-rc2', Buffer.from('Łódź').toString('latin1')), 'Łódź'));
  for (const spelling of [Buffer.from('café', 'latin1'), utf16be('café\0')]) {
    const cipher = createCipheriv('aes-256-cbc', pbkdf2Sync(spelling, SALT, 1, 32, 'sha1'), Buffer.alloc(16));
    expectKey(withKey(pbes2Id(pbkdf2Id(1)), Buffer.concat([cipher.update(pkcs8(site.key)), cipher.final()])), 'café');
  }
});

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
function edited(file: Buffer, changes: [number, number][]) {
  const copy = Buffer.from(file);
  // Spread over the file, since small numbers are drawn most often.
  for (const [at, byte] of changes) copy[(at * 7919) % copy.length] = byte;
  return copy;
}
function outcome(file: Uint8Array) {
  try {
    return decodeAll(file, 'x', { limits: { maxIterations: 1000 } });
  } catch (error) {
    expect(error).toBeInstanceOf(CertwrightError);
    expect((error as CertwrightError).code).toMatch(/^pkcs12_|^wrong_file_kind$/);
    return undefined;
  }
}

test('any damage gives a result or one of our errors', () => {
  const files = fc.constantFrom(
    quick('passwordless', ''),
    withoutMac(quick('legacy-rc2')),
    withoutMac(quick('modern2026')),
    withKey(pbes2Id(scryptId(4, 1, 1), sequence(oid('1.2.840.113549.3.2'), sequence(unsigned(58), octetString(SALT))))),
    pfxOf([], pbmac1(pbkdf2Id(1, 32))),
  );
  fc.assert(
    fc.property(files, edits, (file, changes) => void outcome(edited(file, changes))),
    { numRuns: 800 },
  );
  fc.assert(fc.property(fc.uint8Array(), (bytes) => void outcome(sequence(unsigned(3), bytes))));
});

test('under a MAC, damage never changes what is read', () => {
  const files = fc.constantFrom(quick('legacy-rc2'), quick('modern2026'));
  const property = fc.property(files, edits, (file, changes) => {
    const contents = outcome(edited(file, changes));
    if (!contents) return;
    expect(ders(contents.certificates.map((entry) => entry.certificate))).toEqual([site.certificate, ...ca.chain]);
    expect(contents.keys[0]!.privateKey.equals(site.key)).toBe(true);
  });
  fc.assert(property);
});

test('any password, name and order of certificates comes back', () => {
  const text = fc.string({ unit: 'binary', maxLength: 80 }).filter((value) => !value.endsWith('\0'));
  const profiles = fc.constantFrom('modern' as const, 'modern2026' as const, 'legacy-rc2' as const);
  const orders = fc.shuffledSubarray([site.certificate, ...ca.chain], { minLength: 3 });
  const property = fc.property(text, text, profiles, orders, (password, friendlyName, profile, order) => {
    const contents = {
      keys: [{ privateKey: site.key, friendlyName }],
      certificates: order.map((certificate) => ({ certificate })),
    };
    const identity = decodeChain(encodeAll(contents, password, { profile, iterations: 2 }), password);
    expectSite(identity);
    expect([identity.friendlyName, ders(identity.caCertificates)]).toEqual([friendlyName, ca.chain]);
  });
  fc.assert(property, { numRuns: 30 });
});

test('BER may split strings anywhere and leave lengths open', () => {
  const open = (tag: number, ...parts: Buffer[]) => Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.alloc(2)]);
  const property = fc.property(fc.nat(400), fc.nat(400), (a, b) => {
    const split = (bytes: Buffer) =>
      open(
        0x24,
        octetString(bytes.subarray(0, a)),
        element(0x24, octetString(bytes.subarray(a, a + b))),
        octetString(bytes.subarray(a + b)),
      );
    const wrap = (id: string, value: Buffer) => open(0x30, oid(id), open(0xa0, value));
    const bags = open(
      0x30,
      wrap(Id.keyBag, pkcs8(site.key)),
      wrap(Id.certificateBag, wrap(Id.x509Certificate, split(site.certificate))),
    );
    expectSite(decodeChain(open(0x30, unsigned(3), wrap(Id.data, split(open(0x30, wrap(Id.data, split(bags)))))), ''));
  });
  fc.assert(property, { numRuns: 50 });
});

const plainKey = (algorithm: Buffer, key: Buffer) =>
  pfxOf([typed(Id.keyBag, sequence(unsigned(0), algorithm, octetString(key)))]);
const p256 = (size: number, ...rest: Buffer[]) =>
  plainKey(
    sequence(oid('1.2.840.10045.2.1'), oid('1.2.840.10045.3.1.7')),
    sequence(unsigned(1), octetString(Buffer.alloc(size, 7)), ...rest),
  );
const dsaAs = (id: string) =>
  plainKey(sequence(oid(id), sequence(...[23, 11, 4].map((n) => unsigned(n)))), unsigned(3));
const longExponent = sequence(
  unsigned(0),
  unsigned(77),
  element(2, Buffer.alloc(33_000, 1)),
  ...Array(6).fill(unsigned(7)),
);

test.each([
  ['pkcs12_unsupported', /type 1.3.14.3.2.12/, dsaAs('1.3.14.3.2.12')],
  ['pkcs12_unsupported', /type 1.2.840.10040.4.3/, dsaAs('1.2.840.10040.4.3')],
  ['pkcs12_malformed', /key is damaged/, p256(40)],
  ['pkcs12_malformed', /key is damaged/, p256(32, element(0xa1, element(3, Buffer.of(0, 0))))],
  ['pkcs12_malformed', /more than 32768 bytes/, plainKey(sequence(oid('1.2.840.113549.1.1.1'), NULL), longExponent)],
])('unusable key %# is %s', (code, message, file) => {
  expect(() => decodeAll(file, '')).toThrow(failure(code, message));
});

test('a file that makes no use of the password does not open under it', () => {
  const forged = pfxOf([certificateBag(site.certificate)]);
  expect(() => decodeTrustStore(forged, 'secret')).toThrow(failure('pkcs12_malformed', /no MAC/));
  expect(decodeTrustStore(forged, 'secret', { requireMac: false })).toHaveLength(1);
  expect(decodeTrustStore(forged, '')).toHaveLength(1);
});

test('unknown options are refused', async () => {
  const misspelt = failure('bad_parameter', /did you mean "requireMac"/);
  expect(() => decodeChain(pfxOf([]), '', { requireMAC: true } as object)).toThrow(misspelt);
  await expect(decodeAllAsync(pfxOf([]), '', { requireMAC: true } as object)).rejects.toEqual(misspelt);
  expect(() => encodeAll({}, 'x', { iteration: 5 } as object)).toThrow(/did you mean "iterations"/);
  expect(() => encode(site.key, site.certificate, [], 'x', { alias: 'a' } as object)).toThrow(/"alias".*friendlyName/);
});

test('an identity keeps its key out of JSON, but can be spread', () => {
  const identity = decodeChain(quick('modern2026'), 'x');
  expect(JSON.parse(JSON.stringify(identity))).toEqual({ cert: identity.cert });
  expect({ ...identity }.key).toBe(site.keyPem);
});
