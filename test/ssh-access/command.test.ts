import { readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listen, serve } from '../net/peers.js';
import { runCommand } from '../support/command.js';
import { scratchFolder } from '../support/scratch.js';
import { ed25519Line, keygen, makeKey, startSshd } from './sshd.js';

function saved(...lines: string[]) {
  const path = join(scratchFolder(), 'keys');
  writeFileSync(path, lines.join('\n'));
  return path;
}

const run = (...args: string[]) => runCommand(['ssh-access', ...args]);

test('tells accepted from refused RSA, ECDSA and Ed25519 keys in a source of 20, and never logs in', async (context) => {
  const folder = scratchFolder();
  const kinds = [['rsa', 1024], ['ecdsa', 256], ['ed25519'], ['ecdsa', 384], ['ecdsa', 521]] as const;
  const keys = Array.from({ length: 20 }, (_, i) =>
    makeKey(context, folder, `k${i}`, kinds[i % 5]![0], kinds[i % 5]![1]),
  );
  const admitted = [5, 11, 13, 17, 19];
  const sshd = await startSshd(
    context,
    keys.filter((_, i) => admitted.includes(i)),
  );
  const team = saved(...keys);
  const prints = keygen(context, folder, '-lf', team).match(/SHA256:\S+/g)!;

  const { code, stdout, stderr } = await run(sshd.address, 'deploy', team, '--json', '--exempt');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const report = JSON.parse(stdout);
  expect(report).toMatchObject({ server: sshd.address, user: 'deploy', host_key: sshd.hostKey, error: null });
  expect(report.sources).toEqual([
    {
      source: team,
      accepted: admitted.map((i) => prints[i]),
      keys: keys.map((key, i) => ({
        fingerprint: prints[i],
        type: key.split(' ')[0],
        comment: `k${i}`,
        line: i + 1,
        result: admitted.includes(i) ? 'accepted' : 'refused',
      })),
      errors: [],
    },
  ]);

  const log = await sshd.stop();
  // The server's own record shows that each key was asked about, and that no question went further.
  for (const print of prints) expect(log).toContain(print);
  expect(log.match(/Postponed publickey for deploy/g)).toHaveLength(admitted.length);
  expect(log).not.toMatch(/(Accepted|Partial) \S+ for|Starting session|User child is on pid/);
  expect(log.match(/maximum authentication attempts exceeded/g)).toHaveLength(1);
  expect(log.match(/Connection from/g)).toHaveLength(report.connections);
  expect(report.connections).toBe(5);
});

test("has whoarethey's output and exit codes", async (context) => {
  const key = ed25519Line();
  const { address } = await startSshd(context, [key]);
  const [alice, bob, damaged] = [saved(key), saved(ed25519Line()), saved('# Carol', ed25519Line(), key.slice(0, -4))];
  const stderr = `${damaged}: line 3: the key is cut short, damaged or of an unknown type\n`;
  expect(await run(address, 'deploy', bob, alice, damaged)).toEqual({ code: 0, stdout: `${alice}\n`, stderr });
  expect(await run(address, 'deploy', bob)).toEqual({ code: 1, stdout: '', stderr: '' });
  expect(await run(address, 'deploy', damaged)).toEqual({ code: 4, stdout: '', stderr });
});

test('reads GitHub accounts, goes on past bad sources, and keeps secrets and escapes off the screen', async (context) => {
  const folder = scratchFolder();
  const key = makeKey(context, folder, 'id');
  const secret = join(folder, 'id');
  const sshd = await startSshd(context, [key], [], 'Staff \x1b[2J\u009b only');
  const github = await serve(({ url }, response) => {
    if (url === '/hub/alice.keys') response.end(`${key} \x1b]0;\u009b\u202e\n`);
    else if (url === '/hub/private.keys') response.setHeader('content-type', 'text/html').end('<p>Sign in');
    else response.writeHead(url === '/hub/keyless.keys' ? 200 : 404).end();
  });
  const accounts = ['alice', 'gone', 'keyless', 'private', '../x'].map((name) => `github:${name}`);
  const args = ['ssh-access', sshd.address, 'deploy', ...accounts, secret, `${secret}\x1b`, '--json'];
  const { code, stdout, stderr } = await runCommand(args, { env: { CERTWRIGHT_GITHUB_URL: `${github.url}/hub/` } });
  expect(code).toBe(0);
  expect(stderr.trimEnd().split('\n')).toEqual([
    `github:gone: 127.0.0.1:${github.port} has no such account`,
    'github:keyless: it holds no keys',
    expect.stringMatching(/^github:private: .* sent a web page/),
    expect.stringMatching(/^github:\.\.\/x: a GitHub name has only/),
    `${secret}: this is a private key; give its public key, usually the .pub file`,
    `${secret}\\x1b: cannot read ${secret}\\x1b: there is no such file`,
  ]);
  expect(github.requests).toHaveLength(4);
  const { banner, sources } = JSON.parse(stdout);
  expect(banner).toBe('Staff \x1b[2J\u009b only\n');
  expect(sources[0].keys).toMatchObject([{ comment: 'id \x1b]0;\u009b\u202e', result: 'accepted' }]);
  expect(stdout.trimEnd()).not.toMatch(/[\p{Cc}\u202e]/u);
  for (const line of readFileSync(secret, 'utf8').trim().split('\n')) expect(stdout + stderr).not.toContain(line);
});

test('a silent server meets the time limit', async () => {
  const { port } = await listen(net.createServer());
  const args = ['ssh-access', `127.0.0.1:${port}`, 'deploy', '-', '--timeout', '1s'];
  expect(await runCommand(args, { input: ed25519Line() })).toEqual({
    code: 4,
    stdout: '',
    stderr: '-: 1 of 1 key not tested: the time limit of 1s passed (see --timeout)\n',
  });
});

test('a server of another kind is quoted as text, and left alone', async () => {
  const server = await listen(net.createServer((socket) => socket.end('220 \x1b[2Jmail\r\n')));
  const { code, stderr } = await run(`127.0.0.1:${server.port}`, 'deploy', saved(ed25519Line()));
  expect(code).toBe(4);
  expect(stderr).toContain('does not speak SSH: it said "220 \\x1b[2Jmail"');
  expect(server.sockets).toHaveLength(1);
});

test('bad usage exits 2 before any connection', async () => {
  const { port, sockets } = await listen(net.createServer());
  const [address, file] = [`127.0.0.1:${port}`, saved(ed25519Line())];
  for (const [message, ...args] of [
    ['missing required argument', address, 'deploy'],
    ['expected one HOST', `deploy@${address}`, 'deploy', file],
    ['--timeout: expected a duration', address, 'deploy', file, '--timeout', 'soon'],
    ['--github-url: expected a URL', address, 'deploy', file, '--github-url', 'hub'],
  ]) {
    expect(await run(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message!) });
  }
  expect(sockets).toEqual([]);
});
