// One request and its response on one connection: no redirects, no retries and no decompression.
import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import { formatCount } from '../core/units.js';
import type { BandwidthCap } from './bandwidth-cap.js';
import type { Connection, ConnectionPool, Holder } from './connection-pool.js';
import { type Route, socketFailure } from './dialer.js';
import { MalformedResponse, type ResponseHead, ResponseParser } from './response-parser.js';
import { systemCode } from './system-code.js';
import type { Watchdog } from './watchdog.js';

const READ_AHEAD = 128 * 1024;
const HEADER_ROOM = 64 * 1024;

export interface Request {
  route: Route;
  method: string;
  target: string;
  /** By lower-case name, and already checked. */
  headers: Record<string, string>;
  body: Uint8Array | string | undefined;
}

export interface BodyLimits {
  maxBytes: number;
  cap: BandwidthCap | undefined;
}

export function tooLarge(peer: string, maxBytes: number): CertwrightError {
  return new CertwrightError('response_too_large', `the response of ${peer} exceeds ${formatCount(maxBytes)} bytes`);
}

export class Exchange implements Holder {
  private readonly watchdog: Watchdog;
  private readonly limits: BodyLimits;
  private readonly parser: ResponseParser;
  private readonly asksToClose: boolean;
  private readonly isOnUsedConnection: boolean;
  /** Until it is closed or has gone back to the pool. */
  private connection: Connection | undefined;
  private failure: CertwrightError | undefined;
  private ended = false;
  private wake: (() => void) | undefined;
  private readonly queue: Buffer[] = [];
  private queuedBytes = 0;
  /** Takes the body in place of the queue. */
  private destination: Buffer | undefined;
  private bodyBytes = 0;
  /** With headers and chunk framing. */
  private wireBytes = 0;
  private paidBytes = 0;

  constructor(pool: ConnectionPool, request: Request, watchdog: Watchdog, limits: BodyLimits) {
    this.watchdog = watchdog;
    this.limits = limits;
    this.parser = new ResponseParser(request.method, (piece) => this.store(piece));
    const headers = { connection: 'keep-alive', ...request.headers };
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const head = `${request.method} ${request.target} HTTP/1.1\r\n${lines.join('')}\r\n`;
    this.asksToClose = /\bclose\b/i.test(headers.connection);
    this.connection = pool.send(request.route, this, head, request.body);
    this.isOnUsedConnection = this.connection.wasUsed;
    watchdog.onStop(() => this.abandon());
  }

  /** Whether a kept-alive connection failed before any byte of the response, as one does that the server has closed. */
  get wasStale(): boolean {
    return this.isOnUsedConnection && this.wireBytes === 0 && this.failure?.code === 'connection_failed';
  }

  /** The length of the body as sent, if the server states it. */
  get declaredLength(): number | undefined {
    return this.parser.head?.length;
  }

  async head(): Promise<ResponseHead> {
    while (!this.parser.head) await this.hearMore();
    return this.parser.head;
  }

  /** The next piece of the body, or undefined at its end. */
  async read(): Promise<Buffer | undefined> {
    while (this.queue.length === 0 && !this.ended) await this.hearMore();
    if (this.limits.cap) {
      const owed = this.wireBytes - this.paidBytes;
      this.paidBytes = this.wireBytes;
      await this.limits.cap.spend(owed, (duration) => this.watchdog.hold(duration));
    }
    this.watchdog.throwIfStopped();
    const chunk = this.queue.length > 1 ? Buffer.concat(this.queue) : this.queue[0];
    this.queue.length = 0;
    this.queuedBytes = 0;
    return chunk;
  }

  /** Reads the whole body into `body`, which has the declared length. The socket writes there itself if it can. */
  async readInto(body: Buffer): Promise<void> {
    let size = 0;
    if (this.limits.cap) {
      for (let piece = await this.read(); piece; piece = await this.read()) size += piece.copy(body, size);
      return;
    }
    for (const piece of this.queue.splice(0)) size += piece.copy(body, size);
    this.queuedBytes = 0;
    this.destination = body;
    while (!this.ended) await this.hearMore();
  }

  /** Closes the connection, unless it has gone back to the pool. */
  abandon(): void {
    this.connection?.close();
    this.connection = undefined;
    this.wake?.();
  }

  connected(): void {
    this.watchdog.heardServer();
  }

  space(): Buffer | undefined {
    return this.destination?.subarray(this.bodyBytes);
  }

  received(bytes: Buffer): boolean {
    const { maxBytes } = this.limits;
    this.wireBytes += bytes.length;
    this.watchdog.heardServer();
    try {
      const used = this.parser.push(bytes);
      if (this.parser.isDone) this.finish(used === bytes.length);
      // Padding and interim responses are no part of the body, but must not go on for ever either.
      else if (this.wireBytes > 2 * maxBytes + HEADER_ROOM + READ_AHEAD) throw tooLarge(this.watchdog.peer, maxBytes);
    } catch (error) {
      this.fail(error as Error);
    }
    if (this.parser.head && !this.destination) this.wake?.();
    return this.ended || this.queuedBytes < READ_AHEAD;
  }

  lost(error?: Error): void {
    if (!error && this.parser.endsWithConnection) this.finish(false);
    else this.fail(error ?? new Error('the connection was closed'));
  }

  private store(piece: Buffer): void {
    const { destination, bodyBytes: at } = this;
    this.bodyBytes += piece.length;
    if (this.bodyBytes > this.limits.maxBytes) throw tooLarge(this.watchdog.peer, this.limits.maxBytes);
    if (!destination) {
      this.queue.push(Buffer.from(piece));
      this.queuedBytes += piece.length;
    } else if (piece.buffer !== destination.buffer) piece.copy(destination, at);
  }

  private finish(isClean: boolean): void {
    const { head } = this.parser;
    this.ended = true;
    if (isClean && head?.persistent && !this.asksToClose) {
      // A server that names its timeout may close a moment sooner, under a request that cannot be repeated.
      const seconds = /\btimeout=(\d+)/i.exec(head.headers['keep-alive'] ?? '')?.[1];
      this.connection?.release(seconds === undefined ? undefined : (Number(seconds) - 1) * SECOND);
      this.connection = undefined;
    }
    this.abandon();
  }

  private async hearMore(): Promise<void> {
    this.watchdog.throwIfStopped();
    if (this.failure) throw this.failure;
    this.connection?.resume();
    this.watchdog.awaitServer();
    await new Promise<void>((resolve) => {
      this.wake = resolve;
    });
    this.watchdog.stopAwaitingServer();
    this.watchdog.throwIfStopped();
  }

  private fail(error: Error): void {
    this.failure ??= error instanceof CertwrightError ? error : this.explain(error);
    this.abandon();
  }

  private explain(cause: Error): CertwrightError {
    const { peer } = this.watchdog;
    if (cause instanceof MalformedResponse) {
      return new CertwrightError('bad_response', `${peer} sent malformed HTTP: ${cause.message}`, { cause });
    }
    const reason = socketFailure(cause);
    if (this.parser.head) {
      return new CertwrightError('response_cut', `the response of ${peer} ended early: ${reason}`, { cause });
    }
    // In TLS 1.3 a server's refusal can arrive after our side of the handshake is done.
    if (systemCode(cause).startsWith('ERR_SSL_')) {
      return new CertwrightError('tls_failed', `TLS with ${peer} failed: ${reason}`, { cause });
    }
    return new CertwrightError('connection_failed', `${peer} gave no answer: ${reason}`, { cause });
  }
}
