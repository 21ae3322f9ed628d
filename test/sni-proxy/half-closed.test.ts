import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { dial, flight, sni } from '../tls-hello/hellos.js';
import { backend, proxy } from './world.js';

test('lets go of a silent client once the backend has ended', async () => {
  const { port: backendPort } = await backend({}, (socket) => socket.resume().end('bye'));
  let released: Promise<unknown> | undefined;
  const { port } = await proxy({
    halfClosedTimeoutMs: 50,
    dial: async () => {
      const socket = connect(backendPort, '127.0.0.1');
      released = once(socket, 'close');
      await once(socket, 'connect');
      return socket;
    },
  });
  const client = await dial(port);
  client.write(flight(sni('a.test')));
  expect(String(await once(client, 'data'))).toBe('bye');
  expect(await released).toEqual([false]);
  expect(client.writableEnded).toBe(false);
});
