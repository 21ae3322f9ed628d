// The manual's examples, run against the built package as a user's own project would.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { pem } from '../sandbox/peers.js';
import { scratchFolder } from '../support/scratch.js';
import { ca, honestly, NOW, startResponder } from './kit.js';

const PACKAGE = join(import.meta.dirname, '../..');

test('the examples in docs/ocsp.md run', async () => {
  const { certificate } = await startResponder(honestly({ revokedAt: NOW, reason: 1 }));
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(PACKAGE, join(cwd, 'node_modules/certwright'));
  writeFileSync(join(cwd, 'fullchain.pem'), pem(certificate.der, ...ca.chain));

  const printed: string[] = [];
  for (const [, code] of readFileSync(join(PACKAGE, 'docs/ocsp.md'), 'utf8').matchAll(/```js\n(.*?)```/gs)) {
    printed.push((await promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], { cwd })).stdout);
  }
  expect(printed).toEqual(['revoked, reason 1\n', expect.stringMatching(/^answered in \d+ ms\n$/)]);
});
