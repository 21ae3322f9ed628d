import net from 'node:net';
import { createServer } from 'node:tls';
import { expect, test } from 'vitest';
import { MAX_ADDRESSES, MAX_HOSTS, testInstallation } from '../../src/certs/installation.js';
import type { ExpectedCertificate } from '../../src/certs/installation-verdict.js';
import { PlaceholderMaker } from '../../src/certs/placeholder.js';
import { DAY, MINUTE } from '../../src/core/time.js';
import type { NetworkOptions } from '../../src/net/options.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { decodePem, encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { failure, listen, needAddress, serveDns, serveProxy, serveRaw } from '../net/peers.js';
import { serveChain } from '../support/tls-server.js';

const root = TestAuthority.root();
const upper = root.subordinate();
const ca = upper.subordinate();
const { key } = ca.subordinate();
const NAMES = ['shop.example', '*.shop.example', 'www.shop.example'];
const issue = () =>
  ca.issue({ dnsNames: NAMES, publicKey: key.publicKey, notBefore: Date.now() - DAY, notAfter: Date.now() + DAY })
    .certificate;
const leaf = issue();
const chain = [ca.certificate, upper.certificate];
const expected = { names: NAMES, leaf, chain, root: root.certificate };

const NEVER = new AbortController().signal;
const PATIENT = { handshake: MINUTE, whole: MINUTE };
const OPEN = { loopbackOnly: true, allowNet: ['127.0.0.0/8'] };

function serveTls(certificates: Buffer[], host?: string, port?: number) {
  const cert = certificates.map((der) => encodePem('CERTIFICATE', der)).join('');
  return listen(createServer({ key: key.save(), cert }), 'https', host, port);
}

const check = (port: number, hosts: string[], network: NetworkOptions = OPEN, wanted: ExpectedCertificate = expected) =>
  testInstallation({ expected: wanted, hosts, port }, network, NEVER, PATIENT);

const zone = (records: Record<string, string[]>) => serveDns((name) => records[name] ?? 'missing');

test('tells apart what each address of each name serves', async (context) => {
  await needAddress(context, '127.0.0.2');
  const older = issue();
  const placeholder = decodePem(new PlaceholderMaker().make(NAMES, key.publicKey, Date.now()).crt)[0]!.der;
  const { port } = await serveTls([leaf, ...chain], '127.0.77.1');
  await serveTls([older, ...chain], '127.0.77.2', port);
  await serveTls([leaf], '127.0.77.3', port);
  await serveTls([leaf, ca.certificate], '127.0.77.4', port);
  await serveTls([placeholder], '127.0.77.5', port);
  await serveTls([leaf, upper.certificate, root.certificate, ca.certificate], '127.0.77.6', port);
  const plain = net.createServer((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  await listen(plain, 'http', '127.0.77.7', port);
  (await listen(net.createServer(), 'http', '127.0.77.8', port)).close();
  const at = (...numbers: number[]) => numbers.map((number) => `127.0.77.${number}`);
  const { resolver } = await zone({ 'shop.example': at(1, 2, 3, 4), 'www.shop.example': at(5, 6, 7, 8) });

  const results = await check(port, [], { ...OPEN, resolver });
  const seen = (correct: boolean, chained: boolean, dummy: boolean, served: Buffer) => ({
    status: 'conclusive',
    correct,
    chained,
    dummy,
    matches_hostname: true,
    sha256_fingerprint: sha256Hex(served),
  });
  expect(results).toEqual(
    [
      seen(true, true, false, leaf),
      seen(false, true, false, older),
      seen(true, false, false, leaf),
      seen(true, false, false, leaf),
      seen(false, false, true, placeholder),
      seen(true, true, false, leaf),
      { status: 'handshake_error', error: expect.stringMatching(/^TLS with www.shop.example:\d+ failed/) },
      { status: 'connect_error', error: expect.stringContaining('connection refused') },
    ].map((result, i) => ({ hostname: i < 4 ? NAMES[0] : NAMES[2], ip_address: at(i + 1)[0], ...result })),
  );
});

test('asks an address for the name of the certificate, and a name for itself', async () => {
  const { port, names, issuance } = await serveChain(ca, { dnsNames: NAMES }, chain);
  const { resolver } = await zone({ 'backend.example': ['127.0.0.1'] });
  const ask = (host: string) =>
    check(port, [host, host], { ...OPEN, resolver }, { ...expected, leaf: issuance.certificate });
  expect(await ask('127.0.0.1')).toMatchObject([{ correct: true, matches_hostname: true }]);
  expect(await ask('Backend.Example.')).toMatchObject([{ correct: true, matches_hostname: false }]);
  expect(names).toEqual(['shop.example', 'backend.example']);
});

test('a certificate whose chain is not known must still be sent with its issuer', async () => {
  const isChained = async (served: Buffer[]) =>
    await check((await serveTls(served)).port, ['127.0.0.1'], OPEN, { names: NAMES, leaf, chain: [] });
  expect(await isChained([leaf, ca.certificate])).toMatchObject([{ chained: true }]);
  expect(await isChained([leaf, upper.certificate])).toMatchObject([{ chained: false }]);
  expect(await isChained([leaf])).toMatchObject([{ chained: false }]);
});

test('dials nothing that the guard refuses, and does not tell where a name points', async (context) => {
  await needAddress(context, '127.0.0.2');
  const open = await serveTls([leaf, ...chain], '127.0.78.1');
  const closed = await serveTls([leaf, ...chain], '127.0.78.2', open.port);
  const { resolver } = await zone({ 'inside.example': ['127.0.78.2'], 'both.example': ['127.0.78.2', '127.0.78.1'] });
  const hosts = ['inside.example', '127.0.78.2', '[::ffff:127.0.78.2]', 'both.example'];
  const refused = {
    status: 'connect_error',
    error: expect.stringMatching(/^the address is not public, .*--allow-net$/),
  };
  expect(await check(open.port, hosts, { resolver, allowNet: ['127.0.78.1'] })).toMatchObject([
    { hostname: 'inside.example', ip_address: '', ...refused },
    { ip_address: '127.0.78.2', ...refused },
    refused,
    { hostname: 'both.example', ip_address: '127.0.78.1', correct: true },
    { hostname: 'both.example', ip_address: '', ...refused },
  ]);
  expect(closed.sockets).toEqual([]);
});

test('reports a name that cannot be resolved, and nothing if none can', async () => {
  const { port } = await serveTls([leaf, ...chain]);
  const network = { ...OPEN, resolver: (await zone({ 'shop.example': ['127.0.0.1'] })).resolver };
  expect(await check(port, [], network)).toMatchObject([
    { correct: true },
    { hostname: 'www.shop.example', ip_address: '', status: 'connect_error', error: 'the name cannot be resolved' },
  ]);
  expect(await check(port, ['gone.example'], network)).toEqual([]);
  expect(await check(port, [], network, { ...expected, names: ['*.shop.example'] })).toEqual([]);
});

test('an address on this machine is not sent to the proxy', async () => {
  const { port } = await serveTls([leaf, ...chain]);
  const proxy = await serveProxy();
  const { resolver } = await zone({ 'shop.example': ['127.0.0.1'] });
  const network = { resolver, allowNet: ['127.0.0.1'], proxyEnv: { HTTPS_PROXY: proxy.url } };
  expect(await check(port, ['shop.example'], network)).toMatchObject([{ correct: true }]);
  expect(proxy.requests).toEqual([]);
});

test('is bounded in hosts and addresses', async (context) => {
  await needAddress(context, '127.0.0.2');
  const addresses = Array.from({ length: MAX_ADDRESSES + 1 }, (_, i) => `127.0.79.${i + 1}`);
  const { port } = await serveTls([leaf, ...chain], addresses[0]);
  for (const address of addresses.slice(1)) await serveTls([leaf, ...chain], address, port);
  const network = { ...OPEN, resolver: (await zone({ 'shop.example': addresses })).resolver };
  const results = await check(port, ['shop.example'], network);
  expect(results.map(({ status }) => status)).toEqual([...Array(MAX_ADDRESSES).fill('conclusive'), 'internal_error']);
  expect(results.at(-1)).toMatchObject({ error: expect.stringContaining('only 16 of its 17 addresses') });

  const many = Array.from({ length: MAX_HOSTS + 1 }, (_, i) => `host${i}.example`);
  await expect(check(port, many, network)).rejects.toMatchObject(failure('bad_parameter', /at most 100 hosts/));
  await expect(check(port, ['*.shop.example'], network)).rejects.toMatchObject(failure('bad_parameter', /wildcard/));
  await expect(check(port, ['shop.example:443'], network)).rejects.toMatchObject({ field: 'hostname' });
});

test('is bounded in time, and leaves no connection open', async () => {
  const silent = await serveRaw(() => {});
  const { resolver } = await serveDns(() => 'silent');
  const run = (host: string, limits: Partial<typeof PATIENT>, signal = NEVER) =>
    testInstallation({ expected, hosts: [host], port: silent.port }, { ...OPEN, resolver }, signal, {
      ...PATIENT,
      ...limits,
    });
  expect(await run('127.0.0.1', { handshake: 100 })).toMatchObject([
    { status: 'connect_error', error: expect.stringContaining('no TLS handshake') },
  ]);
  for (const host of ['127.0.0.1', 'slow.example']) {
    expect(await run(host, { whole: 100 })).toMatchObject([
      { status: 'internal_error', error: expect.stringContaining('ran out') },
    ]);
  }
  await silent.allClosed();

  const stop = new AbortController();
  const { length } = silent.sockets;
  const running = run('127.0.0.1', {}, stop.signal);
  await expect.poll(() => silent.sockets.length, { timeout: 20_000 }).toBeGreaterThan(length);
  stop.abort(new Error('stopping'));
  expect(await running).toMatchObject([{ status: 'internal_error', error: 'stopping' }]);
  await silent.allClosed();
});
