// Servers on loopback for the client to talk to. Each is closed when the current test ends.
import { execFileSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import ipaddr from 'ipaddr.js';
import { expect, onTestFinished, type TestContext, vi } from 'vitest';
import { HttpClient, type NetworkOptions } from '../../src/net/http-client.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';

export function newClient(options: NetworkOptions = {}) {
  const client = new HttpClient({ allowNet: ['127.0.0.1'], ...options });
  onTestFinished(() => client.close());
  return client;
}

export const failure = (code: string, message = /./) => ({ code, message: expect.stringMatching(message) });

export async function listen(server: net.Server, scheme = 'http', host = '127.0.0.1', port = 0) {
  const sockets: net.Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(port, host), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  const bound = (server.address() as net.AddressInfo).port;
  const url = `${scheme}://${net.isIPv6(host) ? `[${host}]` : host}:${bound}`;
  const allClosed = () => vi.waitUntil(() => sockets.every((socket) => socket.destroyed), { timeout: 20_000 });
  return { url, port: bound, sockets, close, allClosed };
}

/** Linux has all of 127.0.0.0/8 and usually ::1, but other systems may not. */
export async function needAddress(context: TestContext, host: string) {
  await listen(net.createServer(), 'http', host).catch(() => context.skip(`needs the local address ${host}`));
}

type Identity = { key: string; cert: string };

export async function serve(handler: http.RequestListener, at: { host?: string; port?: number; tls?: Identity } = {}) {
  const server = at.tls ? https.createServer(at.tls, handler) : http.createServer(handler);
  server.keepAliveTimeout = 60_000;
  const requests: http.IncomingMessage[] = [];
  server.on('request', (request) => requests.push(request));
  return { ...(await listen(server, at.tls ? 'https' : 'http', at.host, at.port)), requests };
}

export const hello: http.RequestListener = (_, response) => response.end('hello');

/** Calls `answer` for each request, with its number on that connection. */
export function serveRaw(answer: (socket: net.Socket, count: number) => void) {
  return listen(
    net.createServer({ noDelay: true }, (socket) => {
      let count = 0;
      socket.on('data', () => answer(socket, ++count));
    }),
  );
}

export function makeIdentity(context: TestContext, altNames: string): Identity {
  const folder = scratchFolder();
  const command = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=Test';
  const args = [...command.split(' '), '-addext', `subjectAltName=${altNames}`];
  execFileSync(needProgram(context, 'openssl'), args, { cwd: folder, stdio: 'pipe' });
  return { key: readFileSync(join(folder, 'key'), 'utf8'), cert: readFileSync(join(folder, 'cert'), 'utf8') };
}

/** `answer` gives a name's addresses of one family, or `missing` for NXDOMAIN, or `silent` for no reply. */
export async function serveDns(answer: (name: string, family: 4 | 6) => string[] | 'missing' | 'silent') {
  const socket = createSocket('udp4');
  const questions: string[] = [];
  socket.on('message', (query, from) => {
    const labels = [];
    let at = 12;
    for (; query[at]; at += query[at]! + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]!));
    const name = labels.join('.').toLowerCase();
    const type = query.readUInt16BE(at + 1);
    const family = type === 1 ? 4 : 6;
    questions.push(`${name}/${family}`);
    const found = answer(name, family);
    if (found === 'silent') return;
    const records = (found === 'missing' ? [] : found)
      .filter((address) => net.isIP(address) === family)
      .map((address) => ipaddr.parse(address).toByteArray())
      .map((bytes) => Buffer.from([0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, bytes.length, ...bytes]));
    const header = Buffer.from([0x81, found === 'missing' ? 0x83 : 0x80, 0, 1, 0, records.length, 0, 0, 0, 0]);
    const reply = Buffer.concat([query.subarray(0, 2), header, query.subarray(12, at + 5), ...records]);
    socket.send(reply, from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  return { resolver: { host: '127.0.0.1', port: socket.address().port }, questions };
}

/** A proxy for which every name is 127.0.0.1. */
export async function serveProxy({ credentials, tls }: { credentials?: string; tls?: Identity } = {}) {
  const requests: http.IncomingMessage[] = [];
  const admits = (request: http.IncomingMessage) => {
    requests.push(request);
    return !credentials || request.headers['proxy-authorization'] === `Basic ${btoa(credentials)}`;
  };
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on('request', (request, response) => {
    if (!admits(request)) return response.writeHead(407).end();
    const { port, pathname } = new URL(request.url!);
    const target = { host: '127.0.0.1', port, path: pathname, headers: { host: request.headers.host }, agent: false };
    http.get(target, (answer) => answer.pipe(response)).on('error', () => response.writeHead(502).end());
  });
  server.on('connect', (request, socket) => {
    if (!admits(request)) return socket.end('HTTP/1.1 407 Who?\r\n\r\n');
    const onward = net.connect(Number(request.url!.split(':').pop()), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(onward).pipe(socket);
    });
    onward.on('error', () => socket.end('HTTP/1.1 502 No\r\n\r\n'));
    socket.on('error', () => {}).on('close', () => onward.destroy());
  });
  return { ...(await listen(server, tls ? 'https' : 'http')), requests };
}

export async function readAll(body: AsyncIterable<Buffer>) {
  const pieces = [];
  for await (const piece of body) pieces.push(piece);
  return Buffer.concat(pieces);
}
