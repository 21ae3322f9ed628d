import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, type TestContext, test, vi } from 'vitest';
import { endpointOf } from '../../src/net/endpoint.js';
import type { NetworkOptions } from '../../src/net/http-client.js';
import { ProxyRules } from '../../src/net/proxy-rules.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { failure, hello, makeIdentity, newClient, serve, serveDns, serveProxy, serveRaw } from './peers.js';

describe('the choice of proxy', () => {
  const proxyFor = (env: Record<string, string>, url: string) => new ProxyRules(env).proxyFor(endpointOf(new URL(url)));

  test('goes by scheme, in either case', () => {
    const env = { HTTP_PROXY: 'plain.test:3128', HTTPS_PROXY: '', https_proxy: 'https://[::1]' };
    expect(proxyFor(env, 'http://a.test')).toMatchObject({ host: 'plain.test', port: 3128, secure: false });
    expect(proxyFor(env, 'https://a.test')).toMatchObject({ host: '::1', port: 443, secure: true });
    expect(proxyFor({ HTTP_PROXY: 'plain.test' }, 'https://a.test')).toBeUndefined();
  });

  test.each([
    ['', 'localhost 127.0.0.9 [::1] [::ffff:127.0.0.1]', 'a.test notlocalhost 10.0.0.1'],
    ['*', 'a.test 10.0.0.1', ''],
    ['A.test', 'a.test a.test. b.a.test a.test:8443', 'ba.test a.test.b'],
    ['.a.test, *.b.test', 'x.a.test x.b.test', 'a.test b.test'],
    ['a.test:8443 b.test:443', 'a.test:8443 b.test', 'a.test b.test:8443'],
    ['bücher.test', 'bücher.test', 'bucher.test'],
    ['10.0.0.0/8,fd00::/8,192.0.2.1:8443', '10.1.1.1 [fd00::1] 192.0.2.1:8443', '11.0.0.1 192.0.2.1'],
    ['fd00::1,[fd00::2]:8443', '[fd00::1] [fd00::2]:8443', '[fd00::2]'],
    [', . 0.1', '', 'a.test a.test. 10.0.0.1'],
  ])('with NO_PROXY=%j', (no_proxy, direct, proxied) => {
    const hosts = `${direct} ${proxied}`.trim().split(' ');
    const through = hosts.filter((host) => proxyFor({ https_proxy: 'proxy.test', no_proxy }, `https://${host}`));
    expect(through.join(' ')).toBe(proxied);
  });

  test('no entry in NO_PROXY spoils the others', () => {
    const junk = fc.string({ unit: fc.constantFrom(...'ab1.:[]/,% é') });
    fc.assert(
      fc.property(junk, (entry) => {
        const env = { https_proxy: 'proxy.test', no_proxy: `${entry},direct.test` };
        expect(proxyFor(env, 'https://direct.test')).toBeUndefined();
        expect(proxyFor(env, 'https://other.test')).toBeDefined();
      }),
    );
  });
});

/** Two sites, and clients on a host whose DNS knows only `inside.test`. */
async function setUp(context: TestContext) {
  const tls = makeIdentity(context, 'DNS:site.test,DNS:inside.test,IP:127.0.0.1');
  const [plain, secure] = [await serve(hello), await serve(hello, { tls })];
  const dns = await serveDns((name) => (name === 'inside.test' ? ['127.0.0.1', '127.0.0.2'] : 'missing'));
  const behind = (proxy: string, options?: NetworkOptions) =>
    newClient({ ...dns, extraRoots: [tls.cert], proxyEnv: { HTTP_PROXY: proxy, HTTPS_PROXY: proxy }, ...options });
  const urls = [`http://site.test:${plain.port}/path`, `https://site.test:${secure.port}/path`] as const;
  return { tls, plain, secure, behind, urls };
}

describe('behind a proxy', () => {
  test.for(['http', 'https'])('an %s proxy forwards and tunnels, with credentials', async (scheme, context) => {
    const { tls, secure, behind, urls } = await setUp(context);
    const proxy = await serveProxy({ credentials: 'me:p@ss%', tls: scheme === 'https' ? tls : undefined });
    const client = behind(proxy.url.replace('//', '//me:p%40ss%@'), { allowNet: [] });
    for (const url of [...urls, ...urls]) expect(String((await client.request(url)).body)).toBe('hello');
    expect(proxy.requests.map(({ url }) => url)).toEqual([urls[0], `site.test:${secure.port}`, urls[0]]);
    expect(proxy.sockets).toHaveLength(2);
    expect(secure.requests[0]!.headers).not.toHaveProperty('proxy-authorization');
    await client.close();
    await proxy.allClosed();
  });

  test('its failures are told from those of the site, without the credentials', async (context) => {
    const { secure, behind, urls } = await setUp(context);
    const proxy = await serveProxy({ credentials: 'me:right' });
    const as = (password: string) => behind(proxy.url.replace('//', `//me:${password}@`));
    const fails = (outcome: Promise<unknown>, cause: string) =>
      expect(outcome).rejects.toMatchObject(failure('proxy_failed', new RegExp(`^(?!.*(wrong|right)).*${cause}`)));
    for (const url of urls) await fails(as('wrong').request(url), '407.*credentials');
    await expect(as('right').request(`https://other.test:${secure.port}`)).rejects.toMatchObject(failure('tls_failed'));
    secure.close();
    await fails(as('right').request(urls[1]), '502');
    proxy.close();
    for (const url of urls) await fails(as('right').request(url), 'connection refused');
    for (const answer of ['', 'junk']) {
      await fails(behind((await serveRaw((socket) => socket.end(answer))).url).request(urls[1]), 'no tunnel');
    }
  });

  test('a silent one is given up', async (context) => {
    const { behind, urls } = await setUp(context);
    const proxy = await serveRaw(() => {});
    const outcome = behind(proxy.url).request(urls[1], { idleTimeoutMs: 200 });
    await expect(outcome).rejects.toMatchObject(failure('timeout', /through the proxy/));
    await proxy.allClosed();
  });

  test('the guard still checks ports, and names that resolve here', async (context) => {
    const { plain, behind, urls } = await setUp(context);
    const proxy = await serveProxy();
    const inside = `http://inside.test:${plain.port}`;
    await expect(behind(proxy.url).request(inside)).rejects.toMatchObject(failure('address_refused', /127.0.0.2/));
    await expect(behind(proxy.url, { ports: [443] }).request(urls[1])).rejects.toMatchObject(
      failure('address_refused'),
    );
    expect(proxy.sockets).toHaveLength(0);
    await behind(proxy.url).request(inside, { trusted: true });
    expect(proxy.requests).toHaveLength(1);
  });

  test('a DNS server that never answers does not stop a request', async (context) => {
    const { behind, urls } = await setUp(context);
    const client = behind((await serveProxy()).url, await serveDns(() => 'silent'));
    expect((await client.request(urls[1], { idleTimeoutMs: 5000 })).status).toBe(200);
  });

  test('loopback and the sandbox go direct', async (context) => {
    const { plain, behind } = await setUp(context);
    const proxy = await serveProxy();
    await behind(proxy.url).request(plain.url);
    await behind(proxy.url, { loopbackOnly: true }).request(`http://inside.test:${plain.port}`);
    expect([proxy.sockets.length, plain.requests.length]).toEqual([0, 2]);
  });

  test('tinyproxy accepts our requests, tunnels and credentials', async (context) => {
    const program = needProgram(context, 'tinyproxy', 'tinyproxy-bin');
    const { behind, urls } = await setUp(context);
    const spare = await serve(hello);
    spare.close();
    // tinyproxy would look the site up in the system's DNS, so it is told to hand everything on.
    const upstream = `Upstream http 127.0.0.1:${(await serveProxy()).port}`;
    const config = join(scratchFolder(), 'tinyproxy.conf');
    writeFileSync(config, `Listen 127.0.0.1\nPort ${spare.port}\nTimeout 60\nBasicAuth me right\n${upstream}\n`);
    const child = spawn(program, ['-d', '-c', config], { stdio: 'ignore' });
    onTestFinished(() => void child.kill('SIGKILL'));
    await vi.waitFor(() => once(connect(spare.port, '127.0.0.1').end(), 'connect'), { timeout: 20_000 });

    const client = behind(`me:right@127.0.0.1:${spare.port}`);
    for (const url of [...urls, ...urls]) expect(String((await client.request(url)).body)).toBe('hello');
    for (const url of urls) {
      await expect(behind(spare.url).request(url)).rejects.toMatchObject(failure('proxy_failed', /needs credentials/));
    }
  });
});
