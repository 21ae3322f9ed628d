// One DNS message and its reply, for a server that an account may have named.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { CertwrightError } from '../core/errors.js';
import { childOf } from '../core/tasks.js';
import { formatDuration } from '../core/units.js';
import type { Target } from './address-guard.js';
import { type Dialer, socketFailure } from './dialer.js';
import { firstFrame, framed } from './dns-transport.js';
import { hostAndPort } from './name-resolver.js';

/** Over TCP, which every server must speak (RFC 7766): nothing is cut short, and no update is sent twice. */
export async function exchangeDns(
  dialer: Dialer,
  server: Target,
  message: Buffer,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Buffer> {
  signal.throwIfAborted();
  const name = hostAndPort(server.host, server.port);
  const stop = childOf(signal);
  const late = new CertwrightError('timeout', `${name} did not answer over TCP in ${formatDuration(timeoutMs)}`);
  const timer = setTimeout(() => stop.abort(late), timeoutMs);
  const ask = async (): Promise<Buffer> => {
    const socket = await dialer.dial({ ...server, secure: false, proxy: undefined, source: {} }, stop.signal);
    socket.write(framed(message));
    return readReply(socket).catch((cause) => {
      throw new CertwrightError('connection_failed', `${name} sent no DNS reply: ${socketFailure(cause)}`, { cause });
    });
  };
  try {
    // A system lookup cannot be cancelled, so the limit does not rely on the dialer noticing it.
    return await Promise.race([ask(), once(stop.signal, 'abort').then(() => Promise.reject(stop.signal.reason))]);
  } catch (error) {
    throw stop.signal.aborted ? stop.signal.reason : error;
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

async function readReply(socket: Socket): Promise<Buffer> {
  let received = Buffer.alloc(0);
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk]);
    const reply = firstFrame(received);
    if (reply) return reply;
  }
  throw new Error('the connection was closed');
}
