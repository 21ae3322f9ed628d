import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../../src/tools/hello-certificate.js';
import { MAIN, runCommand, startCommand } from '../support/command.js';
import { findProgram, needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { httpsRequest, output } from '../tls-hello/hellos.js';
import { a, backend, labelled, serveZone } from './world.js';

const PORT = /Listening on [\d.]+:(\d+)/;

async function proxyArgs(flags: string) {
  const { port } = await serveZone(a('in.test', '127.0.0.2'), a('out.test', '127.0.0.3'));
  return `sni-proxy --resolver 127.0.0.1:${port} ${flags}`.split(' ');
}

test('curl reaches tlshello through sni-proxy, and a backend outside the ranges is refused', async (context) => {
  const curl = needProgram(context, 'curl');
  const pem = join(scratchFolder(), 'trust.pem');
  const hello = startCommand(['tlshello', '--listen', 'proxy:127.0.0.2:0', '--name', 'in.test', '--save-cert', pem]);
  const backendPort = Number(await hello.said(PORT));
  const outside = await labelled('outside', { host: '127.0.0.3', port: backendPort });
  const flags = `-listen tcp:127.0.0.1:0 -mode=tcp --backend-cidr 127.0.0.2/32 -backend-port ${backendPort}`;
  const proxy = startCommand(await proxyArgs(`${flags} -proxy-proto -default-hostname IN.test`));
  const port = Number(await proxy.said(PORT));
  const get = (name: string) =>
    output(curl, ['-sS', '--cacert', pem, '--resolve', `${name}:${port}:127.0.0.1`, `https://${name}:${port}/`]);

  expect(JSON.parse(await get('in.test')).info.server_name).toBe('in.test');
  await expect(get('out.test')).rejects.toThrow('unrecognized name');
  await proxy.said(/for out\.test: 127\.0\.0\.3 is not an allowed backend/);
  expect(outside.sockets).toEqual([]);
  const nameless = { port, servername: '', ca: readFileSync(pem), checkServerIdentity: () => undefined };
  expect(JSON.parse((await httpsRequest(nameless)).body).info.server_name).toBeNull();
  expect(await proxy.stop()).toMatchObject({ code: 0, stdout: '' });
});

test("HAProxy learns the client's address by PROXY v2, on a socket in unix mode", async (context) => {
  const haproxy = findProgram('haproxy', ['/usr/sbin']) ?? needProgram(context, 'haproxy');
  const folder = scratchFolder();
  const [pem, config, socket] = ['site.pem', 'haproxy.cfg', '_.a.test'].map((name) => join(folder, name));
  const { cert, key } = selfSigned(['www.a.test'], Date.now());
  writeFileSync(pem!, cert + key);
  writeFileSync(
    config!,
    `global
      maxconn 20
    frontend site
      mode http
      timeout client 50s
      option httpclose
      bind unix@${socket} accept-proxy ssl crt ${pem}
      http-request return status 200 content-type text/plain lf-string "%[src] %[dst]:%[dst_port]"\n`,
  );
  const peer = spawn(haproxy, ['-db', '-f', config!], { stdio: 'ignore' });
  onTestFinished(() => void peer.kill('SIGKILL'));
  const proxy = startCommand(await proxyArgs(`-listen 127.0.0.1:0 -mode unix -unix-directory ${folder} -proxy-proto`));
  const port = Number(await proxy.said(PORT));
  await expect.poll(() => existsSync(socket!), { timeout: 30_000 }).toBe(true);
  const client = { port, servername: 'www.a.test', ca: cert, localAddress: '127.9.8.7' };
  await expect
    .poll(async () => (await httpsRequest(client)).body, { timeout: 20_000 })
    .toBe(`127.9.8.7 127.0.0.1:${port}`);
});

test('it listens on a socket that it inherits, as from systemd', async () => {
  const { server, port } = await backend();
  const args = await proxyArgs(`-listen fdname:https -mode unix -unix-directory ${scratchFolder()}`);
  const child = spawn(process.execPath, [MAIN, ...args], {
    env: { LISTEN_FDNAMES: 'https' },
    stdio: ['ignore', 'ignore', 'pipe', (server as unknown as { _handle: { fd: number } })._handle.fd],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  server.close();
  expect(`${await once(child.stderr!, 'data')}`).toContain(`Listening on 127.0.0.1:${port}`);
  await expect(httpsRequest({ port })).rejects.toThrow('unrecognized name');
});

test.each([
  ['-mode tcp', '--mode tcp needs --backend-cidr'],
  ['-mode unix -unix-directory . -backend-cidr ::1', '--mode unix does not take --backend-cidr'],
  ['-mode nat46 -backend-cidr ::1 -proxy-proto', '--mode nat46 does not take --proxy-proto'],
  ['-mode tcp -backend-cidr 127.0.0.1/33', 'is not an IP address or a range'],
])('%s is bad usage', async (flags, message) => {
  const result = await runCommand(await proxyArgs(`-listen 127.0.0.1:0 ${flags}`));
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test("nat46 embeds the client's address, and says what the system lacks", async (context) => {
  const [unshare, ip] = [findProgram('unshare'), findProgram('ip', ['/usr/sbin'])];
  const isolated = ['--map-root-user', '--net'];
  const probe = `${ip} link set lo up && echo 1 > /proc/sys/net/ipv6/ip_nonlocal_bind`;
  if (!unshare || !ip || spawnSync(unshare, [...isolated, 'sh', '-c', probe]).status !== 0) {
    return context.skip('needs unshare, ip and the right to make a network namespace with IPv6');
  }
  const script = join(import.meta.dirname, 'nat46-namespace.mjs');
  expect(JSON.parse(await output(unshare, [...isolated, process.execPath, script, ip]))).toEqual({
    withRouteAlone: expect.stringMatching(/^error: nat46 .*sysctl -w net\.ipv6\.ip_nonlocal_bind=1/),
    withSysctlAlone: expect.stringMatching(/no backend answered.*ip route add local 64:ff9b:1::\/96 dev lo/),
    source: '64:ff9b:1::7f01:203',
    refusals: expect.stringMatching(/only IPv4 clients.*has no IPv6.*\.1 is not IPv6.*:: is not the address/s),
    onEveryAddress: expect.stringContaining('127.0.0.1:444 is this proxy'),
  });
});
