import { spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { writeOutputs } from '../../src/cli/output-files.js';
import { readKeyFile } from '../../src/cli/p12-inputs.js';
import { passwordInFile } from '../../src/cli/password-source.js';
import { decodeAll, decodeChain, decodeTrustStore, encode } from '../../src/exports/pkcs12.js';
import { NULL } from '../../src/pki/der-writer.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { Id } from '../../src/pki/pkcs12/syntax.js';
import { MAIN, runCommand } from '../support/command.js';
import { needProgram } from '../support/needs.js';
import { ca, certificateBag, ders, expectSite, holder, PASSWORD, pem, pfxOf, site, typed, workshop } from './kit.js';

const HOSTILE = 'site\x1b[2J\nKey 9\u202e';
const FILE = encode(site.key, site.certificate, ca.chain, PASSWORD, { profile: 'legacy-rc2', friendlyName: HOSTILE });
const modeOf = (path: string) => statSync(path).mode & 0o777;
const refused = (code: number, message: RegExp) => ({ code, stdout: '', stderr: expect.stringMatching(message) });

function desk() {
  const shop = workshop();
  shop.write('in.p12', FILE);
  const p12 = (words: string, env: Record<string, string> = { CERTWRIGHT_P12_PASSWORD: PASSWORD }) =>
    runCommand(['p12', ...words.split(' ').map((word) => (/\.(pem|p12|txt)$/.test(word) ? shop.path(word) : word))], {
      env,
    });
  return { ...shop, p12 };
}

test('info lists keys and certificates, and names stay text', async () => {
  const { p12 } = desk();
  const [json, text] = await Promise.all([p12('info in.p12 --json'), p12('info in.p12')]);
  expect(JSON.parse(json.stdout)).toMatchObject({
    keys: [{ type: 'ec', curve: 'P-256', friendly_name: HOSTILE, certificate_sha256: sha256Hex(site.certificate) }],
    certificates: [site.certificate, ...ca.chain].map((der) => ({ sha256: sha256Hex(der) })),
  });
  expect(text.stdout).toContain('site\\x1b[2J\\x0aKey 9\\u202e');
  for (const mark of ['\x1b', '\u202e', 'PRIVATE']) expect(json.stdout + text.stdout).not.toContain(mark);
});

test('extract keeps keys private and replaces nothing unasked', async () => {
  const { p12, path, read, write } = desk();
  chmodSync(write('k.pem', 'old'), 0o644);
  const words = 'extract in.p12 --cert c.pem --key k.pem --chain i.pem --fullchain - --out all.pem';
  expect(await p12(words)).toEqual(refused(1, /k.pem exists already; use --force/));
  expect([read('k.pem').toString(), existsSync(path('c.pem'))]).toEqual(['old', false]);
  const fullchain = pem(site.certificate, ...ca.chain);
  expect(await p12(`${words} --force`)).toMatchObject({ code: 0, stdout: fullchain });
  expect(['k.pem', 'c.pem', 'i.pem', 'all.pem'].map((name) => read(name).toString())).toEqual([
    site.keyPem,
    pem(site.certificate),
    pem(...ca.chain),
    site.keyPem + fullchain,
  ]);
  expect([modeOf(path('k.pem')), modeOf(path('all.pem'))]).toEqual([0o600, 0o600]);
});

test('a failed write leaves nothing behind and loses nothing', async () => {
  const { cwd, path, read } = workshop();
  const outputs = (...names: string[]) => names.map((name) => ({ path: path(name), content: 'new', secret: true }));
  symlinkSync(path('elsewhere'), path('link'));
  await expect(writeOutputs(outputs('a', 'none/b'), false)).rejects.toThrow(/its folder does not exist/);
  await expect(writeOutputs(outputs('key.pem', 'none/b'), true)).rejects.toThrow(/its folder does not exist/);
  await expect(writeOutputs(outputs('link'), true)).rejects.toThrow(/it is a link/);
  await expect(writeOutputs(outputs('a', 'a'), true)).rejects.toThrow(/two outputs/);
  expect(readdirSync(cwd).sort()).toEqual(['cert.pem', 'chain.pem', 'key.pem', 'link']);
  expect(read('key.pem').toString()).toBe(site.keyPem);
});

test('create takes certificates in any order, and prefers the password file', async () => {
  const { p12, path, read, write } = desk();
  write('password.txt', Buffer.from('\ufeffpässword\r\n', 'utf16le'));
  const results = await Promise.all([
    p12('create --key key.pem --cert chain.pem --cert cert.pem --alias web --out a.p12 --password-file password.txt'),
    p12('create --trust-store --cert chain.pem --profile passwordless --out b.p12', {}),
  ]);
  expect(results).toMatchObject([{ code: 0 }, { code: 0 }]);
  const { keys, certificates } = decodeAll(read('a.p12'), 'pässword');
  expect(keys).toMatchObject([{ friendlyName: 'web' }]);
  expect(ders(certificates.map((entry) => entry.certificate))).toEqual([site.certificate, ...ca.chain]);
  expect(modeOf(path('a.p12'))).toBe(0o600);
  expect(ders(decodeTrustStore(read('b.p12'), ''))).toEqual(ca.chain);
});

test('convert changes the profile or the password, and drops nothing unasked', async () => {
  const { p12, read, write } = desk();
  write('new.txt', 'new\n');
  write('secret.p12', pfxOf([certificateBag(site.certificate), typed(Id.secretBag, NULL)]));
  expect(
    await Promise.all([
      p12('convert in.p12 --out a.p12'),
      p12('convert in.p12 --out b.p12 --profile modern2026 --iterations 5 --new-password-file new.txt'),
      p12('convert secret.p12 --out c.p12', {}),
      p12('convert secret.p12 --out d.p12 --drop-skipped', {}),
    ]),
  ).toMatchObject([{ code: 0 }, { code: 0 }, refused(1, /1 bag of the type secret, which would be lost/), { code: 0 }]);
  expect(decodeAll(read('a.p12'), PASSWORD)).toMatchObject({
    keys: [{ friendlyName: HOSTILE }],
    protection: { encryption: [expect.stringContaining('aes-256-cbc')] },
  });
  expect(decodeAll(read('b.p12'), 'new').protection.mac).toBe('pbmac1 sha256, pbkdf2 sha256, 5 iterations');
});

test('mistakes are named', async () => {
  const { p12, write } = desk();
  write('other.pem', holder().keyPem);
  const results = await Promise.all([
    p12('info in.p12', { CERTWRIGHT_P12_PASSWORD: `${PASSWORD} ` }),
    p12('info in.p12', {}),
    p12('info in.p12 --password=hunter2'),
    p12('info cert.pem', {}),
    p12('extract in.p12'),
    p12('create --key other.pem --cert cert.pem --out a.p12', {}),
    p12('info in.p12', { CERTWRIGHT_P12_PASSWORD: '' }),
  ]);
  expect(results).toEqual([
    refused(1, /password is incorrect.*ends with a space/),
    refused(2, /needs a password: use --password-file, set CERTWRIGHT_P12_PASSWORD/),
    refused(2, /other users can read arguments/),
    refused(1, /cert.pem: this is a certificate, not a PKCS#12 file/),
    refused(2, /say what to write/),
    refused(1, /no certificate matches the private key/),
    refused(1, /the password given is empty/),
  ]);
  expect(results[2].stderr).not.toContain('hunter2');
});

test('a password file is read as people save one', () => {
  const wide = (text: string) => Buffer.from(text, 'utf16le');
  for (const password of [' pä ss ', 'Łódź', '密码']) {
    const texts = ['', '\n', '\r\n', '\r', '\r\n\r\n'].flatMap((end) => [password + end, `\ufeff${password}${end}`]);
    const marked = texts.filter((text) => /^[\ufeff ]/.test(text));
    const files = [
      ...texts.map((text) => Buffer.from(text)),
      ...marked.flatMap((text) => [wide(text), wide(text).swap16()]),
    ];
    for (const file of files) expect(passwordInFile(file, 'f')).toBe(password);
  }
  expect(passwordInFile(Buffer.alloc(0), 'f')).toBe('');
  expect(() => passwordInFile(Buffer.from('pä', 'latin1'), 'f')).toThrow(/save it as UTF-8/);
  expect(() => passwordInFile(Buffer.from('\npassword\n'), 'f')).toThrow(/more than one line/);
});

test('a key is read in each of its formats', async () => {
  const { write } = workshop();
  const [right, wrong] = [write('right.txt', 'x\n'), write('wrong.txt', 'y\n')];
  const rsa = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey;
  for (const [key, type] of [
    [rsa, 'pkcs1'],
    [rsa, 'pkcs8'],
    [site.key, 'sec1'],
  ] as const) {
    const locked = key.export({ type, format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' }).toString();
    const plain = key.export({ type, format: 'pem' }).toString();
    const windows = Buffer.from(`\ufeff${locked.replaceAll('\n', '\r\n')}`, 'utf16le');
    for (const content of [key.export({ type, format: 'der' }), pem(site.certificate) + plain, locked, windows]) {
      expect((await readKeyFile(write('k', content), right)).equals(key), type).toBe(true);
    }
    await expect(readKeyFile(write('k', locked), wrong)).rejects.toThrow(/password is incorrect/);
  }
  await expect(readKeyFile(write('k', site.keyPem + holder().keyPem), right)).rejects.toThrow(/2 private keys/);
});

/** Runs the command under a pseudo-terminal, and types each answer once its question shows. */
async function converse(context: TestContext, cwd: string, words: string, ...answers: string[]) {
  const env = { PATH: process.env.PATH, NODE: process.execPath, MAIN };
  const script = needProgram(context, 'script', 'bsdutils');
  const child = spawn(script, ['-qec', `"$NODE" "$MAIN" p12 ${words}`, '/dev/null'], { cwd, env });
  onTestFinished(() => void child.kill());
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
    if (screen.endsWith(': ')) child.stdin.write(answers.shift() ?? '');
  });
  const [code] = await once(child, 'close');
  return { code, screen };
}

test('the prompt shows nothing that is typed, and asks twice for a new password', async (context) => {
  const { cwd, read, path } = desk();
  const create = 'create --key key.pem --cert cert.pem --out b.p12';
  const [converted, mistyped, interrupted, ended] = await Promise.all([
    converse(context, cwd, 'convert in.p12 --out a.p12 --change-password', `${PASSWORD}é\x7f\r`, 'nëw\r', 'nëw\r'),
    converse(context, cwd, create, 'one\r', 'two\r'),
    converse(context, cwd, create, 'on\x03'),
    converse(context, cwd, create, '\x04'),
  ]);
  expect(converted).toEqual({
    code: 0,
    screen: 'Password for in.p12: \r\nNew password for a.p12: \r\nThe same again: \r\nWrote a.p12\r\n',
  });
  expectSite(decodeChain(read('a.p12'), 'nëw'));
  expect(mistyped).toEqual({ code: 2, screen: expect.stringContaining('the two passwords differ') });
  expect(interrupted.code).toBe(130);
  expect(ended).toEqual({ code: 2, screen: expect.stringContaining('no password was entered') });
  expect(existsSync(path('b.p12'))).toBe(false);
});

test('convert keeps a raised iteration count', async () => {
  const { p12, read, write } = desk();
  write('slow.p12', encode(site.key, site.certificate, [], PASSWORD, { iterations: 3000 }));
  await p12('convert slow.p12 --out new.p12');
  expect(decodeAll(read('new.p12'), PASSWORD).protection.encryption).toEqual([expect.stringMatching(/ 3000 iter/)]);
});

test('a missing MAC is reported even with no password', async () => {
  const { p12, write } = desk();
  write('bare.p12', pfxOf([certificateBag(site.certificate)]));
  expect(await p12('info bare.p12', {})).toMatchObject({ code: 0, stderr: expect.stringContaining('has no MAC') });
});

test.each([
  ["--passin=pass:it's\nhunter2", '--passin'],
  ['-phunter2', '-p'],
])('unknown option %# is reported without its value', async (word, name) => {
  const { stderr } = await desk().p12(`info in.p12 ${word}`);
  expect(stderr).toContain(`unknown option '${name}'`);
  expect(stderr).not.toContain('hunter2');
});
