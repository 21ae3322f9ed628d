// An HTTPS server that answers with the caller's own ClientHello.
import { constants, createPrivateKey, X509Certificate } from 'node:crypto';
import { createServer } from 'node:https';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { formatHello } from '../pki/tls-hello/text.js';
import type { ClientHello } from '../pki/tls-hello/types.js';
import type { ListenAddress } from './hello-address.js';
import type { ServerIdentity } from './hello-certificate.js';
import { clientName, pathOf, readGreeting } from './hello-greeting.js';
import { Listeners } from './hello-listeners.js';

export interface HelloServerOptions {
  listen: readonly ListenAddress[];
  identity: ServerIdentity;
  /** For a whole connection, from its first byte to the end of the answer. */
  timeoutMs: number;
  reporter: Reporter;
}

function contextOf({ cert, key }: ServerIdentity): SecureContext {
  const refuse = (reason: string, cause?: unknown): never => {
    throw new CertwrightError('bad_setting', `cannot use the certificate: ${reason}`, { cause });
  };
  if (!cert.includes('-----BEGIN CERTIFICATE-----')) refuse('its file holds no certificate in PEM');
  if (!key.includes('PRIVATE KEY-----')) refuse('there is no private key in PEM; name its file with --key');
  if (/ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(key)) refuse('its key is encrypted');
  try {
    // OpenSSL takes a key of another type without complaint, and then fails every handshake.
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) throw new Error('the key is not its own');
    // With no resumption, a client's later hellos look like its first.
    return createSecureContext({ cert, key, secureOptions: constants.SSL_OP_NO_TICKET });
  } catch (cause) {
    return refuse(messageOf(cause), cause);
  }
}

export function startHelloServer({ listen, identity, timeoutMs, reporter }: HelloServerOptions): Promise<Listeners> {
  const secureContext = contextOf(identity);
  const hellos = new WeakMap<Socket, ClientHello>();
  const https = createServer(({ socket, method, url = '' }, response) => {
    const answer = (status: number, type: string, body: string): void => {
      const headers = { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body), 'Cache-Control': 'no-store' };
      response.writeHead(status, { ...headers, Allow: 'GET, HEAD', Connection: 'close' }).end(body);
    };
    const hello = hellos.get(socket);
    // One answer a connection: pipelined requests would each cost a copy of the JSON.
    hellos.delete(socket);
    if (!hello || url.split('?')[0] !== '/') answer(404, 'text/plain', 'Not found. Your ClientHello is at /.\n');
    else if (method !== 'GET' && method !== 'HEAD') answer(405, 'text/plain', 'Use GET.\n');
    else answer(200, 'application/json', formatHello(hello));
  });

  const serve = async (socket: Socket, proxied: boolean): Promise<void> => {
    const client = clientName(pathOf(socket));
    try {
      const reading = readGreeting(socket, proxied, timeoutMs);
      const deadline = setTimeout(() => socket.destroy(), timeoutMs);
      socket.once('close', () => clearTimeout(deadline));
      const greeting = await reading;
      if (!greeting || socket.destroyed) return void socket.destroy();
      // With no ALPN, a client may offer any protocols, and an HTTP client falls back on HTTP/1.1.
      const secured = new TLSSocket(socket, { isServer: true, secureContext });
      hellos.set(secured, greeting.hello);
      https.emit('secureConnection', secured);
    } catch (error) {
      reporter.warn(`${client}: ${messageOf(error)}`);
      socket.destroy();
    }
  };
  return new Listeners((socket, proxied) => void serve(socket, proxied), reporter).open(listen);
}
