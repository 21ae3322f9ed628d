// OpenSSL, Java and NSS open what we write, and we open what they write.
import { spawn } from 'node:child_process';
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { expect, type TestContext, test } from 'vitest';
import {
  decodeAll,
  decodeChain,
  decodeTrustStore,
  encode,
  encodeTrustStore,
  type Profile,
} from '../../src/exports/pkcs12.js';
import { Id } from '../../src/pki/pkcs12/syntax.js';
import { readPkiFile } from '../../src/pki/pki-file.js';
import { needProgram } from '../support/needs.js';
import { ca, ders, expectSite, failure, holder, PASSWORD, pfxOf, root, site, typed, workshop } from './kit.js';

const rsaSite = holder(generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey);
const ours = (profile: Profile, password: string, { key, certificate } = site) =>
  encode(key, certificate, ca.chain, password, { profile, friendlyName: 'site' });

function withOpenssl(context: TestContext) {
  const openssl = needProgram(context, 'openssl');
  const shop = workshop();
  const exported = async (flags: string, password = PASSWORD) => {
    await shop.run(
      openssl,
      `pkcs12 -export -legacy -inkey key.pem -in cert.pem -certfile chain.pem -out out.p12 ${flags} -passout`,
      `pass:${password}`,
    );
    return shop.read('out.p12');
  };
  return { ...shop, openssl, exported };
}

test.for([
  ['modern', 'Łódź 🔑', ''],
  ['modern', '', ''],
  ['modern2026', PASSWORD, ''],
  ['legacy-des', 'Łódź 🔑', ''],
  ['legacy-rc2', PASSWORD, '-legacy'],
  ['passwordless', '', '-nomacver'],
] as const)('OpenSSL opens the profile %s with "%s"', async ([profile, password, flags], context) => {
  const { openssl, run, write } = withOpenssl(context);
  write('in.p12', ours(profile, password));
  // PBMAC1 came with OpenSSL 3.4.
  const blind = profile === 'modern2026' && /^OpenSSL 3\.[0-3]\./.test(await run(openssl, 'version'));
  const text = await run(
    openssl,
    `pkcs12 -in in.p12 -nodes ${blind ? '-nomacver' : flags} -passin`,
    `pass:${password}`,
  );
  expect(createPrivateKey(text).equals(site.key)).toBe(true);
  expect(readPkiFile(Buffer.from(text), 'certificate')).toEqual([site.certificate, ...ca.chain]);
  expect(text).toContain('friendlyName: site');
});

test.for([
  ['PBE-SHA1-RC4-128', 'rc4-128', 'md5'],
  ['PBE-SHA1-RC4-40', 'rc4-40', 'sha1'],
  ['PBE-SHA1-3DES', 'des-ede3-cbc', 'sha224'],
  ['PBE-SHA1-2DES', 'des-ede-cbc', 'sha256'],
  ['PBE-SHA1-RC2-128', 'rc2-128-cbc', 'sha384'],
  ['PBE-SHA1-RC2-40', 'rc2-40-cbc', 'sha512'],
  ['PBE-MD5-DES', 'des-cbc, pbkdf1 md5', 'sha512-224'],
  ['PBE-MD5-RC2-64', 'rc2-64-cbc, pbkdf1 md5', 'sha512-256'],
  ['PBE-SHA1-DES', 'des-cbc, pbkdf1 sha1', 'sha3-224'],
  ['PBE-SHA1-RC2-64', 'rc2-64-cbc, pbkdf1 sha1', 'sha3-256'],
  ['rc2-cbc', 'rc2-128-cbc, pbkdf2', 'sha3-384'],
  ['rc2-40-cbc', 'rc2-40-cbc, pbkdf2', 'sha3-512'],
  ['rc2-64-cbc', 'rc2-64-cbc, pbkdf2', 'ripemd160'],
  ['des-cbc', 'des-cbc, pbkdf2', 'sm3'],
  ['des-ede3-cbc', 'des-ede3-cbc, pbkdf2', 'blake2b512'],
  ['des-ofb', 'des-ofb', 'blake2s256'],
  ...'aes-128-cbc aes-192-cfb aes-256-ofb aria-192-cbc aria-256-ctr camellia-256-cbc camellia-192-cfb sm4-cbc'
    .split(' ')
    .map((name) => [name, name, 'sha256']),
])("we open OpenSSL's %s, which is %s, with a %s MAC", async ([cipher, description, digest], context) => {
  const file = await withOpenssl(context).exported(`-keypbe ${cipher} -certpbe ${cipher} -macalg ${digest}`, 'Łódź');
  expectSite(decodeChain(file, 'Łódź'));
  expect(decodeAll(file, 'Łódź').protection).toEqual({
    mac: expect.stringContaining(`hmac ${digest},`),
    encryption: [expect.stringContaining(description!)],
  });
});

test("we open OpenSSL's files with no MAC, no encryption or an empty password", async (context) => {
  const { exported } = withOpenssl(context);
  expectSite(decodeChain(await exported('-keypbe NONE -certpbe NONE'), PASSWORD));
  expectSite(decodeChain(await exported('-noiter -nomaciter', ''), ''));
  const unsealed = await exported('-nomac -keypbe PBE-SHA1-RC4-40');
  expectSite(decodeChain(unsealed, PASSWORD));
  expect(() => decodeChain(unsealed, 'wrong')).toThrow(failure('pkcs12_incorrect_password'));
});

test("we open OpenSSL's keys under scrypt and each PBKDF2 hash", async (context) => {
  const { openssl, run, read } = withOpenssl(context);
  const hashes = ['MD5', 'SHA1', 'SHA224', 'SHA384', 'SHA512', 'SHA512-224', 'SHA512-256'];
  for (const flags of ['-scrypt', ...hashes.map((hash) => `-v2 aes-192-cbc -v2prf hmacWith${hash}`)]) {
    await run(openssl, `pkcs8 -topk8 -in key.pem -outform DER -out key.der -passout pass:x ${flags}`);
    const { keys } = decodeAll(pfxOf([typed(Id.shroudedKeyBag, read('key.der'))]), 'x');
    expect(keys[0]!.privateKey.equals(site.key), flags).toBe(true);
  }
});

test("we open OpenSSL's file with a second password for the MAC", async (context) => {
  const { openssl, cwd, read } = withOpenssl(context);
  const words = 'pkcs12 -export -twopass -inkey key.pem -in cert.pem -out out.p12'.split(' ');
  // In a session of its own it has no terminal, and reads the answers from standard input.
  const child = spawn(openssl, words, { cwd, detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
  child.stdin.end('for mac\nfor mac\nfor key\nfor key\n');
  await new Promise((resolve) => child.on('close', resolve));
  expectSite(decodeChain(read('out.p12'), 'for key', { macPassword: 'for mac' }));
  expect(() => decodeChain(read('out.p12'), 'for mac')).toThrow(failure('pkcs12_decryption_failed'));
});

const QUICK_JAVA = '-J-XX:TieredStopAtLevel=1 -J-XX:+UseSerialGC';

test.for([
  ['modern', ''],
  ['legacy-des', '-J-Dkeystore.pkcs12.legacy'],
  ['legacy-rc2', ''],
] as const)('keytool opens the profile %s, and we open its copy', async ([profile, flags], context) => {
  const keytool = needProgram(context, 'keytool', 'default-jre-headless');
  const { run, write, read } = workshop();
  write('in.p12', ours(profile, PASSWORD));
  const copy = '-importkeystore -srckeystore in.p12 -destkeystore out.p12 -deststoretype pkcs12';
  await run(keytool, `${QUICK_JAVA} ${flags} ${copy} -srcstorepass`, PASSWORD, '-deststorepass', PASSWORD);
  const identity = decodeChain(read('out.p12'), PASSWORD, { alias: 'site' });
  expectSite(identity);
  expect(ders(identity.caCertificates)).toEqual(ca.chain);
});

test.for([
  ['modern', 'changeit'],
  ['passwordless', ''],
] as const)(
  'keytool trusts our trust store in the profile %s, and we read its copy',
  async ([profile, password], context) => {
    const keytool = needProgram(context, 'keytool', 'default-jre-headless');
    const { run, write, read } = workshop();
    write('in.p12', encodeTrustStore([root.certificate, ca.certificate], password, { profile }));
    const copy = '-importkeystore -srckeystore in.p12 -destkeystore out.p12 -deststoretype pkcs12';
    await run(keytool, `${QUICK_JAVA} ${copy} -srcstorepass changeit -deststorepass changeit`);
    expect(decodeAll(read('out.p12'), 'changeit').certificates).toMatchObject([{ trusted: true }, { trusted: true }]);
    expect(new Set(ders(decodeTrustStore(read('out.p12'), 'changeit')))).toEqual(new Set(ca.chain));
  },
);

test.for([
  ['modern', site, ['-c', 'AES-256-CBC', '-C', 'AES-128-CBC']],
  ['legacy-des', rsaSite, []],
  ['legacy-rc2', site, undefined],
] as const)('pk12util opens the profile %s, and we open its copy', async ([profile, owner, exporting], context) => {
  const pk12util = needProgram(context, 'pk12util', 'libnss3-tools');
  const { run, write, read } = workshop();
  await run(needProgram(context, 'certutil', 'libnss3-tools'), '-N --empty-password -d sql:.');
  write('in.p12', ours(profile, PASSWORD, owner));
  expect(await run(pk12util, '-i in.p12 -d sql:. -W', PASSWORD)).toContain('IMPORT SUCCESSFUL');
  expect(await run('certutil', '-K -d sql:.')).toContain('site');
  // Each export costs seconds, at 600,000 iterations.
  if (!exporting) return;
  await run(pk12util, '-o out.p12 -n site -d sql:. -W', PASSWORD, ...exporting);
  const identity = decodeChain(read('out.p12'), PASSWORD);
  expectSite(identity, owner);
  expect(ders(identity.caCertificates)).toEqual(ca.chain);
});
