import { lookup } from 'node:dns/promises';
import type { TLSSocket } from 'node:tls';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { NameResolver } from '../../src/net/name-resolver.js';
import { planAttempts } from '../../src/net/tcp-race.js';
import { failure, hello, makeIdentity, needAddress, newClient, serve, serveDns, serveRaw } from './peers.js';

// The system's resolver would send questions off this machine.
vi.mock('node:dns/promises', async (original) => ({ ...(await original()), lookup: vi.fn() }));
const systemLookup = vi.mocked(lookup as (host: string) => Promise<unknown>);
beforeEach(() => void systemLookup.mockReset());

describe('the guard', () => {
  test.each(['127.0.0.1', 'localhost', 'a.LOCALHOST.', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]', 'inside.test'])(
    'refuses loopback as %s until it is allowed or trusted',
    async (host) => {
      const { resolver } = await serveDns((name) => (name === 'inside.test' ? ['127.0.0.1'] : 'missing'));
      const { port, sockets } = await serve(hello);
      const url = `http://${host}:${port}`;
      const strict = newClient({ allowNet: [], resolver });
      await expect(strict.request(url)).rejects.toMatchObject(failure('address_refused', /127\.0\.0\.1.*loopback/));
      expect(sockets).toHaveLength(0);
      expect((await newClient({ resolver }).request(url)).status).toBe(200);
      expect((await strict.request(url, { trusted: true })).status).toBe(200);
      // The trusted connection is now idle in the pool.
      await expect(strict.request(url)).rejects.toMatchObject(failure('address_refused'));
    },
  );

  test('dials only the allowed addresses of a name, from a single lookup', async (context) => {
    await needAddress(context, '127.0.0.2');
    const allowed = await serve(hello);
    const refused = await serve(hello, { host: '127.0.0.2', port: allowed.port });
    const answers = [['127.0.0.2', '127.0.0.1']];
    const dns = await serveDns((_, family) => (family === 4 ? (answers.pop() ?? ['127.0.0.2']) : []));
    const client = newClient({ resolver: dns.resolver });
    const get = () => client.request(`http://rebind.test:${allowed.port}`, { headers: { connection: 'close' } });
    expect((await get()).status).toBe(200);
    expect(dns.questions.sort()).toEqual(['rebind.test/4', 'rebind.test/6']);
    await expect(get()).rejects.toMatchObject(failure('address_refused', /rebind.test at 127.0.0.2/));
    expect(refused.sockets).toHaveLength(0);
  });

  test('checks each redirect, and trust ends for good where the origin does', async () => {
    const bounce = () => serve(({ url }, response) => response.writeHead(302, { location: url!.slice(2) }).end());
    const [home, open, closed] = [await bounce(), await bounce(), await serve(hello)];
    const client = newClient({ ports: [open.port] });
    const refusal = (port: number) => failure('address_refused', new RegExp(`refused port ${port}`));
    const trusted = (location: string) => client.request(`${home.url}/?${location}`, { trusted: true });
    await expect(client.request(`${open.url}/?${closed.url}`)).rejects.toMatchObject(refusal(closed.port));
    expect((await trusted('/')).url).toBe(`${home.url}/`);
    await expect(trusted(closed.url)).rejects.toMatchObject(refusal(closed.port));
    await expect(trusted(`${open.url}/?${home.url}`)).rejects.toMatchObject(refusal(home.port));
    const strict = newClient({ allowNet: [] }).request(`${home.url}/?${closed.url}`, { trusted: true });
    await expect(strict).rejects.toMatchObject(failure('address_refused', /loopback/));
    expect(closed.sockets).toHaveLength(0);
  });
});

describe('names', () => {
  const { signal } = new AbortController();

  test("the system's answers are guarded, and simultaneous lookups of a name are one", async () => {
    const { port } = await serve(hello);
    systemLookup.mockResolvedValue([{ address: '::ffff:127.0.0.1', family: 6 }]);
    const url = `http://system.test:${port}`;
    const client = newClient();
    await Promise.all([client.request(url), client.request(url)]);
    expect(systemLookup).toHaveBeenCalledOnce();
    await expect(newClient({ allowNet: [] }).request(url)).rejects.toMatchObject(failure('address_refused'));
  });

  test('loopbackOnly asks no resolver but one on loopback', async () => {
    const resolve = new NameResolver({ loopbackOnly: true }).resolve('name.test', signal);
    await expect(resolve).rejects.toMatchObject(failure('address_refused', /only loopback/));
    expect(systemLookup).not.toHaveBeenCalled();
    const { resolver } = await serveDns(() => ['127.0.0.1']);
    expect(await new NameResolver({ loopbackOnly: true, resolver }).resolve('a.test', signal)).toEqual(['127.0.0.1']);
  });

  test('a failed lookup says why', async () => {
    const { resolver } = await serveDns((name) => (name === 'empty.test' ? [] : 'missing'));
    const client = newClient({ resolver });
    await expect(client.request('http://gone.test')).rejects.toMatchObject(
      failure('name_not_resolved', /gone.test at 127.0.0.1:\d+: no such name/),
    );
    await expect(client.request('http://empty.test')).rejects.toMatchObject(failure('name_not_resolved', /no address/));
  });

  test('a silent DNS server counts as idle, but one that only ignores AAAA does not', async () => {
    const { port } = await serve(hello);
    const { resolver } = await serveDns((name, family) =>
      name === 'a.test' && family === 4 ? ['127.0.0.1'] : 'silent',
    );
    const client = newClient({ resolver });
    await expect(client.request('http://b.test', { idleTimeoutMs: 100 })).rejects.toMatchObject(failure('timeout'));
    expect((await client.request(`http://a.test:${port}`, { idleTimeoutMs: 5000 })).status).toBe(200);
  });

  test('the next address is tried when one fails, across families', async (context) => {
    await needAddress(context, '::1');
    const { port, url } = await serve(hello, { host: '::1' });
    const stopped = await serve(hello, { port });
    stopped.close();
    const { resolver } = await serveDns(() => ['127.0.0.1', '::1']);
    const client = newClient({ resolver, allowNet: ['127.0.0.1', '::1'] });
    expect((await client.request(`http://both.test:${port}`)).status).toBe(200);
    expect((await client.request(url)).status).toBe(200);
  });
});

describe('source addresses', () => {
  test('rotate for each origin, over connections that stay alive', async (context) => {
    await needAddress(context, '127.0.0.3');
    const tell = () => serve(({ socket }, response) => response.end(socket.remoteAddress));
    const servers = [await tell(), await tell()];
    const client = newClient({ sourceAddresses: ['127.0.0.2', '::1', '127.0.0.3'] });
    const seen = [];
    for (let turn = 0; turn < 4; turn++) {
      for (const { url } of servers) seen.push(String((await client.request(url)).body).at(-1));
    }
    expect(seen.join('')).toBe('22332233');
    expect(servers[0]!.sockets).toHaveLength(2);
  });

  test('decide the family where they can', () => {
    const addresses = ['2001:db8::1', '2001:db8::2', '192.0.2.1'];
    expect(planAttempts(addresses, {}).map(({ host }) => host)).toEqual(['2001:db8::1', '192.0.2.1', '2001:db8::2']);
    const source = { ipv4: '192.0.2.9' };
    expect(planAttempts(addresses, source)).toEqual([{ host: '192.0.2.1', localAddress: '192.0.2.9' }]);
    expect(planAttempts(['2001:db8::1'], source)).toEqual([{ host: '2001:db8::1', localAddress: undefined }]);
  });
});

describe('TLS', () => {
  test('checks the name or the address, sends SNI, and stays alive', async (context) => {
    const tls = makeIdentity(context, 'DNS:secure.test,IP:127.0.0.1');
    const server = await serve(({ socket }, response) => response.end(`${(socket as TLSSocket).servername}`), { tls });
    const client = newClient({ extraRoots: [tls.cert], ...(await serveDns(() => ['127.0.0.1'])) });
    const get = async (host: string) => String((await client.request(`https://${host}:${server.port}`)).body);
    expect([await get('secure.test'), await get('secure.test')]).toEqual(['secure.test', 'secure.test']);
    expect(server.sockets).toHaveLength(1);
    expect([await get('secure.test.'), await get('127.0.0.1')]).toEqual(['secure.test', 'false']);
    await expect(get('other.test')).rejects.toMatchObject(failure('tls_failed', /other.test.*does not match/));
  });

  test('refuses a certificate that does not name the address', async (context) => {
    const tls = makeIdentity(context, 'DNS:localhost');
    const { url } = await serve(hello, { tls });
    await expect(newClient({ extraRoots: [tls.cert] }).request(url)).rejects.toMatchObject(failure('tls_failed'));
  });

  test('refuses an unknown issuer, also when trusted and whatever the environment says', async (context) => {
    const { url, requests } = await serve(hello, { tls: makeIdentity(context, 'IP:127.0.0.1') });
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    onTestFinished(() => void vi.unstubAllEnvs());
    const outcome = newClient().request(url, { trusted: true });
    await expect(outcome).rejects.toMatchObject(failure('tls_failed', /self.signed/));
    expect(requests).toHaveLength(0);
  });

  test('explains a server that speaks plain HTTP, hangs up or stays silent', async () => {
    const get = ({ port }: { port: number }, idleTimeoutMs?: number) =>
      newClient().request(`https://127.0.0.1:${port}`, { idleTimeoutMs });
    await expect(get(await serve(hello))).rejects.toMatchObject(failure('tls_failed', /failed: [a-z ]+$/));
    await expect(get(await serveRaw((socket) => socket.end()))).rejects.toMatchObject(failure('tls_failed', /closed/));
    const silent = await serveRaw(() => {});
    await expect(get(silent, 200)).rejects.toMatchObject(failure('timeout'));
    await silent.allClosed();
  });
});
