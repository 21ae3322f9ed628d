import { get } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MalformedResponse, ResponseParser } from '../../src/net/response-parser.js';
import { failure, makeIdentity, newClient, readAll, serve, serveProxy, serveRaw } from './peers.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`;

function parse(answer: string, cuts: number[] = []) {
  const bytes = Buffer.from(answer, 'latin1');
  let body = '';
  const parser = new ResponseParser('GET', (piece) => {
    body += piece.toString('latin1');
  });
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  const used = ends.reduce((sum, end, i) => sum + parser.push(bytes.subarray(ends[i - 1] ?? 0, end)), 0);
  return { head: parser.head, body, used, isWhole: parser.isDone || parser.endsWithConnection };
}

const field = fc
  .tuple(
    fc.constantFrom('X-One', 'x-one', 'Link', 'Location', 'ETag', 'Retry-After', 'Set-Cookie', 'Content-Type'),
    fc.stringMatching(/^[ \t]{0,2}([!-~\xa0-\xff][ -~\xa0-\xff]{0,12})?$/),
  )
  .map(([name, value]) => `${name}:${value}\r\n`);
const piece = fc.oneof(fc.string({ minLength: 1, maxLength: 40 }), fc.constantFrom('\r\n', '0\r\n\r\n', OK));
const framed = fc.tuple(fc.array(piece, { maxLength: 4 }), fc.nat(3)).map(([pieces, way]) => {
  const body = pieces.join('');
  if (way === 0) return `\r\n${body}`;
  if (way === 1) return `Content-Length: ${body.length}\r\n\r\n${body}`;
  const [extension, trailer] = way === 2 ? ['', ''] : [';a=b', 'X-Late: 1\r\n'];
  const chunks = pieces.map((text) => `${text.length.toString(16)}${extension}\r\n${text}\r\n`);
  return `Transfer-Encoding: chunked\r\n\r\n${chunks.join('')}0\r\n${trailer}\r\n`;
});
const response = fc
  .tuple(
    fc.constantFrom('', 'HTTP/1.1 103 Hints\r\nLink: <a>\r\n\r\n'),
    fc.constantFrom(OK, 'HTTP/1.1 404 Not Found\r\n', 'HTTP/1.1 500\r\n'),
    fc.array(field, { maxLength: 5 }).map((fields) => fields.join('')),
    framed,
  )
  .map((parts) => parts.join(''));
const cuts = fc.array(fc.nat(), { maxLength: 6 });

test('reads what node:http reads, however the bytes are split', async () => {
  let answer = '';
  const { url } = await serveRaw((socket) => socket.end(answer, 'latin1'));
  await fc.assert(
    fc.asyncProperty(response, cuts, async (text, places) => {
      answer = text;
      const theirs = await new Promise((resolve, reject) => {
        get(url, { agent: false }, async (message) => {
          const { 'set-cookie': cookies, ...headers } = message.headers;
          const body = Buffer.concat(await message.toArray()).toString('latin1');
          resolve({ status: message.statusCode, headers, cookies, body });
        }).on('error', reject);
      });
      const { head, body, used, isWhole } = parse(text, places);
      const { 'set-cookie': _, ...headers } = head!.headers;
      expect({ status: head!.status, headers, cookies: head!.cookies, body }).toEqual(theirs);
      expect([used, isWhole]).toEqual([text.length, true]);
    }),
  );
});

test('a damaged response is read alike however it is split, or refused as malformed', () => {
  const outcome = (text: string, places?: number[]) => {
    try {
      return parse(text, places);
    } catch (error) {
      expect(error).toBeInstanceOf(MalformedResponse);
      return 'malformed';
    }
  };
  fc.assert(
    fc.property(response, fc.nat(), fc.nat(255), cuts, (text, place, byte, places) => {
      const at = place % text.length;
      const damaged = text.slice(0, at) + String.fromCharCode(byte) + text.slice(at + 1);
      expect(outcome(damaged, places)).toEqual(outcome(damaged));
    }),
    { numRuns: 1000 },
  );
});

test.each([
  ['both framings', `${OK}content-length: 3\r\ntransfer-encoding: chunked\r\n\r\n`],
  ['a transfer coding that was not asked for', `${OK}transfer-encoding: gzip, chunked\r\n\r\n`],
  ['a signed length', `${OK}content-length: +3\r\n\r\n`],
  ['a space before the colon', `${OK}content-length : 3\r\n\r\n`],
  ['a bare LF', `${OK}x: 1\ncontent-length: 3\r\n\r\n`],
  ['a bare CR', `${OK}x: 1\rcontent-length: 3\r\n\r\n`],
  ['a chunk that is longer than it says', `${CHUNKED}2\r\nabc\r\n`],
  ['a chunk size that no number holds', `${CHUNKED}${'f'.repeat(16)}\r\n`],
  ['endless trailers', `${CHUNKED}0\r\n${'x: 1\r\n'.repeat(5000)}`],
  ['endless blank lines', '\r\n'.repeat(10_000)],
  ['a TLS alert', '\x15\x03\x01\x00\x02\x02\x46'],
])('refuses %s', (_, answer) => {
  expect(() => parse(answer)).toThrow(MalformedResponse);
});

test.each([
  `${OK}transfer-encoding: chunked\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n`,
  'HTTP/2.0 200 \x01\r\ncontent-length: 1\r\n\r\na',
])('puts up with %j', (answer) => {
  expect(parse(answer)).toMatchObject({ body: 'a', isWhole: true });
});

test('a connection that was held back notices the server once it is idle', async (context) => {
  const tls = makeIdentity(context, 'IP:127.0.0.1');
  // Reading stops in one TLS record, and the records that have already come then end the body.
  for (const size of [135_000, 145_000, 155_000]) {
    let rest = () => {};
    const server = await serve(
      (_, answer) => {
        answer.setHeader('content-length', 20_000 + size).write(Buffer.alloc(20_000));
        rest = () => answer.end(Buffer.alloc(size));
      },
      { tls },
    );
    const { body } = await newClient({ extraRoots: [tls.cert] }).stream(server.url);
    rest();
    await setTimeout(100);
    expect(await readAll(body)).toHaveLength(20_000 + size);
    server.requests[0]!.socket.write('HTTP/1.1 408 Idle\r\n\r\n');
    await server.allClosed();
  }
});

test('unfolds a header, and takes any name as data', () => {
  const { head } = parse(`${OK}x: a\r\n\t b\r\n__proto__: c\r\n\r\n`);
  expect(Object.entries(head!.headers)).toEqual([
    ['x', 'a b'],
    ['__proto__', 'c'],
  ]);
});

test.each([
  [`${OK}content-length: 1\r\n\r\na`, 1],
  ['HTTP/1.0 200 OK\r\nconnection: Keep-Alive\r\ncontent-length: 1\r\n\r\na', 1],
  ['HTTP/1.0 200 OK\r\ncontent-length: 1\r\n\r\na', 2],
  [`${OK}connection: x, Close\r\ncontent-length: 1\r\n\r\na`, 2],
  [`${OK}keep-alive: timeout=1\r\ncontent-length: 1\r\n\r\na`, 2],
  [`${OK}content-length: 1\r\n\r\na${OK}content-length: 1\r\n\r\nb`, 2],
])('after %j, two requests take %i connections', async (answer, connections) => {
  const server = await serveRaw((socket) => socket.write(answer));
  const client = newClient();
  for (const _ of [1, 2]) expect(String((await client.request(server.url)).body)).toBe('a');
  expect(server.sockets).toHaveLength(connections);
});

test('an idle connection on which the server speaks is closed', async () => {
  const server = await serveRaw((socket) => socket.write(`${OK}content-length: 1\r\n\r\na`));
  const client = newClient();
  await client.request(server.url);
  server.sockets[0]!.write(`${OK}content-length: 1\r\n\r\nb`);
  await server.allClosed();
  expect(String((await client.request(server.url)).body)).toBe('a');
});

test.for(['plain', 'TLS', 'a tunnel', 'a cap'])('fills the memory that it is given, over %s', async (way, context) => {
  const tls = way === 'TLS' || way === 'a tunnel' ? makeIdentity(context, 'IP:127.0.0.1,DNS:site.test') : undefined;
  const contents = [3_000_000, 10, 200_000].map((size, i) => Buffer.alloc(size, `body ${i} of seven`));
  const server = await serve(({ url }, answer) => answer.end(contents[Number(url!.slice(1))]), { tls });
  const proxy = way === 'a tunnel' ? await serveProxy() : undefined;
  const client = newClient({
    extraRoots: tls && [tls.cert],
    proxyEnv: { HTTPS_PROXY: proxy?.url },
    maxBytesPerSecond: way === 'a cap' ? 1e9 : undefined,
  });
  const url = proxy ? `https://site.test:${server.port}` : server.url;
  const spaces = contents.map(({ length }) => Buffer.alloc(length + 100));
  for (const [i, memory] of spaces.entries()) {
    const { body } = await client.request(`${url}/${i}`, { space: () => memory, trusted: true });
    expect(body.buffer === memory.buffer && body.length).toBe(contents[i]!.length);
  }
  // Checked last, since a later response on the connection must not land in an earlier one's memory.
  expect(spaces.map((memory, i) => memory.equals(Buffer.concat([contents[i]!, Buffer.alloc(100)])))).not.toContain(
    false,
  );
  expect(server.sockets).toHaveLength(1);
  if (proxy) expect(proxy.requests).toHaveLength(1);
});

test('a body that is cut short in the given memory is a failure', async () => {
  const { url } = await serveRaw((socket) => socket.end(`${OK}content-length: 500000\r\n\r\n${'a'.repeat(400_000)}`));
  await expect(newClient().request(url, { space: Buffer.alloc })).rejects.toMatchObject(failure('response_cut'));
});
