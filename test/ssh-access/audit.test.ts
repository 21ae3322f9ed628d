import { readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { auditAccess, courtesyDelay } from '../../src/tools/ssh-access.js';
import { parseKeyFile } from '../../src/tools/ssh-key-file.js';
import { failure, listen } from '../net/peers.js';
import { scratchFolder } from '../support/scratch.js';
import { ed25519Line, keygen, makeKey, securityKeyLines, startSshd } from './sshd.js';

async function audit({ port }: { port: number }, lines: string[], user = 'deploy') {
  const { keys, badLines } = parseKeyFile(Buffer.from(lines.join('\n')));
  expect(badLines).toEqual([]);
  const context = { network: {}, signal: new AbortController().signal, reporter: { info() {} }, exempt: true };
  const report = await auditAccess({ host: '127.0.0.1', port, user }, keys, context);
  return { ...report, verdicts: keys.map(report.verdictOn).join(' ') };
}

/** Passes connections on to the port that `route` names, unless it has dealt with them. */
function relay(route: (count: number, socket: net.Socket) => number | undefined) {
  let count = 0;
  return listen(
    net.createServer({ noDelay: true }, (socket) => {
      const port = route(++count, socket);
      if (port === undefined) return;
      const onward = net.connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => socket.destroy());
      socket.on('close', () => onward.destroy());
      socket.pipe(onward).pipe(socket);
    }),
  );
}

const lines = (count: number) => Array.from({ length: count }, ed25519Line);

test.for([1, 2])('MaxAuthTries %i hides no key', async (tries, context) => {
  const keys = lines(4);
  const sshd = await startSshd(context, [keys[1]!, keys[3]!], [`MaxAuthTries ${tries}`, 'MaxStartups 1']);
  expect(await audit(sshd, keys)).toMatchObject({ verdicts: 'refused accepted refused accepted', error: undefined });
});

test('MaxAuthTries 0, with which the server looks at no key, refuses none', async (context) => {
  const keys = lines(2);
  expect(await audit(await startSshd(context, keys, ['MaxAuthTries 0']), keys)).toMatchObject({
    verdicts: 'untested untested',
    error: failure('connection_failed', /Too many authentication failures/),
  });
});

test.for(['rsa-sha2-256', 'rsa-sha2-512', 'ssh-rsa'])(
  'finds an RSA key where only %s is allowed',
  async (name, context) => {
    const key = makeKey(context, scratchFolder(), 'key', 'rsa', 1024);
    const sshd = await startSshd(context, [key], [`PubkeyAcceptedAlgorithms ${name}`]);
    expect((await audit(sshd, [key])).verdicts).toBe('accepted');
  },
);

test('asks about security keys and certificates', async (context) => {
  const folder = scratchFolder();
  const ca = makeKey(context, folder, 'ca');
  const certify = (name: string, type: string, principal: string) => {
    makeKey(context, folder, name, type, type === 'rsa' ? 1024 : undefined);
    keygen(context, folder, '-s', 'ca', '-I', name, '-n', principal, `${name}.pub`);
    return readFileSync(join(folder, `${name}-cert.pub`), 'utf8').trim();
  };
  const listed = securityKeyLines();
  const certificates = ['rsa', 'ecdsa', 'ed25519'].map((type) => certify(type, type, 'deploy'));
  const sshd = await startSshd(context, [...listed, `cert-authority ${ca}`]);
  const others = [...securityKeyLines(), certify('other', 'ed25519', 'someone')];
  const { verdicts } = await audit(sshd, [...listed, ...certificates, ...others]);
  expect(verdicts).toBe(`${'accepted '.repeat(5)}refused refused refused`);
});

test('a server that allows no public keys refuses none', async (context) => {
  const keys = lines(1);
  const sshd = await startSshd(context, keys, ['PubkeyAuthentication no', 'PasswordAuthentication yes']);
  expect(await audit(sshd, keys)).toMatchObject({
    verdicts: 'untested',
    error: failure('ssh_no_public_keys', /allows no public keys for "deploy": it asks for "password"/),
  });
});

test('a server that lets anyone in is reported, and no session is opened', async (context) => {
  const sshd = await startSshd(context, [], ['PasswordAuthentication yes', 'PermitEmptyPasswords yes']);
  expect(await audit(sshd, lines(1), 'guest')).toMatchObject({
    verdicts: 'untested',
    error: failure('ssh_no_authentication', /lets anyone in as "guest"/),
  });
  expect(await sshd.stop()).not.toContain('Starting session');
});

test('waits and returns when it is turned away, at the start or later', async (context) => {
  const keys = lines(3);
  const sshd = await startSshd(context, [keys[2]!], ['MaxAuthTries 2']);
  const door = await relay((count, socket) => {
    if (count === 1) return void socket.end('Not allowed at this time\r\n');
    return count === 3 ? void socket.destroy() : sshd.port;
  });
  expect(await audit(door, keys)).toMatchObject({ verdicts: 'refused refused accepted', error: undefined });
});

test('a key whose connection is cut is asked about again', async (context) => {
  const keys = lines(30);
  const sshd = await startSshd(context, keys);
  const door = await relay((count, socket) => {
    let pieces = 0;
    if (count === 1) socket.on('data', () => ++pieces === 15 && socket.destroy());
    return sshd.port;
  });
  const report = await audit(door, keys);
  expect(report).toMatchObject({ verdicts: 'accepted '.repeat(30).trim(), connections: 2, error: undefined });
});

test('answers from two servers behind one address are not mixed', async (context) => {
  const servers = [await startSshd(context, [], ['MaxAuthTries 2']), await startSshd(context, [])];
  expect(await audit(await relay((count) => servers[count - 1]!.port), lines(2))).toMatchObject({
    verdicts: 'refused untested',
    error: failure('bad_response', /changed its host key/),
  });
});

test('slows down only for versions of OpenSSH that have penalties', () => {
  const delays = (version: string) => [1, 2, 9].map((count) => courtesyDelay(`SSH-2.0-${version}\r\n`, count));
  for (const version of ['OpenSSH_9.8p1', 'OpenSSH_10.0p2 Debian-7']) expect(delays(version)).toEqual([0, 5000, 5000]);
  for (const version of ['OpenSSH_9.7', 'OpenSSH_8.9p1', 'dropbear_2024.85'])
    expect(delays(version)).toEqual([0, 0, 0]);
});
