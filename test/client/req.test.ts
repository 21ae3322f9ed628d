import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { generateKey, parseKey, pubkeyHash, typeOfKey } from '../../src/client/keys.js';
import { readCsr } from '../../src/pki/csr.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { runCommand } from '../support/command.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { contentsOf } from './kit.js';

test('req makes a key and a CSR that OpenSSL verifies, and never loses the key', async (context) => {
  const openssl = needProgram(context, 'openssl');
  const cwd = scratchFolder();
  const [keyFile, csrFile] = ['key', 'csr'].map((end) => join(cwd, `*.xn--bcher-kva.example.${end}`)) as [
    string,
    string,
  ];
  const req = (...args: string[]) => runCommand(['req', '*.Bücher.example', ...args], { cwd });

  expect(await req('--dn', 'c=de', '--dn', 'O=Müller, "Söhne" $HOME', '--key-type', 'rsa')).toMatchObject({ code: 0 });
  const args = ['req', '-in', csrFile, '-verify', '-noout', '-text', '-nameopt', 'utf8'];
  const text = execFileSync(openssl, args, { encoding: 'utf8', stdio: 'pipe' });
  expect(text).toContain('C=DE, O=Müller, "Söhne" $HOME, CN=*.xn--bcher-kva.example');
  expect(text).toContain('DNS:*.xn--bcher-kva.example, DNS:xn--bcher-kva.example\n');
  expect(text).toContain('2048 bit');
  expect(statSync(keyFile).mode & 0o777).toBe(0o600);

  const key = readFileSync(keyFile, 'latin1');
  const before = contentsOf(cwd);
  expect(await req()).toMatchObject({ code: 1, stderr: expect.stringContaining('--same-key uses it') });
  expect(await req('--same-key', '--csr-file', keyFile, '--force')).toMatchObject({ code: 2 });
  const again = readCsr((await req('a.example,b.example', '--same-key', '--csr-file', '-')).stdout);
  expect(again.names).toEqual(['*.xn--bcher-kva.example', 'a.example', 'b.example']);
  expect(sha256Hex(again.publicKey)).toBe(pubkeyHash(parseKey(Buffer.from(key))));
  expect(contentsOf(cwd)).toEqual(before);

  const forced = JSON.parse((await req('--force', '--no-auto-san', '--json')).stdout);
  expect(forced).toMatchObject({
    dns_names: ['*.xn--bcher-kva.example'],
    pubkey_hash: pubkeyHash(parseKey(readFileSync(keyFile))),
  });
  expect(readFileSync(keyFile, 'latin1')).not.toBe(key);
  expect(Object.values(contentsOf(cwd))).toContain(key);
});

test('each type of key is what it is called', async () => {
  const types = ['ecdsa', 'ecdsa-p384', 'rsa-3072'] as const;
  expect((await Promise.all(types.map(generateKey))).map(typeOfKey)).toEqual(['ecdsa-p256', 'ecdsa-p384', 'rsa-3072']);
});
