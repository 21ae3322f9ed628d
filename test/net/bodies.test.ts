import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { discardBody, type RequestOptions } from '../../src/net/http-client.js';
import { failure, hello, newClient, readAll, serve, serveRaw } from './peers.js';

const brotli = (bytes: Buffer) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });
const CODINGS: [string, (bytes: Buffer) => Buffer][] = [
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['Deflate', deflateRawSync],
  ['br', brotli],
];
const OK = 'HTTP/1.1 200 OK\r\n';
const text = (size: number) => Buffer.from(randomBytes(size / 2).toString('hex'));
const serveCoded = (coding: string, bytes: Buffer | string) =>
  serve((_, response) => response.setHeader('content-encoding', coding).end(bytes));

describe.each(['request', 'stream'])('%s', (way) => {
  const get = async (url: string, options?: RequestOptions, client = newClient()) =>
    way === 'request' ? (await client.request(url, options)).body : readAll((await client.stream(url, options)).body);

  describe.each(CODINGS)('with %s', (coding, pack) => {
    test.each([0, 2000, 1_000_000])('decodes %i bytes, and notices when the last is missing', async (size) => {
      const content = text(size);
      const packed = pack(content);
      expect((await get((await serveCoded(coding, packed)).url)).equals(content)).toBe(true);
      if (size === 0) return;
      const { url } = await serveCoded(coding, packed.subarray(0, -1));
      await expect(get(url)).rejects.toMatchObject(failure('response_cut'));
    });

    test.each([1000, 4_000_000])('stops a bomb of %i bytes exactly at the limit', async (size) => {
      const { url } = await serveCoded(coding, pack(Buffer.alloc(size)));
      expect((await get(url, { maxBytes: size })).length).toBe(size);
      await expect(get(url, { maxBytes: size - 1 })).rejects.toMatchObject(failure('response_too_large'));
    });
  });

  test('stops an 8 GB gzip bomb whose trailer claims one byte', async () => {
    const members = [...Array(1000).fill(gzipSync(Buffer.alloc(8e6))), gzipSync('x')];
    const { url } = await serveCoded('gzip', Buffer.concat(members));
    await expect(get(url, { maxBytes: 1e7 })).rejects.toMatchObject(failure('response_too_large', /10,000,000/));
  });

  test('decodes gzip in several members, also when it was not asked for', async () => {
    const { url } = await serveCoded('x-gzip', Buffer.concat([gzipSync(Buffer.alloc(300_000)), gzipSync('x')]));
    expect((await get(url, { headers: { 'Accept-Encoding': 'identity' } })).length).toBe(300_001);
  });

  test('ignores an unknown coding, and refuses a damaged or a double one', async () => {
    expect(String(await get((await serveCoded('binary', 'plain')).url))).toBe('plain');
    await expect(get((await serveCoded('gzip', 'plain')).url)).rejects.toMatchObject(failure('bad_response'));
    const twice = await serveCoded('gzip, gzip', gzipSync(gzipSync('x')));
    await expect(get(twice.url)).rejects.toMatchObject(failure('bad_response', /more than once/));
  });

  test('expects no body after HEAD', async () => {
    const { url } = await serveRaw((socket) =>
      socket.write(`${OK}content-length: 99\r\ncontent-encoding: gzip\r\n\r\n`),
    );
    expect(await get(url, { method: 'HEAD', maxBytes: 10 })).toHaveLength(0);
  });

  test.each([
    ['a short body', `${OK}content-length: 10\r\n\r\nabc`, 'response_cut'],
    ['headers alone', `${OK}content-length: 10\r\n\r\n`, 'response_cut'],
    ['no last chunk', `${OK}transfer-encoding: chunked\r\n\r\n3\r\nabc\r\n`, 'response_cut'],
    ['a bad chunk', `${OK}transfer-encoding: chunked\r\n\r\n3\r\nabc\r\nzz\r\n`, 'bad_response'],
    ['two lengths', `${OK}content-length: 1\r\ncontent-length: 2\r\n\r\nab`, 'bad_response'],
    ['another protocol', 'SSH-2.0-OpenSSH\r\n', 'bad_response'],
    ['an upgrade', 'HTTP/1.1 101 Go\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n', 'bad_response'],
    ['huge headers', `${OK}x: ${'a'.repeat(100_000)}\r\n\r\n`, 'bad_response'],
    ['nothing', '', 'connection_failed'],
    ['a huge stated length', `${OK}content-length: 999999999999\r\n\r\n`, 'response_too_large'],
    ['a long body of unstated length', `${OK}\r\n${'a'.repeat(1001)}`, 'response_too_large'],
    ['endless interim responses', 'HTTP/1.1 102 Wait\r\n\r\n'.repeat(20_000), 'response_too_large'],
  ])('fails on %s', async (_, answer, code) => {
    const { url } = await serveRaw((socket) => socket.end(answer));
    await expect(get(url, { maxBytes: 1000 })).rejects.toMatchObject(failure(code, /127\.0\.0\.1/));
  });

  test.each([
    ['ends with its connection', `${OK}\r\nabc`],
    ['has junk after it', `${OK}content-length: 3\r\n\r\nabcjunk`],
    ['follows an interim response', `HTTP/1.1 103 Hints\r\n\r\n${OK}content-length: 3\r\n\r\nabc`],
  ])('reads a body that %s', async (_, answer) => {
    expect(String(await get((await serveRaw((socket) => socket.end(answer))).url))).toBe('abc');
  });

  test('a damaged response gives its content or a network error, and never hangs', async () => {
    const packed = gzipSync('content');
    const head = `${OK}content-encoding: gzip\r\ntransfer-encoding: chunked\r\n\r\n${packed.length.toString(16)}\r\n`;
    const sound = Buffer.concat([Buffer.from(head), packed, Buffer.from('\r\n0\r\n\r\n')]);
    let answer = sound;
    const { url } = await serveRaw((socket) => socket.end(answer));
    const place = fc.integer({ min: head.length - 4, max: sound.length - 1 });
    await fc.assert(
      fc.asyncProperty(place, fc.option(fc.nat(255), { freq: 2 }), async (at, byte) => {
        answer = byte === null ? sound.subarray(0, at) : Buffer.from(sound).fill(byte, at, at + 1);
        const outcome = await get(url).then(String, (error) => error.code);
        expect(['content', 'response_cut', 'bad_response']).toContain(outcome);
      }),
    );
  });

  test('reads a body in thousands of pieces', async () => {
    const content = text(3000);
    const { url } = await serve(async (_, response) => {
      for (const byte of content)
        await new Promise((sent) => response.write(Buffer.of(byte), () => setImmediate(sent)));
      response.end();
    });
    expect(await get(url)).toEqual(content);
  });

  test.each([
    ['before the headers', ''],
    ['within the body', `${OK}content-length: 10\r\n\r\nabc`],
    ['within gzip', `${OK}content-encoding: gzip\r\n\r\n\x1f`],
  ])('gives up on silence %s', async (_, answer) => {
    const server = await serveRaw((socket) => socket.write(answer));
    await expect(get(server.url, { idleTimeoutMs: 100 })).rejects.toMatchObject(
      failure('timeout', /nothing for 0.1 s/),
    );
    await server.allClosed();
  });

  test.each([
    ['headers', `${OK}x: `],
    ['body', `${OK}\r\n`],
  ])('a drip of %s is not idle, but runs out of time', async (_, start) => {
    const { url } = await serveRaw((socket) => {
      socket.write(start);
      const drip = setInterval(() => socket.write('a'), 5);
      socket.on('close', () => clearInterval(drip));
    });
    const limits = { timeoutMs: 1000, idleTimeoutMs: 700 };
    await expect(get(url, limits)).rejects.toMatchObject(failure('timeout', /did not finish answering in 1 s/));
  });

  test('keeps the connection alive after small, large and compressed bodies', async () => {
    const client = newClient();
    const server = await serve(({ url }, response) => {
      if (url === '/gzip') response.setHeader('content-encoding', 'gzip').end(gzipSync(text(1e6)));
      else response.end(Buffer.alloc(Number(url!.slice(1))));
    });
    for (const path of ['0', '10', '3000000', 'gzip', '10']) await get(`${server.url}/${path}`, {}, client);
    expect(server.sockets).toHaveLength(1);
  });
});

describe('a streamed body', () => {
  async function serveFlood(coding = 'identity') {
    const block = coding === 'gzip' ? gzipSync(randomBytes(2 ** 20)) : Buffer.alloc(2 ** 20);
    const progress = { blocks: 0 };
    const server = await serve(async (_, response) => {
      response.setHeader('content-encoding', coding);
      for (; progress.blocks < 60; progress.blocks++) if (!response.write(block)) await once(response, 'drain');
      response.end();
    });
    return { ...server, progress };
  }

  test.each(['identity', 'gzip'])('holds the server back without being idle (%s)', async (coding) => {
    const { url, progress } = await serveFlood(coding);
    const { body } = await newClient().stream(url, { idleTimeoutMs: 1000 });
    let size = 0;
    for await (const piece of body) {
      if (size === 0) {
        await setTimeout(1300);
        expect(progress.blocks).toBeLessThan(40);
      }
      size += piece.length;
    }
    expect(size).toBe(60 * 2 ** 20);
  });

  test.each(['identity', 'gzip'])('frees its connection when the loop is left (%s)', async (coding) => {
    const server = await serveFlood(coding);
    for await (const _ of (await newClient().stream(server.url)).body) break;
    await server.allClosed();
    expect(server.progress.blocks).toBeLessThan(60);
  });

  test('frees its connection when it is discarded unread', async () => {
    const server = await serveFlood();
    await discardBody((await newClient().stream(server.url)).body);
    await server.allClosed();
    expect(server.progress.blocks).toBeLessThan(60);
  });

  test('leaves its connection to the next request once it has all arrived', async () => {
    const server = await serve(hello);
    const client = newClient();
    const { body } = await client.stream(server.url);
    const next = client.request(server.url, { method: 'POST' });
    await discardBody(body);
    expect(String((await next).body)).toBe('hello');
  });

  test('fails with the reason of a signal that aborts between reads', async () => {
    const server = await serveFlood('gzip');
    const controller = new AbortController();
    const { body } = await newClient().stream(server.url, { signal: controller.signal });
    await body[Symbol.asyncIterator]().next();
    controller.abort('enough');
    await server.allClosed();
    await expect(readAll(body)).rejects.toBe('enough');
  });

  test('is cut, not complete, if it has no stated length and the connection is reset', async () => {
    const server = await serveRaw((socket) => socket.write(`${OK}\r\nabc`));
    const { body } = await newClient().stream(server.url);
    server.sockets[0]!.resetAndDestroy();
    await expect(readAll(body)).rejects.toMatchObject(failure('response_cut'));
  });

  test('is whole if the server closes long before it is read', async () => {
    const content = text(140_000);
    const server = await serveRaw((socket) => socket.end(`${OK}content-length: 140000\r\n\r\n${content}`));
    const { body } = await newClient().stream(server.url);
    await vi.waitUntil(() => server.sockets[0]!.writableFinished, { timeout: 20_000 });
    await setTimeout(50);
    expect((await readAll(body)).equals(content)).toBe(true);
  });
});
