import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jsonLines, runCommand, startCommand, succeed } from '../support/command.js';
import { serveCaa } from '../support/dns.js';
import { scratchFolder } from '../support/scratch.js';
import { PATIENTLY } from '../support/world.js';

test('caa works without an index, and what DNS says stays text', async () => {
  const { resolver } = await serveCaa({
    'example.com': ['0 issue ca.example; validationmethods=dns-01', '0 issuewild ;', '0 \x1b[2J \x1b[31m"\nx'],
    'broken.example.com': 'SERVFAIL',
  });
  const data = join(scratchFolder(), 'data');
  const flags = ['--resolver', `${resolver.host}:${resolver.port}`, '--data', data];
  const { stdout, stderr } = await succeed('caa', 'WWW.example.com', ...flags);
  expect(stdout).toContain('CAA records for www.example.com, found at example.com:');
  expect(stdout).toContain('ordinary certificates:\n  ca.example  only after validation by dns-01\n');
  expect(stdout).toContain('wildcard certificates:\n  no CA\n');
  expect(stdout).toContain('Mistakes:\n  example.com. IN CAA 0 \\027\\0912J "\\027[31m\\034\\010x"\n');
  expect([stderr, existsSync(data)]).toEqual([expect.stringContaining('There is no index'), false]);

  expect(JSON.parse((await succeed('caa', '*.example.org', '--json', ...flags)).stdout)).toEqual({
    domain: 'example.org',
    found_at: null,
    records: [],
    ordinary: { restricted: false, allowed: [] },
    wildcard: { restricted: false, allowed: [] },
    mistakes: [],
    suggestion: null,
  });
  expect(await runCommand(['caa', 'a.broken.example.com', ...flags])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/records of broken\.example\.com: .*SERVFAIL/),
  });
  expect((await runCommand(['caa', 'https://example.com', ...flags])).code).toBe(2);
});

test('sandbox issue and revoke reach a running sandbox, and then a stopped one', { timeout: 180_000 }, async () => {
  const data = scratchFolder();
  const sandbox = (...args: string[]) => runCommand(['sandbox', ...args, '--data', data]);
  const refusal = (code: number, message: RegExp) => ({ code, stderr: expect.stringMatching(message) });
  expect(await sandbox('issue', 'a.example.com')).toMatchObject(refusal(1, /there is no sandbox in/));

  const serve = startCommand(['serve', '--sandbox', '--data', data, '--listen', '127.0.0.1:0', '--poll', '200ms'], {
    env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' },
  });
  const url = await serve.said(/Serving the sandbox at (\S+),/);
  const file = join(data, 'rogue.pem');
  const issued = JSON.parse((await sandbox('issue', 'login.example.com', '--rogue', '--out', file, '--json')).stdout);
  expect(issued).toMatchObject({ issuer: 'Elm TLS CA 1', pem: readFileSync(file, 'utf8') });
  const search = async () =>
    (await fetch(`${url}/v1/issuances?domain=login.example.com&expand=issuer&expand=issuer.caa_domains`)).json();
  await expect
    .poll(search, PATIENTLY)
    .toMatchObject([{ tbs_sha256: issued.tbs_sha256, issuer: { caa_domains: ['elm.example'] } }]);
  expect((await sandbox('revoke', file, '--reason', 'superseded')).stdout).toContain('is revoked (superseded)');
  expect(await sandbox('issue', 'a.test', '--ca', 'birh')).toMatchObject(refusal(2, /did you mean "birch"/));
  expect(await sandbox('issue', 'a.test', '--lifetime', '0s')).toMatchObject(refusal(2, /between 1s and/));
  expect(await sandbox('revoke', 'abc123')).toMatchObject(refusal(2, /neither a file nor a SHA-256/));

  const { stdout, stderr } = await succeed('caa', 'login.example.com', '--sandbox', '--data', data);
  expect(stdout).toMatch(/Elm Certification +elm\.example +1 +0 +1\n/);
  expect(stdout).toMatch(/\n {2}; login\.example\.com\. IN CAA 0 issue "elm\.example" +; Elm.*refused now/);
  expect(stderr).toContain('not thereby one that you chose');
  await serve.stop();

  expect((await sandbox('revoke', issued.tbs_sha256)).stdout).toContain('was already revoked');
  const unsaved = await sandbox('issue', 'login.example.com', '--out', join(data, 'no', 'folder'));
  expect(unsaved).toMatchObject({ ...refusal(1, /was issued, but/), stdout: expect.stringContaining('Alder E1') });
  // The stock, the rogue certificate, its revocation and the last one: nothing was issued in the background.
  expect(readFileSync(join(data, 'sandbox/ca/journal'), 'utf8').trimEnd().split('\n')).toHaveLength(4);
  await succeed('sync', '--sandbox', '--data', data);
  const found = await succeed('search', 'login.example.com', '--no-wildcards', '--json', '--sandbox', '--data', data);
  expect(jsonLines(found.stdout)).toHaveLength(2);
});
