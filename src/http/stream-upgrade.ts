// Once a server takes upgrades, Node hands it every request that offers one, and most of those are not WebSockets.
import { EventEmitter } from 'node:events';
import type { IncomingMessage, Server } from 'node:http';
import websocket from '@fastify/websocket';
import type { Shape } from '../stream/messages.js';
import type { Api } from './context.js';

export const STREAM_PATHS = { lite: '/', full: '/full-stream', domains: '/domains-only' } satisfies Record<
  Shape,
  string
>;

/** Clients have nothing to say but keep-alives. */
const MAX_CLIENT_MESSAGE = 1024;

/** Call before `enforceAccess`: the plugin closes a refused socket only if its own hook has run. */
export async function acceptWebSockets(api: Api): Promise<void> {
  const upgrades = new EventEmitter();
  api.server.on('upgrade', (request, socket, head) => {
    if (opensStream(request)) {
      if (!upgrades.emit('upgrade', request, socket, head)) socket.destroy();
      return;
    }
    // Java's client and `curl --http2` offer h2c on ordinary requests. Read the request again without the offer.
    socket.unshift(Buffer.concat([withoutUpgrade(request), head]));
    api.server.emit('connection', socket);
  });
  await api.register(websocket, {
    options: { server: upgrades as Server, maxPayload: MAX_CLIENT_MESSAGE },
    // The hub closes its clients itself, with a reason.
    preClose: async () => {},
  });
}

function opensStream({ method, url = '', headers }: IncomingMessage): boolean {
  const path = url.replace(/(?<=\w)\/?(\?.*)?$|\?.*/, '');
  return (
    method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && Object.values(STREAM_PATHS).includes(path)
  );
}

function withoutUpgrade({ method, url, httpVersion, rawHeaders }: IncomingMessage): Buffer {
  const fields = rawHeaders.flatMap((name, at) =>
    at % 2 === 1 || name.toLowerCase() === 'upgrade' ? [] : `${name}: ${rawHeaders[at + 1]}\r\n`,
  );
  return Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`, 'latin1');
}
