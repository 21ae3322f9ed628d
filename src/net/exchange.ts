// One request and its response on one connection: no redirects, no retries and no decompression.
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { CertwrightError } from '../core/errors.js';
import { formatCount } from '../core/units.js';
import type { BandwidthCap } from './bandwidth-cap.js';
import { socketFailure } from './dialer.js';
import { systemCode } from './system-code.js';
import type { Watchdog } from './watchdog.js';

const READ_AHEAD = 128 * 1024;
const HEADER_ROOM = 64 * 1024;

export interface BodyLimits {
  maxBytes: number;
  cap: BandwidthCap | undefined;
}

export function tooLarge(peer: string, maxBytes: number): CertwrightError {
  return new CertwrightError('response_too_large', `the response of ${peer} exceeds ${formatCount(maxBytes)} bytes`);
}

export class Exchange {
  private readonly request: ClientRequest;
  private readonly watchdog: Watchdog;
  private readonly limits: BodyLimits;
  private response: IncomingMessage | undefined;
  private failure: CertwrightError | undefined;
  private ended = false;
  private wake: (() => void) | undefined;
  private readonly queue: Buffer[] = [];
  private queuedBytes = 0;
  private bodyBytes = 0;
  /** With headers and chunk framing. */
  private wireBytes = 0;
  private paidBytes = 0;

  constructor(request: ClientRequest, watchdog: Watchdog, limits: BodyLimits) {
    this.request = request;
    this.watchdog = watchdog;
    this.limits = limits;
    request.on('socket', (socket) => this.listenTo(socket));
    request.on('response', (response) => this.receive(response));
    request.on('error', (error) => this.fail(error));
    request.on('close', () => {
      // Node closes the connection without an error when a server switches protocols unasked.
      if (this.response) return;
      this.fail(new CertwrightError('bad_response', `${watchdog.peer} did not give an HTTP response`));
    });
    watchdog.onStop(() => this.abandon());
  }

  /** Whether a kept-alive connection failed before any byte of the response, as one does that the server has closed. */
  get wasStale(): boolean {
    return this.request.reusedSocket && this.wireBytes === 0 && this.failure?.code === 'connection_failed';
  }

  /** The length of the body as sent, if the server states it. */
  get declaredLength(): number | undefined {
    const status = this.response?.statusCode;
    if (this.request.method === 'HEAD' || status === 204 || status === 304) return 0;
    const length = this.response?.headers['content-length'];
    return length === undefined ? undefined : Number(length);
  }

  async head(): Promise<IncomingMessage> {
    while (!this.response) {
      if (this.failure) throw this.failure;
      await this.hearMore();
    }
    return this.response;
  }

  /** The next piece of the body, or undefined at its end. */
  async read(): Promise<Buffer | undefined> {
    while (this.queue.length === 0 && !this.ended) {
      if (this.failure) throw this.failure;
      this.response?.resume();
      await this.hearMore();
    }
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

  /** Closes the connection, unless both sides are done and the connection has gone back to the pool. */
  abandon(): void {
    if (!this.ended || !this.request.writableFinished) this.request.destroy();
    this.wake?.();
  }

  private async hearMore(): Promise<void> {
    this.watchdog.throwIfStopped();
    this.watchdog.awaitServer();
    await new Promise<void>((resolve) => {
      this.wake = resolve;
    });
    this.watchdog.stopAwaitingServer();
    this.watchdog.throwIfStopped();
  }

  private listenTo(socket: Socket): void {
    const { maxBytes } = this.limits;
    const count = (bytes: Buffer): void => {
      this.wireBytes += bytes.length;
      this.watchdog.heardServer();
      // Padding and interim responses are no part of the body, but must not go on for ever either.
      if (this.wireBytes > 2 * maxBytes + HEADER_ROOM + READ_AHEAD) this.fail(tooLarge(this.watchdog.peer, maxBytes));
    };
    this.watchdog.heardServer();
    socket.prependListener('data', count);
    this.request.once('close', () => socket.off('data', count));
  }

  private receive(response: IncomingMessage): void {
    this.response = response;
    response.on('data', (chunk: Buffer) => {
      this.bodyBytes += chunk.length;
      if (this.bodyBytes > this.limits.maxBytes) {
        this.failure ??= tooLarge(this.watchdog.peer, this.limits.maxBytes);
        this.abandon();
        return;
      }
      this.queue.push(chunk);
      this.queuedBytes += chunk.length;
      if (this.queuedBytes >= READ_AHEAD) response.pause();
      this.wake?.();
    });
    response.on('end', () => {
      // Node also ends a body of unstated length when its connection is reset.
      this.ended = !this.failure;
      this.wake?.();
    });
    response.on('error', (error) => this.fail(error));
    this.wake?.();
  }

  private fail(error: Error): void {
    // What befalls the connection after the last byte of the response does not matter.
    if (this.failure || this.response?.complete) return;
    this.failure = error instanceof CertwrightError ? error : this.explain(error);
    this.abandon();
  }

  private explain(cause: Error): CertwrightError {
    const { peer } = this.watchdog;
    const code = systemCode(cause);
    const reason = socketFailure(cause);
    if (code.startsWith('HPE_')) {
      return new CertwrightError('bad_response', `${peer} sent malformed HTTP: ${reason}`, { cause });
    }
    if (this.response) {
      return new CertwrightError('response_cut', `the response of ${peer} ended early: ${reason}`, { cause });
    }
    // In TLS 1.3 a server's refusal can arrive after our side of the handshake is done.
    if (code.startsWith('ERR_SSL_')) {
      return new CertwrightError('tls_failed', `TLS with ${peer} failed: ${reason}`, { cause });
    }
    return new CertwrightError('connection_failed', `${peer} gave no answer: ${reason}`, { cause });
  }
}
