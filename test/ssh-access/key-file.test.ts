import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSshKey } from '../../src/tools/ssh-key.js';
import { parseKeyFile } from '../../src/tools/ssh-key-file.js';
import { scratchFolder } from '../support/scratch.js';
import { ed25519Line, keygen, keyLine, makeKey, securityKeyLines } from './sshd.js';

const parse = (...lines: string[]) => parseKeyFile(Buffer.from(lines.join('\n')));
const base64Of = (line: string) => line.split(' ')[1]!;

const bytes = (minLength: number, maxLength = minLength) => fc.uint8Array({ minLength, maxLength });
const anyKey = fc.oneof(
  bytes(32).map((key) => keyLine('ssh-ed25519', key)),
  bytes(128, 140).map((modulus) => keyLine('ssh-rsa', '\x01\x00\x01', modulus)),
  bytes(65).map((point) => keyLine('ecdsa-sha2-nistp256', 'nistp256', point)),
);

test('agrees with ssh-keygen on the fingerprints of every type and its certificate', (context) => {
  const folder = scratchFolder();
  makeKey(context, folder, 'ca');
  const plain = [
    makeKey(context, folder, 'rsa', 'rsa', 1024),
    makeKey(context, folder, 'ecdsa', 'ecdsa', 521),
    makeKey(context, folder, 'ed25519'),
    ...securityKeyLines(),
  ];
  const certificates = plain.map((line, i) => {
    writeFileSync(join(folder, `${i}.pub`), line);
    keygen(context, folder, '-s', 'ca', '-I', 'id', '-n', 'deploy', `${i}.pub`);
    return readFileSync(join(folder, `${i}-cert.pub`), 'utf8');
  });
  writeFileSync(join(folder, 'all'), [...plain, ...certificates].join('\n'));
  const { keys } = parseKeyFile(readFileSync(join(folder, 'all')));
  expect(keys).toHaveLength(10);
  expect(keys.map((key) => key.fingerprint)).toEqual(keygen(context, folder, '-lf', 'all').match(/SHA256:\S+/g));
  expect(parse(keygen(context, folder, '-ef', 'rsa.pub')).keys).toMatchObject([{ blob: keys[0]!.blob }]);
  expect(() => parse(keygen(context, folder, '-ef', 'rsa.pub', '-m', 'PKCS8'))).toThrow('ssh-keygen -i');
});

test('finds the same keys however the file is laid out and saved', () => {
  const decoy = ed25519Line();
  const options = fc.constantFrom('', '  ', 'restrict ', 'from="a,b",no-pty\t', `command="echo \\" ${decoy} #" `);
  const entry = fc.record({
    key: anyKey,
    options,
    comment: fc.constantFrom('', 'zoë@laptop', 'a "quoted: name"', '# 鍵'),
    asBlock: fc.boolean(),
    before: fc.subarray(['', ' \t', `# ${decoy}`]),
  });
  const encodings = fc.constantFrom(
    (text: string) => Buffer.from(text),
    (text: string) => Buffer.from(`\ufeff${text}`),
    (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    (text: string) => Buffer.from(text, 'utf16le').swap16(),
  );
  fc.assert(
    fc.property(fc.array(entry), fc.constantFrom('\n', '\r\n', '\r'), encodings, (entries, lineBreak, encode) => {
      const lines: string[] = [];
      const expected = entries.map(({ key, options, comment, asBlock, before }) => {
        const line = lines.push(...before) + 1;
        const body = base64Of(key).match(/.{1,70}/g)!;
        const block = ['Subject: x', 'Comment: \\', `"${comment}"`, ...body];
        if (asBlock) lines.push('---- BEGIN SSH2 PUBLIC KEY ----', ...block, '---- END SSH2 PUBLIC KEY ----');
        else lines.push(`${options}${key} ${comment}`);
        return { blob: Buffer.from(base64Of(key), 'base64'), comment, line };
      });
      expect(parseKeyFile(encode(lines.join(lineBreak)))).toMatchObject({ keys: expected, badLines: [] });
    }),
  );
});

test('a key that is cut or lengthened is never taken for a key', () => {
  fc.assert(
    fc.property(anyKey, fc.nat(), bytes(1, 9), (line, at, extra) => {
      const blob = Buffer.from(base64Of(line), 'base64');
      expect(parseSshKey(blob)).toBeDefined();
      expect(parseSshKey(blob.subarray(0, at % blob.length))).toBeUndefined();
      expect(parseSshKey(Buffer.concat([blob, extra]))).toBeUndefined();
    }),
  );
});

test('any other line is reported by number, and costs no neighbour', () => {
  const unit = fc.constantFrom('"', '\\', ' ', 'AAAA', 'ssh-rsa', '=', 'x', '\0', '---- BEGIN SSH2 PUBLIC KEY ----');
  const junk = fc.string({ unit, minLength: 1 }).filter((text) => text.trim() !== '');
  fc.assert(
    fc.property(anyKey, junk, (key, text) => {
      expect(parse(key, text, key)).toMatchObject({ keys: [{ line: 1 }, { line: 3 }], badLines: [{ line: 2 }] });
    }),
    { numRuns: 500 },
  );
});

test.for([
  [`ssh-rsa ${base64Of(ed25519Line())}`, 0, 'names another type'],
  [`restrict,cert-authority ${ed25519Line()}`, 0, 'certificate authority'],
  [`${ed25519Line()} alice${ed25519Line()} bob`, 1, 'a second key'],
  [`${ed25519Line()} ${base64Of(ed25519Line())}`, 1, 'a second key'],
  [keyLine('constructor', 'x'), 0, 'unknown type'],
  ['\\"'.repeat(2 ** 21), 0, 'expected a public key'],
  [`"${'a'.repeat(2 ** 22)}`, 0, 'expected a public key'],
] as const)('explains bad line %#', ([line, count, reason]) => {
  const { keys, badLines } = parse(line);
  expect(keys).toHaveLength(count);
  expect(badLines).toEqual([{ line: 1, reason: expect.stringContaining(reason) }]);
});

test.for([
  '-----BEGIN RSA PRIVATE KEY-----',
  '-----BEGIN PRIVATE KEY-----',
  '---- BEGIN SSH2 ENCRYPTED PRIVATE KEY ----',
  'PuTTY-User-Key-File-3: ssh-ed25519',
])('names a private key that begins with %s', (start) => {
  expect(() => parse(ed25519Line(), start, 'c2VjcmV0')).toThrow(/^this is a private key/);
});
