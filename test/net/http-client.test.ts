import { execFile } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import { HttpClient } from '../../src/net/http-client.js';
import { failure, hello, newClient, serve, serveDns, serveRaw } from './peers.js';

const ANSWER = 'HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok';

/** `/STATUS?LOCATION` redirects, and any other path echoes the request. */
const serveEcho = () =>
  serve(async (request, response) => {
    const [, status, location] = /^\/(3\d\d)\?(.*)/.exec(request.url!) ?? [];
    const body = await text(request);
    if (status) response.writeHead(Number(status), { location }).end('moved');
    else response.end(JSON.stringify({ method: request.method, body, ...request.headers }));
  });
const echoed = ({ body }: { body: Buffer }) => JSON.parse(String(body));

describe('a request', () => {
  test('resolves for any status', async () => {
    const { url } = await serve((_, response) => {
      response.writeHead(429, { 'Retry-After': '3', 'Set-Cookie': ['a=1', 'b=2'] }).end('later');
    });
    expect(await newClient().request(`${url}/a b?c`)).toMatchObject({
      status: 429,
      headers: { 'retry-after': '3', 'set-cookie': 'a=1, b=2' },
      body: Buffer.from('later'),
      url: `${url}/a%20b?c`,
    });
  });

  test('asks for gzip, and names itself only if told to', async () => {
    const { url, port } = await serveEcho();
    expect(echoed(await newClient().request(url))).toEqual({
      method: 'GET',
      body: '',
      host: `127.0.0.1:${port}`,
      'accept-encoding': 'gzip',
      connection: 'keep-alive',
    });
    expect(echoed(await newClient({ userAgent: 'Test/1' }).request(url))['user-agent']).toBe('Test/1');
  });

  test('sends a body with its true length', async () => {
    const { url } = await serveEcho();
    const response = await newClient().request(url, {
      method: 'delete',
      body: 'é',
      headers: { 'Content-Length': '1' },
    });
    expect(echoed(response)).toMatchObject({ method: 'DELETE', body: 'é', 'content-length': '2' });
  });

  test('sends the credentials of a URL, and never shows them', async () => {
    const server = await serveEcho();
    const url = server.url.replace('//', '//me:se%40cret@');
    const response = await newClient().request(url);
    expect(echoed(response).authorization).toBe(`Basic ${btoa('me:se@cret')}`);
    expect(response.url).toBe(`${server.url}/`);
    server.close();
    const message = `cannot connect to 127.0.0.1:${server.port}: connection refused`;
    await expect(newClient().request(url)).rejects.toMatchObject({ code: 'connection_failed', message });
  });

  test.each(['', 'file:///secret', 'ftp://me:secret@localhost/', 'http://me:secret@[', 'secret:word@localhost'])(
    'refuses the URL %j without repeating it',
    (url) => expect(newClient().request(url)).rejects.toMatchObject(failure('bad_url', /^(?!.*secret)/)),
  );

  test('refuses line breaks in headers and methods', async () => {
    const { url, sockets } = await serve(hello);
    for (const options of [{ headers: { a: 'b\r\nc: d' } }, { headers: { 'a b': 'c' } }, { method: 'GET /\r\n' }]) {
      await expect(newClient().request(url, options)).rejects.toMatchObject(failure('bad_request'));
    }
    expect(sockets).toHaveLength(0);
  });

  test('can go without limits', async () => {
    const { url } = await serve((_, response) => setTimeout(() => response.end('ok'), 20));
    const limits = { timeoutMs: Infinity, idleTimeoutMs: Infinity, maxBytes: Infinity };
    expect(String((await newClient().request(url, limits)).body)).toBe('ok');
  });

  test('does not blame the server for time that this thread was busy', async () => {
    const { url } = await serveRaw((socket) => {
      socket.write(ANSWER);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
    });
    expect((await newClient().request(url, { idleTimeoutMs: 1000 })).status).toBe(200);
  });
});

test.each([
  { allowNet: ['10.0.0.0/99'] },
  { sourceAddresses: ['eth0'] },
  { proxyEnv: { HTTPS_PROXY: 'socks5://me:secret@localhost:1080' } },
  { proxyEnv: { http_proxy: 'http://secret:1/x@localhost' } },
  { resolver: { host: 'dns.test', port: 53 } },
  { resolver: { host: '127.0.0.1', port: 0 } },
  { maxBytesPerSecond: 0 },
  { userAgent: 'a\nb' },
])('refuses the setting %j', (options) => {
  expect(() => new HttpClient(options)).toThrow(expect.objectContaining(failure('bad_setting', /^(?!.*secret)/)));
});

describe('a redirect', () => {
  test.each([
    [301, 'POST', 'GET'],
    [302, 'POST', 'GET'],
    [302, 'PUT', 'PUT'],
    [303, 'PUT', 'GET'],
    [307, 'POST', 'POST'],
    [308, 'POST', 'POST'],
  ])('%i turns %s into %s', async (status, method, next) => {
    const { url } = await serveEcho();
    const options = { method, body: 'data', headers: { 'content-type': 'text/plain' } };
    const response = await newClient().request(`${url}/${status}?/end`, options);
    const seen = echoed(response);
    expect([seen.method, response.url]).toEqual([next, `${url}/end`]);
    expect([seen.body, seen['content-type']]).toEqual(next === 'GET' ? ['', undefined] : ['data', 'text/plain']);
  });

  test('keeps credentials only until it leaves the origin', async () => {
    const [home, other] = [await serveEcho(), await serveEcho()];
    const headers = { Authorization: 'a', Cookie: 'b', Accept: 'c' };
    const kept = async (location: string) => {
      const seen = echoed(await newClient().request(`${home.url}/302?${location}`, { headers }));
      return [seen.authorization, seen.cookie, seen.accept].join('');
    };
    expect(await kept('/')).toBe('abc');
    expect(await kept(other.url)).toBe('c');
    expect(await kept(`${other.url}/302?${home.url}`)).toBe('c');
  });

  test('is followed only so often', async () => {
    const { url } = await serveEcho();
    const chain = (length: number) => `${url}${'/302?'.repeat(length)}/`;
    const client = newClient();
    expect((await client.request(chain(5))).status).toBe(200);
    await expect(client.request(chain(6))).rejects.toMatchObject(failure('too_many_redirects'));
    expect(await client.request(chain(1), { maxRedirects: 0 })).toMatchObject({
      status: 302,
      body: Buffer.from('moved'),
    });
  });

  test('must lead to http or https', async () => {
    const { url } = await serveEcho();
    await expect(newClient().request(`${url}/302?file:///x`)).rejects.toMatchObject(failure('bad_url', /redirects/));
  });

  test('is followed without waiting for its body', async () => {
    const { url } = await serve(hello);
    const first = await serveRaw((socket) => socket.write(`HTTP/1.1 302 Go\r\nlocation: ${url}\r\n\r\nendless`));
    expect(String((await newClient().request(first.url)).body)).toBe('hello');
    await first.allClosed();
  });
});

describe('a stale connection', () => {
  const serveOnce = (last = '') => serveRaw((socket, count) => (count === 1 ? socket.write(ANSWER) : socket.end(last)));

  test('is replaced by a new one, not by another stale one', async () => {
    const { url, sockets } = await serveOnce();
    const client = newClient();
    await Promise.all([client.request(url), client.request(url), client.request(url)]);
    expect((await client.request(url)).status).toBe(200);
    expect(sockets).toHaveLength(4);
  });

  test.each([
    ['POST', ''],
    ['GET', 'HTTP/1.1 2'],
  ])('is not retried for %s after %j', async (method, last) => {
    const { url, sockets } = await serveOnce(last);
    const client = newClient();
    await client.request(url);
    await expect(client.request(url, { method })).rejects.toMatchObject(failure('connection_failed'));
    expect(sockets).toHaveLength(1);
  });

  test('is retried only once', async () => {
    let requests = 0;
    const { url } = await serveRaw((socket) => (++requests === 1 ? socket.write(ANSWER) : socket.resetAndDestroy()));
    const client = newClient();
    await client.request(url);
    await expect(client.request(url)).rejects.toMatchObject(failure('connection_failed'));
    expect(requests).toBe(3);
  });
});

describe('ending', () => {
  test('a signal aborts all its requests through one listener, which does not stay', async () => {
    const server = await serve(() => {});
    const client = newClient();
    const controller = new AbortController();
    const { signal } = controller;
    await client.request((await serve(hello)).url, { signal });
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    const outcomes = Array.from({ length: 20 }, () => client.request(server.url, { signal }).catch((reason) => reason));
    await vi.waitUntil(() => server.requests.length === 20, { timeout: 20_000 });
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort('enough');
    expect(await Promise.all(outcomes)).toEqual(Array(20).fill('enough'));
    await expect(client.request(server.url, { signal })).rejects.toBe('enough');
    await server.allClosed();
  });

  test('an upload that the server answers early and stops reading does not linger', async () => {
    const server = await serveRaw((socket, count) => count === 1 && socket.pause().write(ANSWER));
    const body = Buffer.alloc(50e6);
    expect((await newClient().request(server.url, { method: 'PUT', body })).status).toBe(200);
    server.sockets[0]!.resume();
    await server.allClosed();
    expect(server.sockets[0]!.bytesRead).toBeLessThan(body.length);
  });

  test('close fails requests in flight and later ones', async () => {
    const { url } = await serve(() => {});
    const client = newClient();
    const outcome = expect(client.request(url)).rejects.toMatchObject(failure('connection_failed', /closed/));
    await client.close();
    await outcome;
    await expect(client.stream(url)).rejects.toMatchObject(failure('connection_failed', /closed/));
  });

  test.each([true, false])('the process can exit (with work in flight and close: %s)', async (busy) => {
    const [quick, silent] = [await serve(hello), await serveRaw(() => {})];
    const endless = await serve((_, response) => response.write('a'));
    const { resolver } = await serveDns(() => 'silent');
    const hanging = [silent.url, silent.url.replace('http', 'https'), `http://silent.test:${silent.port}`];
    const script = `
      import { HttpClient } from '${new URL('../../dist/net/http-client.js', import.meta.url)}';
      const client = new HttpClient(${JSON.stringify({ allowNet: ['127.0.0.1'], resolver })});
      if (${busy}) {
        for (const url of ${JSON.stringify(hanging)}) client.request(url).catch(() => {});
        await client.stream('${endless.url}');
      }
      await client.request('${quick.url}');
      if (${busy}) await client.close();
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
      console.log(process.getActiveResourcesInfo().filter((kind) => !/Pipe|CloseReq/.test(kind)));`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
    expect(stdout).toBe('[]\n');
  });
});
