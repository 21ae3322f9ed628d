// Happy Eyeballs (RFC 8305). Node's own cannot bind a source address per family, and it abandons an attempt when it
// starts the next, so that a distant server can fail on a host whose IPv6 is broken.
import { connect, isIPv4, type Socket, type TcpNetConnectOpts } from 'node:net';
import type { Source } from './source-addresses.js';

const ATTEMPT_DELAY = 250;
const MAX_ATTEMPTS = 8;

export interface Attempt {
  host: string;
  localAddress: string | undefined;
}

/** Alternates between the families. A family with no source address is left out if the other has one. */
export function planAttempts(addresses: readonly string[], source: Source): Attempt[] {
  const all = addresses.map((host) => ({ host, localAddress: isIPv4(host) ? source.ipv4 : source.ipv6 }));
  const bound = all.filter(({ localAddress }) => localAddress !== undefined);
  const usable = bound.length > 0 ? bound : all;
  const ipv4First = isIPv4(usable[0]?.host ?? '');
  const leading = usable.filter(({ host }) => isIPv4(host) === ipv4First);
  const others = usable.filter(({ host }) => isIPv4(host) !== ipv4First);
  return [...leading.flatMap((attempt) => [attempt, ...others.splice(0, 1)]), ...others].slice(0, MAX_ATTEMPTS);
}

/**
 * The first attempt that connects, or else the first one's error. Aborting `signal` destroys the socket, even after
 * it has been returned.
 */
export function raceConnections(
  attempts: readonly Attempt[],
  port: number,
  signal: AbortSignal,
  open: (options: TcpNetConnectOpts) => Socket = connect,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const waiting = [...attempts];
    const running = new Set<Socket>();
    let firstError: Error | undefined;
    let timer: NodeJS.Timeout | undefined;

    const startNext = (): void => {
      clearTimeout(timer);
      const attempt = signal.aborted ? undefined : waiting.shift();
      if (!attempt) {
        if (running.size === 0) reject(firstError ?? signal.reason);
        return;
      }
      const socket = open({ ...attempt, port, signal }).setNoDelay();
      running.add(socket);
      timer = setTimeout(startNext, ATTEMPT_DELAY);
      // This listener stays, so that an error is never unhandled while the socket changes hands.
      socket.on('error', (error) => {
        if (!running.delete(socket)) return;
        firstError ??= error;
        startNext();
      });
      socket.once('connect', () => {
        clearTimeout(timer);
        for (const other of running) if (other !== socket) other.destroy();
        running.clear();
        resolve(socket);
      });
    };
    startNext();
  });
}
