import { expect, test } from 'vitest';
import { runCommand, startCommand } from '../support/command.js';
import { serveCaa } from '../support/dns.js';
import { scratchFolder } from '../support/scratch.js';
import { newLogs } from '../support/world.js';
import { dig } from './approval-world.js';

async function serveFlags() {
  const { host, port } = (await serveCaa({})).resolver;
  const logs = await newLogs(Date.now);
  logs.addLog('static');
  const offline = ['--logs', logs.server.logListUrl, '--ccadb', 'none', '--resolver', `${host}:${port}`];
  return ['serve', '--data', scratchFolder(), '--listen', '127.0.0.1:0', ...offline];
}

test('serve answers DNS until it is stopped', async (context) => {
  const flags = ['--dns-listen', '127.0.0.1:0', '--approval-domain', 'ACME.example.net.', '--dns-address', '10.0.0.1'];
  const serving = startCommand([...(await serveFlags()), ...flags]);
  const port = Number(await serving.said(/Answering DNS for acme.example.net at 127.0.0.1:(\d+)/));
  await serving.said(/a public CA cannot reach 10.0.0.1[\s\S]*Serving at/);
  for (const transport of ['+notcp', '+tcp']) {
    expect(await dig(context, { host: '127.0.0.1', port }, transport, '+short', 'acme.example.net')).toBe('10.0.0.1\n');
  }
  const { code, stderr } = await serving.stop();
  expect(code, stderr).toBe(0);
});

test.for([
  [['--dns-listen', '127.0.0.1:0'], 'needs --approval-domain'],
  [['--dns-listen', '0.0.0.0:0', '--approval-domain', 'acme.example.net'], 'give the public one as --dns-address'],
  [['--approval-domain', '*.example.net'], 'expected a host name'],
  [['--public-url', 'certwright.example.net'], 'expected a URL'],
] as const)('serve %j is refused', async ([flags, message]) => {
  const { code, stderr } = await runCommand([...(await serveFlags()), ...flags]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
