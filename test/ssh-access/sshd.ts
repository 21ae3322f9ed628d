// A real sshd on loopback. Its settings, host key, accounts and authorized keys all lie in a scratch folder.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { findProgram, missing, needProgram } from '../support/needs.js';
import { freePort } from '../support/postgres-server.mjs';
import { scratchFolder } from '../support/scratch.js';

export function keygen(context: TestContext, folder: string, ...args: string[]) {
  const program = needProgram(context, 'ssh-keygen', 'openssh-client');
  return execFileSync(program, args, { cwd: folder, encoding: 'utf8', stdio: 'pipe' });
}

/** Writes the files `name` and `name.pub`, and gives the public key's line. */
export function makeKey(context: TestContext, folder: string, name: string, type = 'ed25519', bits?: number) {
  keygen(context, folder, '-t', type, ...(bits ? ['-b', String(bits)] : []), '-N', '', '-C', name, '-f', name);
  return readFileSync(join(folder, `${name}.pub`), 'utf8').trim();
}

export function keyLine(type: string, ...fields: (string | Uint8Array)[]) {
  const strings = [type, ...fields].map((field) => {
    const bytes = Buffer.concat([Buffer.alloc(4), Buffer.from(field)]);
    bytes.writeUInt32BE(bytes.length - 4);
    return bytes;
  });
  return `${type} ${Buffer.concat(strings).toString('base64')}`;
}

export const ed25519Line = () => keyLine('ssh-ed25519', randomBytes(32));

/** Built here, since ssh-keygen makes these only with a security key plugged in. */
export function securityKeyLines() {
  const { publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const point = publicKey.export({ type: 'spki', format: 'der' }).subarray(-65);
  return [
    keyLine('sk-ssh-ed25519@openssh.com', randomBytes(32), 'ssh:'),
    keyLine('sk-ecdsa-sha2-nistp256@openssh.com', 'nistp256', point, 'ssh:'),
  ];
}

/** nss_wrapper gives sshd accounts of its own. */
function needNssWrapper(context: TestContext) {
  const folders = ['/usr/lib64', '/usr/lib', ...readdirSync('/usr/lib').map((name) => join('/usr/lib', name))];
  const library = folders.map((folder) => join(folder, 'libnss_wrapper.so')).find((path) => existsSync(path));
  return library ?? missing(context, 'needs nss_wrapper: apt-get install libnss-wrapper');
}

/** The account `deploy` has the keys. The account `guest` has an empty password. */
export async function startSshd(context: TestContext, authorized: string[], settings: string[] = [], banner = 'Hi') {
  const program = findProgram('sshd', ['/usr/sbin']) ?? missing(context, 'needs sshd: apt-get install openssh-server');
  const wrapper = needNssWrapper(context);
  const folder = scratchFolder();
  // Versions that do not know this setting refuse it.
  const version = /OpenSSH_(\d+)\.(\d+)/.exec(spawnSync(program, ['-V'], { encoding: 'utf8' }).stderr) ?? [];
  const hasPenalties = Number(version[1]) * 100 + Number(version[2]) >= 908;
  const port = await freePort();
  const [uid, gid] = process.getuid!() === 0 ? [65534, 65534] : [process.getuid!(), process.getgid!()];
  makeKey(context, folder, 'host');
  const files = {
    authorized_keys: authorized,
    banner: [banner],
    passwd: ['deploy:*', 'guest:'].map((start) => `${start}:${uid}:${gid}::${folder}:/bin/false`),
    group: [`deploy:*:${gid}:`],
    // The first value of a setting wins.
    config: [
      ...settings,
      ...(hasPenalties ? ['PerSourcePenalties no'] : []),
      `ListenAddress 127.0.0.1:${port}`,
      `Banner ${folder}/banner`,
      `HostKey ${folder}/host`,
      `AuthorizedKeysFile ${folder}/authorized_keys`,
      ...['PidFile none', 'StrictModes no', 'LogLevel VERBOSE', 'DisableForwarding yes'],
      ...['PasswordAuthentication no', 'KbdInteractiveAuthentication no'],
    ],
  };
  for (const [name, lines] of Object.entries(files)) writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
  for (const name of ['.', ...readdirSync(folder)]) chownSync(join(folder, name), uid, gid);
  const env = { LD_PRELOAD: wrapper, NSS_WRAPPER_PASSWD: `${folder}/passwd`, NSS_WRAPPER_GROUP: `${folder}/group` };
  const child = spawn(program, ['-D', '-e', '-f', join(folder, 'config')], { uid, gid, env, cwd: folder });
  const closed = once(child, 'close');
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text) => {
    log += text;
  });
  /** Gives the whole log, once every connection has ended. */
  const stop = async () => {
    child.kill();
    await closed;
    return log;
  };
  onTestFinished(() => void child.kill());
  await expect.poll(() => log, { timeout: 30_000, interval: 10 }).toContain('Server listening');
  const hostKey = keygen(context, folder, '-lf', 'host.pub').split(' ')[1];
  return { port, address: `127.0.0.1:${port}`, hostKey, stop };
}
