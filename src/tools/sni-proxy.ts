// Routes TLS connections by the name in their ClientHello, without ending TLS.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { MINUTE, SECOND } from '../core/time.js';
import { sha256Binary } from '../pki/hash.js';
import type { ListenAddress } from './hello-address.js';
import { clientName, type Greeting, pathOf, readGreeting } from './hello-greeting.js';
import { Listeners } from './hello-listeners.js';
import { encodeProxyHeader, type TcpEnd } from './proxy-protocol.js';
import { type Dial, type Route, requestedName } from './sni-route.js';

export interface SniProxyOptions {
  listen: readonly ListenAddress[];
  dial: Dial;
  defaultName?: string;
  /** Sends each backend a PROXY v2 header. */
  proxyProtocol?: boolean;
  helloTimeoutMs: number;
  /** For the lookups and the connection together. */
  dialTimeoutMs: number;
  /** What to add to the message when that runs out. */
  dialTimeoutHint?: string;
  /** With nothing sent either way. By default there is no limit. */
  idleTimeoutMs?: number;
  /** The same, once the backend has ended its side. Default 10 s. */
  halfClosedTimeoutMs?: number;
  reporter: Reporter;
}

/** RFC 8446, section 6. */
const Alert = { decodeError: 50, internalError: 80, unrecognizedName: 112 } as const;
/** How long one side may take to read what is left for it, once the other has gone. */
const LINGER = 10 * SECOND;
/** A loop brings the same hello back with no answer. Some health checks repeat theirs too, so a few are allowed. */
const MAX_UNANSWERED_COPIES = 16;

/** A client cannot tell a name that does not exist from one that is not allowed. */
function alertFor(error: unknown): number {
  if (hasCode(error, 'malformed_hello')) return Alert.decodeError;
  const isUnknown = hasCode(error, 'bad_domain', 'name_not_resolved', 'address_refused');
  return isUnknown ? Alert.unrecognizedName : Alert.internalError;
}

/** Keeps reading for a while, since closing with unread data resets the connection and can lose what was sent. */
function letGo(socket: Socket, timeLimit: number): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), timeLimit).unref();
  socket.once('close', () => clearTimeout(timer));
  socket.unpipe().end().resume();
}

/** Each direction ends by itself, and goes no faster than its reader. */
function splice(client: Socket, backend: Socket, options: SniProxyOptions): void {
  const { idleTimeoutMs = 0, halfClosedTimeoutMs = LINGER } = options;
  backend.allowHalfOpen = true;
  backend.setKeepAlive(true, MINUTE);
  client.setTimeout(idleTimeoutMs).on('timeout', () => client.destroy());
  // Only a write would show that the backend has closed altogether, and a silent client never causes one.
  backend.once('end', () => client.setTimeout(Math.min(idleTimeoutMs || Infinity, halfClosedTimeoutMs)));
  client.once('close', (failed) => {
    const wasCutOff = !failed && !(client.readableEnded && client.writableFinished);
    letGo(backend, wasCutOff ? 0 : LINGER);
  });
  backend.once('close', (failed) => failed && letGo(client, LINGER));
  client.pipe(backend).pipe(client);
}

class SniProxy {
  readonly listeners: Listeners;
  private readonly unanswered = new Map<string, number>();

  constructor(private readonly options: SniProxyOptions) {
    this.listeners = new Listeners((client, proxied) => void this.serve(client, proxied), options.reporter);
  }

  private async serve(client: Socket, proxied: boolean): Promise<void> {
    const { defaultName, proxyProtocol, helloTimeoutMs, reporter } = this.options;
    const direct = pathOf(client);
    let subject = clientName(direct);
    try {
      const greeting = await readGreeting(client, proxied, helloTimeoutMs);
      if (!greeting) return void client.destroy();
      const { hello, path } = greeting;
      subject = clientName(path);
      const name = requestedName(hello, defaultName);
      subject += ` for ${name}`;
      const answered = this.awaitAnswer(greeting);
      client.once('close', answered);
      const isProxy = (target: TcpEnd): boolean => this.listeners.covers(target, direct?.destination.address);
      const backend = await this.connect(client, { name, protocols: hello.info.protocols ?? [], path, isProxy });
      if (proxyProtocol) backend.write(encodeProxyHeader(path));
      splice(client, backend, this.options);
      backend.once('data', answered);
    } catch (error) {
      reporter.warn(`refused ${subject}: ${messageOf(error)}`);
      if (client.writable) client.write(Buffer.of(21, 3, 3, 0, 2, 2, alertFor(error)));
      letGo(client, SECOND);
    }
  }

  /** Catches the loops that addresses do not show: through NAT, a Unix socket or another proxy. */
  private awaitAnswer({ hello }: Greeting): () => void {
    const key = sha256Binary(Buffer.from(hello.raw));
    const copies = this.unanswered.get(key) ?? 0;
    if (copies >= MAX_UNANSWERED_COPIES) {
      throw new CertwrightError('address_refused', 'the same hello keeps coming, so its backend leads back here');
    }
    this.unanswered.set(key, copies + 1);
    let waiting = true;
    return () => {
      if (!waiting) return;
      waiting = false;
      const left = (this.unanswered.get(key) as number) - 1;
      if (left > 0) this.unanswered.set(key, left);
      else this.unanswered.delete(key);
    };
  }

  private async connect(client: Socket, route: Route): Promise<Socket> {
    const { dial, dialTimeoutMs, dialTimeoutHint = '' } = this.options;
    const controller = new AbortController();
    const { signal } = controller;
    const late = `no backend answered within ${dialTimeoutMs} ms${dialTimeoutHint}`;
    const timer = setTimeout(() => controller.abort(new CertwrightError('timeout', late)), dialTimeoutMs);
    const onLeave = (): void => controller.abort(new CertwrightError('connection_failed', 'the client has gone'));
    client.once('close', onLeave);
    try {
      // A lookup by the system cannot be cancelled, so the limit must not wait for it.
      return await Promise.race([once(signal, 'abort').then(() => Promise.reject(signal.reason)), dial(route, signal)]);
    } finally {
      clearTimeout(timer);
      client.off('close', onLeave);
    }
  }
}

export const startSniProxy = (options: SniProxyOptions): Promise<Listeners> =>
  new SniProxy(options).listeners.open(options.listen);
