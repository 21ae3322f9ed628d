import { execFileSync } from 'node:child_process';
import { createPublicKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sha256Hex } from '../../src/pki/hash.js';
import { jsonLines, runCommand, startCommand, succeed } from '../support/command.js';
import { ENGINES, newStoreFlags } from '../support/databases.js';
import { serveCaa } from '../support/dns.js';
import { needProgram } from '../support/needs.js';
import { isSignedWith, startMailServer, startWebhookReceiver } from '../support/receivers.js';
import { scratchFolder } from '../support/scratch.js';
import { newLogs, numbered, PATIENTLY } from '../support/world.js';

const ANY_PORT = ['--listen', '127.0.0.1:0'];

describe.each(ENGINES)('on %s', (engine) => {
  test('in the sandbox, a rogue certificate reaches mail and a webhook once, and a renewal sends nothing', {
    timeout: 120_000,
  }, async (context) => {
    const store = [...(await newStoreFlags(context, engine)), '--sandbox'];
    const data = store.slice(0, 2);
    const [smtp, hook] = [await startMailServer(), await startWebhookReceiver()];
    const mail = ['--smtp', smtp.url, '--mail-from', 'certwright@example.com'];
    const serve = startCommand(['serve', ...store, ...mail, ...ANY_PORT, '--poll', '200ms'], {
      env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' },
    });
    await serve.said(/curl/);
    await succeed('channel', 'add', 'email', 'security@example.com', ...store, ...mail);
    const { secret } = JSON.parse((await succeed('channel', 'add', 'webhook', hook.url, '--json', ...store)).stdout);
    expect((await succeed('watch', 'add', 'example.com', ...store)).stdout.split('\n').length).toBeGreaterThan(20);

    await succeed('sandbox', 'issue', 'renewed.example.com', ...data);
    await succeed('sandbox', 'issue', 'login.example.com', '--rogue', ...data);
    await expect.poll(() => [smtp.mails.length, hook.posts.length], PATIENTLY).toEqual([1, 1]);
    const verdicts = async () => jsonLines((await succeed('watch', 'show', 'example.com', '--json', ...store)).stdout);
    await expect.poll(async () => (await verdicts()).filter(({ verdict }) => verdict === null), PATIENTLY).toEqual([]);
    expect((await verdicts()).slice(-2)).toMatchObject([
      { verdict: 'authorized', name: 'renewed.example.com' },
      { verdict: 'violation', name: 'login.example.com' },
    ]);

    expect(hook.posts[0]!.json).toMatchObject({
      type: 'alert.violation',
      data: { data: { name: 'login.example.com', reason: 'caa_forbids' } },
    });
    expect(isSignedWith(secret, hook.posts[0]!)).toBe(true);
    expect(smtp.mails[0]!.subject).toContain('Unauthorized certificate for login.example.com from Elm');
    expect(smtp.mails[0]!.text).toMatch(/Log entry[\s\S]*To have it revoked[\s\S]*certwright alerts ack 1/);
    expect((await succeed('alerts', ...store)).stdout).toMatch(
      /^ID.*\n +1 .* violation +open +2 of 2 +Unauthorized[^\n]*\n$/,
    );
    expect((await succeed('alerts', 'show', '1', ...store)).stdout).toContain('What to do');
    await succeed('alerts', 'ack', '1', ...store);
    expect((await succeed('alerts', ...store)).stdout).toBe('');
    expect(await serve.stop()).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/warning|error/) });
    expect([smtp.offered.length, hook.offered.length]).toEqual([1, 1]);
  });

  test('kill -9 at any point, and a receiver that is down, lose no alert', { timeout: 180_000 }, async (context) => {
    const store = await newStoreFlags(context, engine);
    const { server, addLog, fill } = await newLogs(Date.now);
    const log = addLog('rfc6962', { pageSize: 4 });
    const hook = await startWebhookReceiver();
    const { resolver, asked } = await serveCaa({});
    const reach = ['--allow-net', '127.0.0.1', '--resolver', `${resolver.host}:${resolver.port}`];
    const sync = ['sync', ...store, ...reach, '--logs', server.logListUrl, '--from', 'start', '--ccadb', 'none'];
    await succeed('channel', 'add', 'webhook', hook.url, ...store, ...reach);
    await succeed('watch', 'add', 'example.com', ...store);

    // Each run is killed a little after it reaches one stage: reading, judging or delivering.
    let requests = 0;
    server.intercept = () => void requests++;
    const stages = [() => requests, () => asked.length, () => hook.offered.length];
    const names = numbered(120);
    for (let round = 0; round < 6; round++) {
      fill(log, names.slice(20 * round, 20 * round + 20));
      const stage = stages[round % 3]!;
      const target = stage() + 4;
      const run = startCommand(sync);
      await expect.poll(stage, { ...PATIENTLY, interval: 1 }).toBeGreaterThanOrEqual(target);
      await new Promise((resolve) => setTimeout(resolve, 15 * Math.floor(round / 3)));
      await run.stop('SIGKILL');
    }
    await hook.stop();
    expect((await succeed(...sync)).stderr).toContain('warning');
    await hook.start();
    startCommand(['serve', ...sync.slice(1), ...ANY_PORT]);
    const received = () => new Map(hook.posts.map(({ headers, json }) => [headers['webhook-id'], json.data.data.name]));
    await expect
      .poll(() => [...received().values()].sort(), { ...PATIENTLY, timeout: 120_000 })
      .toEqual(names.toSorted());
  });
});

test('hostile names stay text in mail, chat and the terminal', async () => {
  const store = ['--data', scratchFolder()];
  const { server, addLog, issue, ca } = await newLogs(Date.now);
  const [smtp, chat] = [await startMailServer(), await startWebhookReceiver()];
  const flags = [...store, '--allow-net', '127.0.0.1', '--smtp', smtp.url, '--mail-from', 'certwright@example.com'];
  await succeed('channel', 'add', 'email', 'security@example.com', ...flags);
  await succeed('channel', 'add', 'slack', chat.url, ...flags);
  await succeed('watch', 'add', 'example.com', '--allow-ca', 'none', ...store);
  const hostile = ca.subordinate({ name: { O: 'Evil\r\nBcc: victim@example.net\r\n\x1b[2J<!channel>\0' } });
  addLog('static').addPrecertificate(issue(['<a href=x>*b*</a>.example.com', 'a\nb.example.com'], {}, hostile));
  const sync = await succeed('sync', ...flags, '--logs', server.logListUrl, '--from', 'start', '--ccadb', 'none');

  expect(smtp.mails).toMatchObject([
    { to: ['security@example.com'], headers: { 'content-type': expect.stringMatching(/^text\/plain/) } },
  ]);
  expect(smtp.mails[0]!.text).toContain('Issued by: Unverified: Evil Bcc: victim');
  expect(chat.posts[0]!.body).toContain('Evil');
  const shown = await Promise.all(
    [['alerts'], ['alerts', 'show', '1'], ['watch', 'show', '1']].map((args) => succeed(...args, ...store)),
  );
  for (const text of [
    smtp.mails[0]!.raw,
    smtp.mails[0]!.text,
    chat.posts[0]!.json.text,
    sync.stderr,
    ...shown.map(({ stdout }) => stdout),
  ]) {
    expect([text.includes('\x1b'), text.includes('\0'), /^Bcc:/m.test(text)]).toEqual([false, false, false]);
  }
  expect(chat.posts[0]!.json.text).not.toMatch(/<!channel>|<a /);
});

test('watches are imported, listed, changed and removed', async () => {
  const store = ['--data', scratchFolder()];
  const imported = await runCommand(['watch', 'import', '-', '--allow-ca', 'pki.goog', ...store], {
    input: '.example.com\nexample..org\nwww.example.net\n',
  });
  expect(imported).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/line 2: .*empty label\nAdded 2 watches\. Names with no leading dot are exact/),
  });
  await succeed('watch', 'set', 'example.com', '--use-caa', '--alert-on', 'violation, revoked', ...store);
  expect((await succeed('watch', 'list', ...store)).stdout).toMatch(
    /1 +example\.com +yes +by CAA +violation,revoked\n +2 +www\.example\.net +no +pki\.goog /,
  );
  await succeed('watch', 'remove', '2', ...store);
  expect(await runCommand(['watch', 'remove', 'www.example.net', ...store])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no watch on'),
  });
  expect(await runCommand(['watch', 'list', '--account', 'nobody', ...store])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no account'),
  });
});

test("a key is declared alike from OpenSSL's CSR, private key and certificate", async (context) => {
  const openssl = needProgram(context, 'openssl');
  const cwd = scratchFolder();
  const run = (line: string) => execFileSync(openssl, line.split(' '), { cwd, stdio: 'pipe' });
  const authorize = (file: string, ...flags: string[]) =>
    runCommand(['authorize', join(cwd, file), '--json', '--data', cwd, ...flags]);
  for (const algorithm of ['rsa:2048', 'ec -pkeyopt ec_paramgen_curve:P-256']) {
    run(`req -newkey ${algorithm} -nodes -keyout key.pem -subj /CN=a.example -out csr.pem`);
    run('x509 -req -in csr.pem -key key.pem -out cert.pem');
    run('pkey -in key.pem -traditional -out old.pem');
    writeFileSync(join(cwd, 'csr16.pem'), `\ufeff${readFileSync(join(cwd, 'csr.pem'), 'utf8')}`, 'utf16le');
    const sha256 = sha256Hex(
      createPublicKey(readFileSync(join(cwd, 'key.pem'))).export({ type: 'spki', format: 'der' }),
    );
    for (const file of ['csr16.pem', 'key.pem', 'old.pem', 'cert.pem']) {
      expect(jsonLines((await authorize(file, '--by-key')).stdout), file).toMatchObject([{ kind: 'pubkey', sha256 }]);
    }
  }
  run('pkey -in key.pem -aes128 -passout pass:secret -out locked.pem');
  expect(await authorize('locked.pem')).toMatchObject({ code: 1, stderr: expect.stringContaining('it is encrypted') });
  await succeed('authorize', '--remove', '1', '--data', cwd);
  expect(jsonLines((await succeed('authorize', '--list', '--json', '--data', cwd)).stdout)).toMatchObject([
    { id: '2' },
  ]);
});
