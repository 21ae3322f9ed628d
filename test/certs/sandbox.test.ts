import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { jsonLines, MAIN, runCommand, startCommand, succeed } from '../support/command.js';
import { PACKAGE } from '../support/doc-examples.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { csrOf } from './kit.js';

const PATIENCE = { timeout: 60_000, interval: 200 };

test("the manual's cookbook runs offline, and approves nothing for another account", {
  timeout: 180_000,
}, async (context) => {
  for (const program of ['curl', 'openssl']) needProgram(context, program);
  const data = scratchFolder();
  const store = ['--sandbox', '--data', data];
  const serving = ['serve', ...store, '--listen', '127.0.0.1:0', '--poll', '200ms', '--watch', 'shop.example'];
  const server = startCommand(serving, { env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' } });
  const url = await server.said(/Serving the sandbox at (\S+),/);

  const cookbook = /```sh\n(.*?)```/s.exec(readFileSync(join(PACKAGE, 'docs/certificates.md'), 'utf8'))![1]!;
  const script = [
    `certwright() { "${process.execPath}" "${MAIN}" "$@" --data "${data}"; }`,
    cookbook.replace('http://127.0.0.1:8080', url).replaceAll('example.com', 'shop.example'),
    'echo "$KEY"',
  ].join('\n');
  const options = { cwd: scratchFolder(), env: { PATH: process.env.PATH } };
  const lines = (await promisify(execFile)('sh', ['-ec', script], options)).stdout.trim().split('\n');
  const answers = jsonLines(lines.filter((line) => line.startsWith('{')).join('\n'));
  const issued = answers.filter(({ state }) => state === 'active');
  expect(issued.map(({ dns_names }) => dns_names)).toEqual(Array(3).fill(['shop.example', 'www.shop.example']));
  expect(answers.at(-1)).toMatchObject({ status: 'revoked', num_revoked: 2, num_active: 1 });

  const call = async (key: string, path: string, form?: Record<string, string>) => {
    const request = {
      headers: { authorization: `Bearer ${key}` },
      ...(form && { method: 'POST', body: new URLSearchParams(form) }),
    };
    return JSON.parse(await (await fetch(url + path, request)).text());
  };
  const key = lines.at(-1)!;
  const verdicts = async () =>
    (await call(key, '/v1/watches/1/issuances')).map(({ verdict }: { verdict: string }) => verdict);
  await expect.poll(verdicts, PATIENCE).toEqual(['ours', 'ours', 'ours']);

  await succeed('accounts', 'create', 'bob', ...store);
  const bob = (await succeed('keys', 'create', 'k', '--account', 'bob', ...store)).stdout.trim();
  const path = '/api/v2/certs/shop.example';
  await call(bob, path, { csr: csrOf(['shop.example']), approval_method: 'dns' });
  await call(key, path, { approval_method: 'email', approver_email: 'admin@shop.example' });
  const [theirs, mine] = [await call(bob, `${path}/buy`, {}), await call(key, `${path}/buy`, {})];
  await server.said(/as admin@shop.example, open http:\S+\/approve\//);
  const look = (who: string, { id }: { id: number }) => call(who, `${path}/instances/${id}`);
  await expect
    .poll(async () => (await look(bob, theirs)).order.problem, PATIENCE)
    .toMatch(/sandbox approve shop.example/);
  const approving = ['sandbox', 'approve', 'shop.example', '--data', data];
  expect(await runCommand(approving)).toMatchObject({ code: 2, stderr: expect.stringContaining('operator, bob') });
  await succeed(...approving, '--account', 'operator');
  await expect.poll(async () => (await look(key, mine)).state, PATIENCE).toBe('active');
  expect((await look(bob, theirs)).state).toBe('pending');
});
