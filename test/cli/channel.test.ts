import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openStore, withStore } from '../../src/app/store.js';
import { queueMessages } from '../../src/notify/outbox.js';
import { makeIdentity } from '../net/peers.js';
import { alert, HOSTILE, writeScript } from '../notify/post-office.js';
import { jsonLines, runCommand, succeed } from '../support/command.js';
import { isSignedWith, startMailServer, startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';

test('channels are added, tested, listed, retried and removed', async () => {
  const hook = await startWebhookReceiver();
  const data = scratchFolder();
  const key = join(scratchFolder(), 'elsewhere.key');
  const flags = ['--sandbox', '--data', data, '--secret-key', key];
  const channel = (...args: string[]) => succeed('channel', ...args, ...flags);
  const secret = (await channel('add', 'webhook', hook.url, '--type', 'alert,cert')).stdout.trim();
  await runCommand(['channel', 'add', 'slack', '-', ...flags], { input: `${hook.url}/hush\r\n` });
  expect(existsSync(key)).toBe(true);
  await channel('test', '1');
  expect(isSignedWith(secret, hook.posts[0]!)).toBe(true);
  hook.answer = () => 404;
  const failed = await runCommand(['channel', 'test', '2', '--json', ...flags]);
  expect([failed.code, JSON.parse(failed.stdout).error.code]).toEqual([1, 'http_status']);
  expect(hook.offered[1]).toMatchObject({
    path: '/hook/hush',
    json: { text: expect.stringContaining('A test message') },
  });

  await withStore(openStore({ data, sandbox: true, database: undefined }), (database) =>
    database.transaction((within) => queueMessages(database, within, [alert(1, { summary: `\x1b[2J${HOSTILE}` })], 0)),
  );
  const { stdout: listed } = await channel('list');
  expect(listed).toMatch(/1 +webhook +http\S+\/hook +alert,cert +1 +0/);
  expect(listed + failed.stderr).not.toMatch(/hush|whsec/);
  expect((await channel('retry', '--channel', '2')).stderr).toContain('1 message waiting');
  expect((await channel('remove', '2')).stderr).toContain('gave up 1 message');
  expect((await channel('deliveries')).stdout.split('\n')).toEqual([
    expect.stringMatching(/^ID/),
    expect.stringMatching(/pending +0 +\\x1b\[2Jevil.example\\x0d\\x0aBcc[ -~…]*$/),
    expect.stringMatching(/failed .*the channel was removed$/),
    '',
  ]);
  expect(jsonLines((await channel('deliveries', '--status', 'pending', '--json')).stdout)).toMatchObject([{ id: '1' }]);
});

test('bad usage says what is wrong', async () => {
  const flags = ['--data', scratchFolder()];
  const plain = join(scratchFolder(), 'plain');
  writeFileSync(plain, '');
  for (const [args, code, message] of [
    [['add', 'script', plain], 2, 'not executable'],
    [['add', 'script', `${writeScript('')} --now`], 2, 'without arguments'],
    [['add', 'email', 'https://chat.example/hush'], 2, 'expected one e-mail address'],
    [['remove', 'https://chat.example/hush'], 2, 'give the id'],
    [['retry'], 2, 'either'],
    [['test', '7'], 1, 'no channel with the id 7'],
    [['list', '--smtp', 'user:hush@host'], 2, '--smtp: expected a URL'],
  ] as const) {
    const result = await runCommand(['channel', ...args, ...flags]);
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(message) });
    expect(result.stderr).not.toContain('hush');
  }
});

test.for([false, true])(
  'mail goes over TLS with a login, only to a trusted server (implicit: %s)',
  async (secure, context) => {
    const identity = makeIdentity(context, 'IP:127.0.0.1');
    const logins: unknown[] = [];
    const server = await startMailServer({
      ...identity,
      secure,
      authOptional: false,
      onAuth({ username, password }, _session, done) {
        logins.push([username, password]);
        done(null, { user: username });
      },
    });
    const data = scratchFolder();
    const roots = join(data, 'roots.pem');
    writeFileSync(roots, identity.cert);
    await succeed('channel', 'add', 'email', 'ops@example.com', '--data', data);
    const url = `${server.url.replace('//', '//me:hush%2F@')}${secure ? '' : '?tls=starttls'}`;
    const send = (env: Record<string, string>) =>
      runCommand(['channel', 'test', '1', '--data', data, '--mail-from', 'CT Watch <ct@example.com>'], {
        env: { CERTWRIGHT_SMTP: url, ...env },
      });

    const untrusted = await send({ NODE_TLS_REJECT_UNAUTHORIZED: '0' });
    const misnamed = await send({ NODE_EXTRA_CA_CERTS: roots, CERTWRIGHT_SMTP: url.replace('127.0.0.1', 'localhost') });
    expect([untrusted, misnamed]).toMatchObject([
      { code: 1, stderr: expect.stringMatching(/self.signed/) },
      { code: 1, stderr: expect.stringMatching(/does not match/) },
    ]);
    expect(untrusted.stderr).not.toContain('hush');
    expect(logins).toEqual([]);
    expect(await send({ NODE_EXTRA_CA_CERTS: roots })).toMatchObject({ code: 0 });
    expect(logins).toEqual([['me', 'hush/']]);
    expect(server.mails).toMatchObject([
      { secure: true, from: 'ct@example.com', headers: { from: 'CT Watch <ct@example.com>' } },
    ]);
  },
);
