import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { type ClientHello, ClientHelloReader, parseClientHello } from '../../src/exports/tls-hello.js';
import { parseListenAddress } from '../../src/tools/hello-address.js';
import { selfSigned } from '../../src/tools/hello-certificate.js';
import { startHelloServer } from '../../src/tools/hello-server.js';
import { runCommand, startCommand } from '../support/command.js';
import { runDocExamples } from '../support/doc-examples.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { alpn, dial, flight, httpsRequest, output, received, records, sni, trickle } from './hellos.js';

const identity = selfSigned(['localhost'], Date.now());

async function serve(timeoutMs = 50_000, given = identity) {
  const warnings: string[] = [];
  const reporter = { info() {}, warn: (text: string) => warnings.push(text) };
  const listen = [parseListenAddress('127.0.0.1:0')];
  const server = await startHelloServer({ listen, identity: given, timeoutMs, reporter });
  onTestFinished(() => server.close());
  return { port: Number(server.names[0]!.split(':')[1]), warnings };
}

/** Passes each client's hello on a byte at a time, and keeps it as it was sent. */
async function slowRelay(port: number) {
  const flights: Buffer[] = [];
  const relay = createServer((client) => {
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    for (const socket of [client, server]) socket.on('error', () => {});
    server.pipe(client);
    let bytes = Buffer.alloc(0);
    client.on('data', async function gather(chunk) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length < 5 || bytes.length < 5 + bytes.readUInt16BE(3)) return;
      client.pause().off('data', gather);
      flights.push(bytes);
      await trickle(server, bytes);
      client.pipe(server);
    });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  return { port: (relay.address() as AddressInfo).port, flights };
}

const CLIENTS: Record<string, [(port: number, context: TestContext) => Promise<string>, object]> = {
  Node: [
    async (port) => (await httpsRequest({ port, ca: identity.cert, ALPNProtocols: ['acme-tls/1'] })).body,
    { protocols: ['acme-tls/1'], scts: false },
  ],
  'openssl s_client': [
    (port, context) => {
      const flags = `-quiet -servername localhost -groups P-384:X25519:P-256 -sigalgs ed25519:ecdsa_secp256r1_sha256`;
      const args = ['s_client', '-connect', `127.0.0.1:${port}`, ...flags.split(' ')];
      return output(needProgram(context, 'openssl'), args, 'GET / HTTP/1.0\r\n\r\n');
    },
    {
      groups: ['secp384r1', 'x25519', 'secp256r1'],
      key_shares: ['secp384r1'],
      signature_algorithms: ['ed25519', 'ecdsa_secp256r1_sha256'],
    },
  ],
  curl: [
    (port, context) =>
      output(needProgram(context, 'curl'), ['-4fsSk', '--http1.1', '--tls-max', '1.2', `https://localhost:${port}/`]),
    { protocols: ['http/1.1'], versions: ['TLSv1.2'], key_shares: [] },
  ],
  Chromium: [
    (port, context) =>
      output(needProgram(context, 'chromium'), [
        ...'--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking'.split(' '),
        ...'--disable-component-update --disable-sync --no-proxy-server --ignore-certificate-errors'.split(' '),
        ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
        '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND',
        `--user-data-dir=${scratchFolder()}`,
        '--dump-dom',
        `https://localhost:${port}/`,
      ]),
    { protocols: ['h2', 'http/1.1'], key_shares: ['X25519MLKEM768', 'x25519'], post_quantum: true, ech: true },
  ],
};

test.for(Object.keys(CLIENTS))('%s gets back its own hello, sent a byte at a time', async (name, context) => {
  const [request, expected] = CLIENTS[name]!;
  const { port, flights } = await slowRelay((await serve()).port);
  const page = await request(port, context);
  const hello: ClientHello = JSON.parse(/^\{$.*^\}$/ms.exec(page.replace('<pre>', '\n'))![0]);
  expect(hello.info).toMatchObject({ server_name: 'localhost', ...expected });
  expect(hello.extensions.filter(({ data }) => data.valid === false)).toEqual([]);
  expect(hello.cipher_suites.filter((suite) => !suite.name && !suite.grease)).toEqual([]);
  const sent = flights.find((bytes) => bytes.subarray(5).toString('base64') === hello.raw)!;
  const reader = new ClientHelloReader();
  expect([...records(sent.subarray(5), [1])].map((byte) => reader.push(Buffer.of(byte))).at(-1)).toEqual(hello);
});

test('it answers only GET and HEAD at /, once a connection', async () => {
  const client = { port: (await serve()).port, ca: identity.cert };
  const page = await httpsRequest(client, 'GET /?again');
  expect(page.head).toMatch(/200 OK.*application\/json.*Connection: close/s);
  expect(page.body).toMatch(/^\{\n {4}"raw": /);
  expect(await httpsRequest(client, 'HEAD /')).toMatchObject({ status: 200, body: '' });
  expect((await httpsRequest(client, 'GET /favicon.ico')).status).toBe(404);
  expect((await httpsRequest(client, 'POST /')).status).toBe(405);
  expect((await httpsRequest(client, '\0')).status).toBe(400);
});

test('it outlives plain HTTP, a failed handshake and a client that gives up', async () => {
  const { port, warnings } = await serve();
  await received((await dial(port)).end('GET / HTTP/1.0\r\n\r\n'));
  await received((await dial(port)).end(flight(sni('a'))));
  await received((await dial(port)).end(flight().subarray(0, 20)));
  await received((await dial(port)).end());
  await expect(httpsRequest({ port })).rejects.toThrow('self-signed');
  expect((await httpsRequest({ port, ca: identity.cert })).status).toBe(200);
  expect(warnings).toEqual([expect.stringContaining('plain HTTP'), expect.stringContaining('in the middle')]);
});

test('it closes a connection that stalls before or after its hello', async () => {
  const real = await slowRelay((await serve()).port);
  await httpsRequest({ port: real.port, ca: identity.cert });
  const { port, warnings } = await serve(300);
  for (const bytes of [real.flights[0]!.subarray(0, 50), real.flights[0]!]) {
    const socket = await dial(port);
    socket.write(bytes);
    await received(socket);
  }
  expect(warnings[0]).toContain('no whole ClientHello came within 300 ms');
});

test('a certificate that cannot serve is refused at the start', async () => {
  const other = selfSigned(['localhost'], Date.now());
  await expect(serve(1, { ...identity, key: other.key })).rejects.toThrow('the key is not its own');
  await expect(serve(1, { ...identity, key: identity.cert })).rejects.toThrow('no private key');
  await expect(serve(1, { ...identity, cert: '' })).rejects.toThrow('no certificate');
});

test('the command serves a given certificate, on a port and on a socket that an earlier run left', async () => {
  const [pem, path] = ['both.pem', 'socket'].map((name) => join(scratchFolder(), name)) as [string, string];
  writeFileSync(pem, identity.key + identity.cert);
  const args = ['tlshello', '--listen', '127.0.0.1:0', '--listen', `unix:${path}`, '--cert', pem];
  const killed = startCommand(args);
  await killed.said(/Listening on unix:/);
  expect(await runCommand(args)).toMatchObject({ code: 1, stderr: expect.stringContaining('it is in use') });
  await killed.stop('SIGKILL');
  const server = startCommand(args);
  const port = Number(await server.said(/127\.0\.0\.1:(\d+)/));
  for (const to of [{ port }, { path }]) expect((await httpsRequest({ ...to, ca: identity.cert })).status).toBe(200);
  expect((await server.stop()).code).toBe(0);
  expect(existsSync(path)).toBe(false);
  expect((await runCommand(['tlshello', '--listen', `unix:${pem}`])).code).toBe(1);
  expect(readFileSync(pem, 'utf8')).toContain(identity.cert);
});

test('--parse prints a saved hello, or says what is wrong with it', async () => {
  const bytes = flight(sni('a.example'));
  const [good, bad] = await Promise.all(
    [bytes.toString('hex'), 'no hello!'].map((input) => runCommand(['tlshello', '--parse', '-'], { input })),
  );
  expect(JSON.parse(good!.stdout)).toEqual(parseClientHello(bytes));
  expect(bad).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('binary, hex or base64') });
});

test('the examples in docs/tls-hello.md print what the page says', async () => {
  const files = { 'hello.bin': flight(sni('example.com'), alpn('h2', 'http/1.1')) };
  expect(await runDocExamples('docs/tls-hello.md', files)).toHaveLength(2);
});
