// Looks at the start of a connection without taking it away from whoever reads the connection next.
import type { Socket } from 'node:net';
import { CertwrightError } from '../core/errors.js';
import { unmapped } from '../net/address-guard.js';
import { hostAndPort } from '../net/name-resolver.js';
import { ClientHelloReader } from '../pki/tls-hello/reader.js';
import type { ClientHello } from '../pki/tls-hello/types.js';
import { decodeProxyHeader, type TcpPath } from './proxy-protocol.js';

export interface Greeting {
  hello: ClientHello;
  /** From the PROXY header if there is one. A client on a Unix socket has none. */
  path: TcpPath | undefined;
}

export function pathOf({ remoteAddress, remotePort = 0, localAddress, localPort = 0 }: Socket): TcpPath | undefined {
  if (!remoteAddress || !localAddress) return undefined;
  return {
    source: { address: unmapped(remoteAddress), port: remotePort },
    destination: { address: unmapped(localAddress), port: localPort },
  };
}

export const clientName = (path: TcpPath | undefined): string =>
  path ? hostAndPort(path.source.address, path.source.port) : 'a local client';

/** One buffer that doubles, since a list of one-byte chunks would take a hundred times their size. */
class Received {
  private space = Buffer.alloc(0);
  length = 0;

  add(chunk: Buffer): Buffer {
    const length = this.length + chunk.length;
    if (length > this.space.length) this.space = Buffer.concat([this.space], Math.max(length, 2 * this.length));
    this.length += chunk.copy(this.space, this.length);
    return this.space.subarray(0, length);
  }
}

/**
 * Waits for the hello, then leaves the socket paused with every byte after the PROXY header put back.
 * Gives undefined for a client that leaves without a word, as a health check does.
 */
export function readGreeting(socket: Socket, proxied: boolean, timeoutMs: number): Promise<Greeting | undefined> {
  return new Promise((resolve, reject) => {
    const reader = new ClientHelloReader();
    const received = new Received();
    const direct = pathOf(socket);
    let header = proxied ? undefined : { size: 0, path: direct };

    const stop = (): void => {
      clearTimeout(timer);
      socket.pause().off('data', onData).off('end', onEnd).off('close', onEnd);
    };
    const fail = (error: unknown): void => {
      stop();
      reject(error);
    };
    const onData = (chunk: Buffer): void => {
      try {
        const seen = received.length;
        const bytes = received.add(chunk);
        header ??= decodeProxyHeader(bytes);
        const hello = header && reader.push(bytes.subarray(Math.max(seen, header.size)));
        if (!header || !hello) return;
        stop();
        socket.unshift(bytes.subarray(header.size));
        resolve({ hello, path: header.path ?? direct });
      } catch (error) {
        fail(error);
      }
    };
    const onEnd = (): void => {
      stop();
      if (received.length === (header?.size ?? 0)) resolve(undefined);
      else reject(new CertwrightError('malformed_hello', 'the connection ended in the middle of the ClientHello'));
    };
    // For the whole hello, so that a trickle of bytes cannot keep the connection open.
    const timer = setTimeout(
      () => fail(new CertwrightError('timeout', `no whole ClientHello came within ${timeoutMs} ms`)),
      timeoutMs,
    );
    socket.on('data', onData).on('end', onEnd).on('close', onEnd);
  });
}
