import { expect, onTestFinished, test } from 'vitest';
import { parseCheckpoint } from '../../src/pki/ct/checkpoint.js';
import { parseLogList } from '../../src/pki/ct/log-list.js';
import { scanDataTile } from '../../src/pki/ct/tiles.js';
import { parseTreeHead } from '../../src/pki/ct/tree-head.js';
import { textAnswer } from '../../src/sandbox/answer.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { TestLog } from '../../src/sandbox/test-log.js';

const download = async (url: string) => Buffer.from(await (await fetch(url)).arrayBuffer());

async function serve() {
  const classic = new TestLog({ protocol: 'rfc6962', clock: Date.now, listing: { state: { retired: {} } } });
  const tiled = new TestLog({ protocol: 'static', clock: Date.now });
  for (const log of [classic, tiled]) log.add({ body: Buffer.from('garbage') });
  const server = await LoopbackServer.start({ logs: [classic, tiled] });
  onTestFinished(() => server.close());
  return { server, classic, tiled, headUrl: `${server.urlOf(classic)}ct/v1/get-sth` };
}

test('the log list leads to each log', async () => {
  const { server, classic, tiled } = await serve();
  const { logs, problems } = parseLogList(await download(server.logListUrl));
  expect(problems).toEqual([]);
  expect(logs).toMatchObject([
    { protocol: 'rfc6962', key: classic.key.publicKey, state: 'retired' },
    { protocol: 'static', key: tiled.key.publicKey, state: 'usable' },
  ]);
  expect(parseTreeHead(await download(`${logs[0]!.url}ct/v1/get-sth`)).root).toEqual(classic.tree.root());
  const { url, origin } = logs[1]!;
  expect(parseCheckpoint(await download(`${url}checkpoint`), origin!, tiled.logId)).toMatchObject([{ size: 1 }]);
  expect(scanDataTile(await download(`${url}tile/data/000.p/1`))).toHaveLength(1);
});

test('the log list follows the set of logs, and is not sent again while it is unchanged', async () => {
  const { server, tiled, headUrl } = await serve();
  const headers = { 'if-none-match': (await fetch(server.logListUrl)).headers.get('etag')! };
  expect((await fetch(server.logListUrl, { headers })).status).toBe(304);
  server.logs = [tiled];
  expect((await fetch(server.logListUrl, { headers })).status).toBe(200);
  expect((await fetch(headUrl)).status).toBe(404);
});

test('an interceptor can watch, replace, alter, cut or hang a request', async () => {
  const { server, classic, headUrl } = await serve();
  const seen: unknown[] = [];
  server.intercept = ({ log, path, query }) => void seen.push([log?.name, path, query.get('a')]);
  expect(parseTreeHead(await download(`${headUrl}?a=b`)).size).toBe(1);
  expect(seen).toEqual([[classic.name, 'ct/v1/get-sth', 'b']]);

  server.intercept = () => textAnswer(429, 'slow down');
  expect((await fetch(headUrl)).status).toBe(429);

  server.intercept = ({ honest }) => ({ ...honest(), body: honest().body.subarray(0, 13) });
  expect(await (await fetch(headUrl)).text()).toBe('{"tree_size":');

  server.intercept = ({ response }) => {
    response.writeHead(200, { 'content-length': 100 }).write('{', () => response.destroy());
  };
  await expect(download(headUrl)).rejects.toThrow();

  server.intercept = () => {
    throw new Error('a faulty test');
  };
  expect(await (await fetch(headUrl)).text()).toBe('a faulty test\n');

  server.intercept = () => new Promise(() => void server.close());
  await expect(fetch(headUrl)).rejects.toThrow();
});

test('a route gets the paths below it and a body of bounded size', async () => {
  const { server } = await serve();
  const url = server.route('echo', ({ path, body }) => textAnswer(200, `${path} ${body}`));
  expect(await (await fetch(`${url}/a%2Fb`, { method: 'POST', body: 'hello' })).text()).toBe('echo/a%2Fb hello');
  expect((await fetch(`${url}es`)).status).toBe(404);
  expect((await fetch(url, { method: 'POST', body: Buffer.alloc(100_000) })).status).toBe(413);
});
