import type { RequestListener } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { createSafeFetch, isPublicAddress, type SafeFetchOptions, safeFetch } from '../../src/exports/safe-fetch.js';
import { runDocExamples, runInPackage } from '../support/doc-examples.js';
import { failure, hello, makeIdentity, serve, serveDns, serveProxy, serveRaw } from './peers.js';

function fetcher(ports: number[], options: SafeFetchOptions = {}) {
  const fetch = createSafeFetch({ allowNet: ['127.0.0.1'], ports, ...options });
  onTestFinished(() => fetch.close());
  return fetch;
}

async function site(handler: RequestListener, options?: SafeFetchOptions) {
  const server = await serve(handler);
  return { ...server, fetch: fetcher([server.port], options) };
}

const endless: RequestListener = (_, response) => response.write('first');

test('the examples in docs/safe-fetch.md print what the page says', async () => {
  expect(await runDocExamples('docs/safe-fetch.md')).toHaveLength(3);
});

test("answers as Node's own fetch does", async () => {
  const { url, fetch: guarded } = await site(async (request, response) => {
    const body = await text(request);
    const status = Number(request.url!.slice(1));
    if (status) return response.writeHead(status, { location: '/end#part' }).end();
    response.setHeader('set-cookie', ['a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT', 'b=2', 'pref=a, admin=1; Secure']);
    const { host, 'content-type': type, 'x-note': note } = request.headers;
    response
      .setHeader('content-encoding', 'gzip')
      .end(gzipSync(JSON.stringify([request.method, host, type, note, body])));
  });
  const calls: (() => Parameters<typeof guarded>)[] = [
    () => [`${url}/#top`],
    () => [new URL(url), { method: 'HEAD' }],
    () => [url, { method: 'POST', body: new URLSearchParams({ a: 'é' }), headers: [['X-Note', 'n']] }],
    () => [url, { headers: { host: 'other.test' } }],
    () => [new Request(`${url}/307`, { method: 'PUT', body: 'again' })],
    () => [`${url}/303`, { method: 'POST', body: new Blob(['gone']) }],
    () => [url, { method: 'POST', body: new Blob(['streamed']).stream(), duplex: 'half' }],
    () => [`${url}/302`, { redirect: 'manual' }],
    ...[204, 205, 304, 404].map((status) => (): [string] => [`${url}/${status}`]),
  ];
  const seen = async (response: Response) => {
    const { status, ok, redirected, headers, body } = response.clone();
    const facts = [status, ok, redirected, response.url, headers.getSetCookie(), body === null, await response.text()];
    return [response instanceof Response, ...facts];
  };
  for (const call of calls) expect(await seen(await guarded(...call()))).toEqual(await seen(await fetch(...call())));
});

test('refuses other ports and addresses without connecting, whatever the request says', async () => {
  const { url, port, sockets } = await serve(hello);
  const init = { trusted: true, allowNet: ['127.0.0.1'], ports: [port] } as RequestInit;
  await expect(safeFetch(url, init)).rejects.toMatchObject(failure('address_refused', /allowed ports are 80, 443$/));
  for (const host of ['127.0.0.1', 'localhost', '0x7f.1', '[::ffff:127.0.0.1]']) {
    const refusal = fetcher([port], { allowNet: [] })(`http://${host}:${port}`, init);
    await expect(refusal).rejects.toMatchObject(failure('address_refused', /loopback/));
  }
  expect(sockets).toEqual([]);
});

test('checks what a name resolves to, and each redirect', async () => {
  const inner = await serve(hello);
  const { resolver } = await serveDns(() => ['127.0.0.1']);
  const named = fetcher([inner.port], { allowNet: [], resolver })(`http://inner.test:${inner.port}`);
  await expect(named).rejects.toMatchObject(failure('address_refused', /inner.test at 127.0.0.1/));
  const { url, fetch } = await site((_, response) => response.writeHead(302, { location: inner.url }).end());
  await expect(fetch(url)).rejects.toMatchObject(failure('address_refused'));
  expect(inner.sockets).toEqual([]);
});

test.for([0, 2])('follows no more than %i redirects', async (maxRedirects) => {
  const { url, fetch, requests } = await site((_, to) => to.writeHead(302, { location: '/' }).end(), { maxRedirects });
  await expect(fetch(url)).rejects.toMatchObject(failure('too_many_redirects'));
  expect(requests).toHaveLength(maxRedirects + 1);
  await expect(fetch(url, { redirect: 'error' })).rejects.toThrow(TypeError);
});

test('limits the decompressed size, by default too, and the time', async () => {
  const bomb = gzipSync(Buffer.alloc(10 * 2 ** 20 + 1));
  const large = await site((_, response) => response.setHeader('content-encoding', 'gzip').end(bomb));
  await expect((await large.fetch(large.url)).text()).rejects.toMatchObject(failure('response_too_large'));
  const roomy = await fetcher([large.port], { maxBytes: Infinity })(large.url);
  expect((await roomy.arrayBuffer()).byteLength).toBe(10 * 2 ** 20 + 1);
  const slow = await site(endless, { timeoutMs: 100 });
  await expect(slow.fetch(slow.url).then((response) => response.text())).rejects.toMatchObject(failure('timeout'));
});

test('streams, and lets go of the connection when the body is cancelled', async () => {
  const { url, fetch, allClosed } = await site(endless);
  const reader = (await fetch(url)).body!.getReader();
  expect((await reader.read()).value).toEqual(new TextEncoder().encode('first'));
  await reader.cancel();
  await allClosed();
});

test("rejects with the signal's reason before, while sending and while reading", async () => {
  const { url, fetch } = await site(endless);
  await expect(fetch(url, { signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' });
  const upload = {
    method: 'POST',
    body: new ReadableStream(),
    duplex: 'half',
    signal: AbortSignal.timeout(10),
  } as const;
  await expect(fetch(url, upload)).rejects.toMatchObject({ name: 'TimeoutError' });
  const controller = new AbortController();
  const body = (await fetch(new Request(url, { signal: controller.signal }))).text();
  controller.abort();
  await expect(body).rejects.toMatchObject({ name: 'AbortError' });
});

test('bad arguments are TypeErrors, and other failures have codes', async () => {
  const { url, port } = await serveRaw((socket) => socket.end('HTTP/1.1 700 Odd\r\n\r\n'));
  const fetch = fetcher([port]);
  await expect(fetch('no url')).rejects.toThrow(TypeError);
  await expect(fetch(url, { body: 'with GET' })).rejects.toThrow(TypeError);
  await expect(fetch(url, { integrity: 'sha256-AAAA' })).rejects.toThrow(TypeError);
  await expect(fetch('data:,hello')).rejects.toMatchObject(failure('bad_url'));
  await expect(fetch(url)).rejects.toMatchObject(failure('bad_response', /HTTP 700/));
});

test.for([
  { trusted: true },
  { maxbytes: 1 },
  { maxBytes: Number.NaN },
  { timeoutMs: '5' },
  { ports: null },
  { ports: ['80'] },
  { allowNet: '127.0.0.1' },
  { allowNet: ['everything'] },
])('refuses the options %j', (options) => {
  expect(() => createSafeFetch(options as SafeFetchOptions)).toThrow(expect.objectContaining({ code: 'bad_setting' }));
});

test('close fails what is under way and what comes later', async () => {
  const { url, fetch, allClosed } = await site(endless);
  const response = await fetch(url);
  await fetch.close();
  await expect(response.text()).rejects.toMatchObject(failure('connection_failed', /closed/));
  await expect(fetch(url)).rejects.toMatchObject(failure('connection_failed', /closed/));
  await allClosed();
});

test('uses a proxy only when asked, and still refuses a name that points inwards', async () => {
  const [{ port }, proxy, { resolver }] = [await serve(hello), await serveProxy(), await serveDns(() => ['127.0.0.1'])];
  const url = `http://site.test:${port}/`;
  const proxyEnv = { HTTP_PROXY: proxy.url };
  await runInPackage(`
    Object.assign(process.env, ${JSON.stringify(proxyEnv)});
    const { createSafeFetch } = await import('certwright/safe-fetch');
    await createSafeFetch(${JSON.stringify({ allowNet: ['127.0.0.1'], ports: [port], resolver })})('${url}');`);
  const refusal = fetcher([port], { proxyEnv, resolver, allowNet: [] })(url);
  await expect(refusal).rejects.toMatchObject(failure('address_refused'));
  expect(proxy.requests).toEqual([]);
  expect(await (await fetcher([port], { proxyEnv, resolver })(url)).text()).toBe('hello');
  expect(proxy.requests).toHaveLength(1);
});

test('neither idle connections nor unread bodies keep the process alive', async (context) => {
  const tls = makeIdentity(context, 'IP:127.0.0.1');
  const large: RequestListener = (_, response) => response.end(Buffer.alloc(2 ** 21));
  const servers = [await serve(hello), await serve(large, { tls })];
  const ports = servers.map(({ port }) => port);
  // The timer keeps nothing alive itself, so it fires only if something else does.
  const output = await runInPackage(`
    import { createSafeFetch } from 'certwright/safe-fetch';
    const fetch = createSafeFetch(${JSON.stringify({ allowNet: ['127.0.0.1'], ports, extraRoots: [tls.cert] })});
    for (const url of ${JSON.stringify(servers.map(({ url }) => url))}) console.log((await fetch(url)).status);
    setTimeout(() => process.exit(3), 20_000).unref();`);
  expect(output).toBe('200\n200\n');
});

test("calls no range in IANA's IPv6 special-purpose registry public", () => {
  const firstAndLast = `:: ::1 64:ff9b:1:: 64:ff9b:1:ffff:: 100:: 100:0:0:1:: 2001:: 2001:1::1 2001:1::2 2001:1::3 2001:2::
    2001:3:: 2001:4:112:: 2001:10:: 2001:20:: 2001:30:: 2001:1ff:ffff:: 2001:db8:: 2001:db8:ffff:: 2002:: 2002:ffff::
    2620:4f:8000:: 2620:4f:8000:ffff:: 3fff:: 3fff:fff:: 5f00:: 5f00:ffff:: fc00:: fdff:: fe80:: febf::`;
  expect([...firstAndLast.split(/\s+/), 'example.com', ''].filter(isPublicAddress)).toEqual([]);
  const neighbours = ['2001:200::', '2001:db9::', '2003::', '2620:4f:8001::', '::ffff:8.8.8.8', '8.8.8.8'];
  expect(neighbours.filter(isPublicAddress)).toEqual(neighbours);
});
