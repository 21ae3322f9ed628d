// The listening sockets of a server that reads the ClientHello itself, and the connections that they have accepted.
import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { connect, createServer, isIPv4, type Server, type Socket } from 'node:net';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { MINUTE } from '../core/time.js';
import { classifyAddress } from '../net/address-guard.js';
import { hostAndPort } from '../net/name-resolver.js';
import { systemCode } from '../net/system-code.js';
import type { ListenAddress } from './hello-address.js';
import type { TcpEnd } from './proxy-protocol.js';

const CAUSES: Partial<Record<string, string>> = {
  EADDRINUSE: 'it is in use',
  EACCES: 'permission denied, or the folder is missing; a port below 1024 needs CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this machine does not have that address',
};

/** Whether this is a Unix socket that a process left behind when it was killed. */
async function isAbandoned(path: string): Promise<boolean> {
  if (!(await lstat(path)).isSocket()) return false;
  const probe = connect({ path });
  const failure = await once(probe, 'connect').catch((error: unknown) => error);
  probe.destroy();
  return systemCode(failure) === 'ECONNREFUSED';
}

async function bind(server: Server, { options }: ListenAddress): Promise<void> {
  try {
    await once(server.listen(options), 'listening');
  } catch (error) {
    const path = 'path' in options ? options.path : undefined;
    if (!path || systemCode(error) !== 'EADDRINUSE' || !(await isAbandoned(path))) throw error;
    await unlink(path);
    await once(server.listen(options), 'listening');
  }
}

export class Listeners {
  /** Where it listens, with the ports that the system chose. */
  readonly names: string[] = [];
  private readonly servers: Server[] = [];
  private readonly bound: (TcpEnd & { dualStack: boolean })[] = [];
  private readonly connections = new Set<Socket>();

  constructor(
    private readonly accept: (socket: Socket, proxied: boolean) => void,
    private readonly reporter: Reporter,
  ) {}

  /** Opens all of them or none. */
  async open(addresses: readonly ListenAddress[]): Promise<this> {
    for (const address of addresses) {
      try {
        await this.openOne(address);
      } catch (cause) {
        await this.close();
        const reason = CAUSES[systemCode(cause)] ?? messageOf(cause);
        throw new CertwrightError('listen_failed', `cannot listen on ${address.text}: ${reason}`, { cause });
      }
    }
    return this;
  }

  private async openOne(address: ListenAddress): Promise<void> {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: MINUTE };
    const server = createServer(options, (socket) => {
      // A TCP client that has already reset has no address, and must not pass for one on a Unix socket.
      if (socket.localPort !== undefined && socket.remoteAddress === undefined) return void socket.destroy();
      this.connections.add(socket);
      // A failed socket also closes, which is what its users listen for.
      socket.on('error', () => {}).on('close', () => this.connections.delete(socket));
      this.accept(socket, address.proxied);
    });
    await bind(server, address);
    this.servers.push(server);
    server.on('error', (error) => this.reporter.warn(`cannot accept on ${address.text}: ${error.message}`));
    const end = server.address();
    if (end === null || typeof end === 'string') return void this.names.push(address.text);
    this.bound.push({ ...end, dualStack: 'port' in address.options && address.options.host === undefined });
    this.names.push(hostAndPort(end.address, end.port));
  }

  /** Whether dialling `target` is sure to reach one of these. `local` is an address that this machine has. */
  covers(target: TcpEnd, local: string | undefined): boolean {
    const isLocal = target.address === local || classifyAddress(target.address) === 'loopback';
    const wildcard = isIPv4(target.address) ? '0.0.0.0' : '::';
    return this.bound.some(
      ({ address, port, dualStack }) =>
        port === target.port &&
        (address === target.address || (isLocal && (address === wildcard || (dualStack && address === '::')))),
    );
  }

  /** Stops accepting at once, and gives open connections `graceMs` to finish. */
  async close(graceMs = 0): Promise<void> {
    const timer = setTimeout(() => {
      for (const socket of this.connections) socket.destroy();
    }, graceMs);
    await Promise.all(this.servers.splice(0).map((server) => once(server.close(), 'close')));
    clearTimeout(timer);
  }
}
