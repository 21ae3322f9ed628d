// A proxy, its DNS server and its backends, all on loopback.
import { once } from 'node:events';
import { type AddressInfo, createServer, type ListenOptions, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { CidrSet } from '../../src/net/address-guard.js';
import { DnsClient } from '../../src/net/dns-client.js';
import type { DnsRecord } from '../../src/net/dns-message.js';
import { NameResolver } from '../../src/net/name-resolver.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { parseListenAddress } from '../../src/tools/hello-address.js';
import { type SniProxyOptions, startSniProxy } from '../../src/tools/sni-proxy.js';
import { tcpDialer } from '../../src/tools/sni-tcp.js';
import { serveDns } from '../support/dns.js';
import { dial, flight, received, sni } from '../tls-hello/hellos.js';

export const alert = (code: number) => Buffer.of(21, 3, 3, 0, 2, 2, code);
export const UNRECOGNIZED_NAME = alert(112);
export const INTERNAL_ERROR = alert(80);

export const a = (name: string, data: string): DnsRecord => ({ type: 'A', name, data });

export const serveZone = (...zone: DnsRecord[]) =>
  serveDns(answerFrom(({ name, type }) => zone.filter((record) => record.name === name && record.type === type)));

export async function tcpMode(zone: DnsRecord[], ranges: string[], port?: number) {
  const resolver = await serveZone(...zone);
  const lookups = { names: new NameResolver({ resolver }), dns: new DnsClient({ resolver }) };
  return tcpDialer({ allowed: new CidrSet(ranges), port, ...lookups });
}

/** By default it echoes. */
export async function backend(where: ListenOptions = {}, serve = (socket: Socket): unknown => socket.pipe(socket)) {
  const sockets: Socket[] = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    serve(socket);
  });
  await once(server.listen(where.path ? where : { host: '127.0.0.1', port: 0, ...where }), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { server, sockets, port: (server.address() as AddressInfo).port };
}

/** A backend that says only which one it is. */
export const labelled = (label: string, where?: ListenOptions) =>
  backend(where, (socket) => socket.resume().end(label));

export async function proxy(options: Pick<SniProxyOptions, 'dial'> & Partial<SniProxyOptions>, on = ['127.0.0.1:0']) {
  const warnings: string[] = [];
  const listeners = await startSniProxy({
    listen: on.map((text) => parseListenAddress(text)),
    helloTimeoutMs: 50_000,
    dialTimeoutMs: 50_000,
    reporter: { info() {}, warn: (text) => warnings.push(text) },
    ...options,
  });
  onTestFinished(() => listeners.close());
  const port = Number(listeners.names[0]!.split(':').at(-1));
  /** Sends a hello for this name, or these bytes, and gives all that comes back. */
  const ask = async (what: string | Buffer) =>
    received((await dial(port)).end(typeof what === 'string' ? flight(sni(what)) : what));
  return { listeners, port, warnings, ask };
}
