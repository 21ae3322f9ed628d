// Opens connections. Every one passes the guard here, on the very addresses that are then dialled.
import { request } from 'node:http';
import { connect, isIP, type OnReadOpts, type Socket, type TcpNetConnectOpts } from 'node:net';
import {
  type ConnectionOptions,
  checkServerIdentity,
  connect as connectTls,
  createSecureContext,
  rootCertificates,
  type SecureContext,
} from 'node:tls';
import { CertwrightError, messageOf } from '../core/errors.js';
import { printable } from '../core/text.js';
import { AddressGuard, type Target } from './address-guard.js';
import type { Endpoint } from './endpoint.js';
import { hostAndPort, NameResolver } from './name-resolver.js';
import type { NetworkOptions } from './options.js';
import type { ProxyServer } from './proxy-rules.js';
import type { Source } from './source-addresses.js';
import { systemCode } from './system-code.js';
import { planAttempts, raceConnections } from './tcp-race.js';

/** All that decides what a connection may be used for. */
export interface Route extends Endpoint, Target {
  proxy: ProxyServer | undefined;
  source: Source;
}

const CAUSES: Partial<Record<string, string>> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'the connection was closed',
  EPIPE: 'the connection was closed',
  ETIMEDOUT: 'the connection timed out',
  EHOSTUNREACH: 'no route to the host',
  ENETUNREACH: 'the network is unreachable',
};

/** A socket's error in a few words. OpenSSL's messages hold source paths, and may quote the server's certificate. */
export function socketFailure(error: unknown): string {
  const message = messageOf(error);
  const openSslReason = /:SSL routines:[^:]*:([^:]+)/.exec(message)?.[1];
  return CAUSES[systemCode(error)] ?? printable((openSslReason ?? message).slice(0, 300));
}

export function proxyRefusal(proxy: ProxyServer, target: Endpoint, status: number | undefined): CertwrightError {
  const hint = proxy.credentials ? ', so it does not accept the credentials' : ', so it needs credentials';
  const answer = `answered HTTP ${status} for ${hostAndPort(target.host, target.port)}${status === 407 ? hint : ''}`;
  return new CertwrightError('proxy_failed', `the proxy ${hostAndPort(proxy.host, proxy.port)} ${answer}`);
}

export class Dialer {
  private readonly guard: AddressGuard;
  private readonly resolver: NameResolver;
  private readonly extraRoots: readonly string[];
  private readonly userAgent: string | undefined;
  private readonly verifies: boolean;
  private secureContext: SecureContext | undefined;

  constructor(options: NetworkOptions) {
    this.guard = new AddressGuard(options);
    this.resolver = new NameResolver(options);
    this.extraRoots = options.extraRoots ?? [];
    this.userAgent = options.userAgent;
    this.verifies = !options.anyCertificate;
  }

  /**
   * A connection that is ready for a request. Aborting `signal` destroys it, even after it has been returned. What
   * arrives goes to `reader`, if given, except in a tunnel, where Node can only emit it as data.
   */
  async dial(route: Route, signal: AbortSignal, reader?: OnReadOpts): Promise<Socket> {
    this.guard.checkPort(route);
    if (route.proxy) return this.dialThrough(route.proxy, route, signal, reader);
    const addresses = this.guard.admit(route, await this.resolver.resolve(route.host, signal));
    return this.open(route, addresses, route.source, signal, reader);
  }

  /**
   * The proxy is the operator's own, so it is trusted. The target's port and IP literals are checked as ever.
   *
   * A name is resolved by the proxy, out of our sight, and a host behind a proxy often has no DNS at all. So the name is
   * refused if a brief lookup here shows any refused address, and is otherwise passed on. That stops a name that plainly
   * points inwards, but not one that answers us and the proxy differently: only the proxy's own rules can stop that.
   */
  private async dialThrough(
    proxy: ProxyServer,
    route: Route,
    signal: AbortSignal,
    reader?: OnReadOpts,
  ): Promise<Socket> {
    if (!route.trusted) {
      for (const address of await this.resolver.glance(route.host, signal)) this.guard.admit(route, [address]);
    }
    let socket: Socket;
    try {
      const addresses = await this.resolver.resolve(proxy.host, signal);
      socket = await this.open(proxy, addresses, route.source, signal, route.secure ? undefined : reader);
    } catch (cause) {
      throw new CertwrightError('proxy_failed', `the proxy for ${route.host} failed: ${messageOf(cause)}`, { cause });
    }
    // Plain HTTP is forwarded, not tunnelled, since most proxies allow CONNECT only to port 443.
    if (!route.secure) return socket;
    await this.tunnel(socket, proxy, route);
    return handshake(connectTls({ socket, ...this.tlsOptions(route) }), route);
  }

  private async open(
    server: Endpoint,
    addresses: string[],
    source: Source,
    signal: AbortSignal,
    onread?: OnReadOpts,
  ): Promise<Socket> {
    const tls = server.secure && this.tlsOptions(server);
    const start = (to: TcpNetConnectOpts): Socket => (tls ? connectTls({ ...to, ...tls }) : connect(to));
    const attempts = planAttempts(addresses, source);
    const socket = await raceConnections(attempts, server.port, signal, (to) => start({ ...to, onread })).catch(
      (cause) => {
        const message = `cannot connect to ${hostAndPort(server.host, server.port)}: ${socketFailure(cause)}`;
        throw new CertwrightError('connection_failed', message, { cause });
      },
    );
    return server.secure ? handshake(socket, server) : socket;
  }

  /** RFC 9110, section 9.3.6. */
  private tunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
    const authority = hostAndPort(target.host, target.port);
    const headers: Record<string, string> = { host: authority, connection: 'keep-alive' };
    if (this.userAgent) headers['user-agent'] = this.userAgent;
    if (proxy.credentials) headers['proxy-authorization'] = proxy.credentials;
    return new Promise((resolve, reject) => {
      request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket })
        .on('connect', ({ statusCode = 0 }) => {
          if (statusCode >= 200 && statusCode < 300) return resolve();
          socket.destroy();
          reject(proxyRefusal(proxy, target, statusCode));
        })
        .on('error', (cause) => {
          const message = `the proxy ${hostAndPort(proxy.host, proxy.port)} opened no tunnel to ${authority}`;
          reject(new CertwrightError('proxy_failed', `${message}: ${socketFailure(cause)}`, { cause }));
        })
        .end();
    });
  }

  private tlsOptions({ host }: Endpoint): ConnectionOptions {
    const ca = this.extraRoots.length > 0 ? [...rootCertificates, ...this.extraRoots] : undefined;
    this.secureContext ??= createSecureContext({ ca });
    return {
      // RFC 6066, section 3: no address, and no final dot.
      servername: isIP(host) ? undefined : host.replace(/\.$/, ''),
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
      secureContext: this.secureContext,
      // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: this.verifies,
      ALPNProtocols: ['http/1.1'],
    };
  }
}

function handshake(socket: Socket, { host, port }: Endpoint): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const fail = (cause: unknown): void => {
      socket.destroy();
      const message = `TLS with ${hostAndPort(host, port)} failed: ${socketFailure(cause)}`;
      reject(new CertwrightError('tls_failed', message, { cause }));
    };
    const closed = (): void => fail(new Error(CAUSES.ECONNRESET));
    socket.on('error', fail).on('close', closed);
    socket.once('secureConnect', () => resolve(socket.off('close', closed)));
  });
}
