import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test } from 'vitest';
import { revokeApiKey } from '../../src/accounts/api-keys.js';
import { SECOND } from '../../src/core/time.js';
import { PATIENTLY } from '../support/world.js';
import { ids, newServed } from './served.js';

test('a closed stream takes a key in a header or the URL, until it is revoked', async (context) => {
  const world = await newServed(context, 'sqlite', { openStream: false });
  const { secret, id } = world.key;
  for (const path of ['/', '/full-stream', '/domains-only'])
    expect(await world.refusal(path)).toBe('401 authentication_required');
  expect(await world.refusal('/?key=wrong')).toBe('401 bad_api_key');
  expect((await world.get(`/v1/issuances/firehose?key=${secret}`)).status).toBe(401);
  const clients = [
    await world.connect(`/?key=${secret}`, { origin: 'https://elsewhere.example' }),
    await world.connect('/', { headers: { authorization: `Bearer ${secret}` } }),
    await world.connect('/', { auth: `${secret}:` }),
  ];
  await revokeApiKey(world.database.queries, id, world.clock());
  world.time.now += 2 * SECOND;
  for (const { closed } of clients) expect(await closed).toEqual([4401, expect.stringContaining('revoked')]);
});

test('an open stream refuses pages from other origins, and names that were pointed at loopback', async (context) => {
  const world = await newServed(context);
  const { port } = new URL(world.url);
  const named = (name: string, headers = {}) => ({ origin: `http://${name}`, headers: { host: name, ...headers } });
  for (const options of [
    { origin: 'https://elsewhere.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    named(`rebound.example:${port}`),
  ])
    expect(await world.refusal('/', options)).toBe('403 origin_refused');
  for (const options of [
    {},
    { origin: world.url },
    named(`localhost:${port}`),
    named('ct.example', { 'x-forwarded-for': '192.0.2.1' }),
  ])
    expect(await world.refusal('/', options)).toBe('accepted');
});

test('connections are capped, and half the places are kept for keys', async (context) => {
  const world = await newServed(context, 'sqlite', { streamClients: 4 });
  const keyed = `/?key=${world.key.secret}`;
  const first = await world.connect('/');
  await world.connect('/');
  expect(await world.refusal('/')).toBe('429 rate_limited');
  const rush = await Promise.allSettled(ids(1, 6).map(() => world.connect(keyed)));
  expect(rush.filter(({ status }) => status === 'fulfilled')).toHaveLength(2);
  first.socket.close();
  await expect.poll(() => world.refusal('/'), PATIENTLY).toBe('accepted');
});

test('a bad parameter is refused before the handshake, and a long message ends the connection', async (context) => {
  const world = await newServed(context);
  const tooMany = ids(0, 100).map((i) => `domain=a${i}.example`);
  for (const query of ['after=x', 'after=1', 'after=0&after=0', 'domains=example.com', tooMany.join('&')])
    expect(await world.refusal(`/?${query}`)).toBe('400 bad_parameter');
  expect(await world.refusal('/?domain=')).toBe('400 bad_domain');
  expect(await world.refusal('/?domain=com')).toBe('400 public_suffix');
  expect((await world.json('/full-stream')).message).toContain('is a WebSocket');
  const client = await world.connect('/');
  client.socket.send('x'.repeat(2000));
  expect(await client.closed).toEqual([expect.toBeOneOf([1006, 1009]), '']);
});

test('a request that offers an upgrade to HTTP/2 is answered as if it had not', async (context) => {
  const world = await newServed(context);
  async function offer(method: string, path: string, body?: string) {
    const headers = {
      connection: 'Upgrade, HTTP2-Settings',
      upgrade: 'h2c',
      authorization: `Bearer ${world.key.secret}`,
      ...(body && { 'content-type': 'application/json' }),
    };
    const [response] = await once(request(world.url + path, { method, headers }).end(body), 'response');
    return JSON.parse((await response.toArray()).join(''));
  }
  expect(await offer('GET', '/v1/issuances?domain=example.com')).toEqual([]);
  expect(await offer('GET', '/')).toMatchObject({ api: '/openapi.json' });
  expect(await offer('POST', '/v1/channels', '{}')).toMatchObject({ code: 'missing_parameter' });
});
