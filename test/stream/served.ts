// A world with the API listening on loopback, and WebSocket clients for it.
import { once } from 'node:events';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { type ClientOptions, WebSocket } from 'ws';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { createApiKey } from '../../src/accounts/api-keys.js';
import type { Settings } from '../../src/app/settings.js';
import type { Engine } from '../../src/db/database.js';
import { buildApi, listen } from '../../src/http/server.js';
import { newWorld, PATIENTLY, settingsWith } from '../support/world.js';

export const ids = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

export async function newServed(context: TestContext, engine: Engine = 'sqlite', settings: Partial<Settings> = {}) {
  const world = await newWorld(context, engine);
  /** Every query that the API makes. */
  const statements: { sql: string; parameters: readonly unknown[] }[] = [];
  const queries = world.database.queries.withPlugin({
    transformQuery({ node, queryId }) {
      statements.push(world.database.queries.getExecutor().compileQuery(node, queryId));
      return node;
    },
    transformResult: async ({ result }) => result,
  });
  const database = Object.create(world.database, { queries: { value: queries } });
  const api = await buildApi({ ...world, database, settings: settingsWith({ openStream: true, ...settings }) });
  onTestFinished(() => api.close());
  const url = await listen(api, { host: '127.0.0.1', port: 0 });
  const key = await createApiKey(world.database, await operatorAccount(world.database.queries, 0), 'test', 0);
  const dial = (path: string, options?: ClientOptions) => new WebSocket(url.replace('http', 'ws') + path, options);

  async function connect(path: string, options?: ClientOptions) {
    const socket = dial(path, options);
    onTestFinished(() => socket.terminate());
    const all: ReturnType<typeof JSON.parse>[] = [];
    socket.on('message', (data, isBinary) => all.push(isBinary ? 'binary' : JSON.parse(String(data))));
    const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
    await once(socket, 'open');
    const messages = () => all.filter(({ message_type }) => message_type !== 'heartbeat');
    return {
      socket,
      all,
      closed,
      ids: () => messages().map(({ id }) => Number(id)),
      /** Every message, once the one with this id has come. */
      async through(id: number) {
        await expect.poll(() => Number(messages().at(-1)?.id), PATIENTLY).toBeGreaterThanOrEqual(id);
        return messages();
      },
    };
  }

  /** The status and error code of a handshake that must fail. */
  async function refusal(path: string, options?: ClientOptions) {
    const socket = dial(path, options);
    const response = await Promise.race([
      once(socket, 'unexpected-response').then(([, answer]) => answer),
      once(socket, 'open').then(() => socket.terminate()),
    ]);
    if (!response) return 'accepted';
    const [body] = await Promise.all([response.toArray(), once(response.socket, 'close')]);
    return `${response.statusCode} ${JSON.parse(body.join('')).code}`;
  }

  const get = (path: string, headers = {}) => fetch(url + path, { headers });
  const json = async (path: string) => JSON.parse(await (await get(path)).text());
  return { ...world, api, url, key, statements, log: world.addLog('static'), connect, refusal, get, json };
}
