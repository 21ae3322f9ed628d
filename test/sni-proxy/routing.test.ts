import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { DnsRecord } from '../../src/net/dns-message.js';
import { parseListenAddress } from '../../src/tools/hello-address.js';
import { Nat46Prefix } from '../../src/tools/sni-nat46.js';
import { hostName } from '../../src/tools/sni-route.js';
import { orderServices } from '../../src/tools/sni-tcp.js';
import { unixDialer } from '../../src/tools/sni-unix.js';
import { scratchFolder } from '../support/scratch.js';
import { alpn, flight, sni } from '../tls-hello/hellos.js';
import { a, alert, INTERNAL_ERROR, labelled, proxy, tcpMode, UNRECOGNIZED_NAME } from './world.js';

describe('tcp mode', () => {
  test('only addresses in the allowed ranges are dialled, however the name leads to them', async () => {
    const inside = await labelled('inside', { host: '127.0.0.2' });
    const outside = await labelled('outside', { host: '127.0.0.3', port: inside.port });
    const zone: DnsRecord[] = [
      a('in.test', '127.0.0.2'),
      a('out.test', '127.0.0.3'),
      a('both.test', '127.0.0.3'),
      a('both.test', '127.0.0.2'),
      { type: 'AAAA', name: 'mapped.test', data: '::ffff:7f00:3' },
    ];
    const { ask, warnings } = await proxy({ dial: await tcpMode(zone, ['127.0.0.2/32', '::/80'], inside.port) });
    for (const name of ['in.test', 'IN.Test.', 'both.test']) expect(`${await ask(name)}`).toBe('inside');
    for (const name of ['out.test', 'mapped.test', '127.0.0.3', 'none.test']) {
      expect(await ask(name)).toEqual(UNRECOGNIZED_NAME);
    }
    expect(outside.sockets).toEqual([]);
    expect(warnings[0]).toMatch(/^refused 127\.0\.0\.1:\d+ for out\.test: 127\.0\.0\.3 is not an allowed backend$/);
  });

  test("the backend's port is by default the proxy's, and the proxy's own address is passed over", async () => {
    const zone = [a('self.test', '127.0.0.1'), a('both.test', '127.0.0.1'), a('both.test', '127.0.0.2')];
    const { ask, port, warnings } = await proxy({ dial: await tcpMode(zone, ['127.0.0.0/8']) });
    const { server } = await labelled('same port', { host: '127.0.0.2', port });
    expect(`${await ask('both.test')}`).toBe('same port');
    expect(await ask('self.test')).toEqual(UNRECOGNIZED_NAME);
    expect(warnings).toEqual([expect.stringContaining(`127.0.0.1:${port} is this proxy`)]);
    server.close();
    expect(await ask('both.test')).toEqual(INTERNAL_ERROR);
  });

  test('a sole XMPP protocol follows SRV records, by priority and within the ranges', async () => {
    const [web, chat, spare] = await Promise.all(['web', 'chat', 'spare'].map((label) => labelled(label)));
    const outside = await labelled('outside', { host: '127.0.0.3' });
    const srv = (name: string, priority: number, target: string, port: number): DnsRecord => ({
      type: 'SRV',
      name,
      data: { priority, weight: 0, target, port },
    });
    const zone = [
      ...['x.test', 'chat.test'].map((name) => a(name, '127.0.0.1')),
      a('out.test', '127.0.0.3'),
      srv('_xmpps-client._tcp.x.test', 3, 'chat.test', spare!.port),
      srv('_xmpps-client._tcp.x.test', 2, 'chat.test', chat!.port),
      srv('_xmpps-client._tcp.x.test', 1, 'out.test', outside.port),
      srv('_xmpps-server._tcp.x.test', 0, '.', 1),
    ];
    const { ask, warnings } = await proxy({ dial: await tcpMode(zone, ['127.0.0.1'], web!.port) });
    const offering = (...protocols: string[]) => ask(flight(sni('x.test'), alpn(...protocols)));
    expect(`${await offering('xmpp-client')}`).toBe('chat');
    expect(`${await offering('xmpp-client', 'h2')}`).toBe('web');
    expect(await offering('xmpp-server')).toEqual(UNRECOGNIZED_NAME);
    expect(warnings[0]).toContain('_xmpps-server._tcp.x.test has no SRV record');
    chat!.server.close();
    expect(`${await offering('xmpp-client')}`).toBe('spare');
    expect(outside.sockets).toEqual([]);
  });

  test('SRV records of one priority come first in proportion to their weights', () => {
    let lighter = 0;
    for (let pair = 0; pair < 2500; pair++) {
      const draws = [pair % 50, Math.floor(pair / 50)].map((step) => (step + 0.5) / 50);
      if (orderServices([{ weight: 1 }, { weight: 3 }], () => draws.pop()!)[0]!.weight === 1) lighter++;
    }
    expect(lighter / 2500).toBeCloseTo(0.25, 1);
  });
});

describe('unix mode', () => {
  async function sockets(...names: string[]) {
    const folder = join(scratchFolder(), 'in');
    mkdirSync(folder);
    const backends = await Promise.all(names.map((name) => labelled(name, { path: join(folder, name) })));
    return { folder, backends, dial: await unixDialer(folder) };
  }

  test("a host's own socket comes before the wildcard, even when it is dead", async () => {
    const { folder, dial } = await sockets('www.a.test', '_.a.test');
    writeFileSync(join(folder, 'dead.a.test'), '');
    const { ask } = await proxy({ dial });
    expect(`${await ask('WWW.a.test.')}`).toBe('www.a.test');
    expect(`${await ask('other.a.test')}`).toBe('_.a.test');
    expect(await ask('dead.a.test')).toEqual(INTERNAL_ERROR);
    expect(await ask('too.deep.a.test')).toEqual(UNRECOGNIZED_NAME);
    expect(await ask(flight())).toEqual(UNRECOGNIZED_NAME);
  });

  test('a client with no name gets the default, and one with two names or a damaged one gets nothing', async () => {
    const { ask } = await proxy({ dial: (await sockets('a.test')).dial, defaultName: 'a.test' });
    expect(`${await ask(flight())}`).toBe('a.test');
    for (const bytes of [flight(sni('a.test'), sni('b')), flight(sni('a.test', 'b')), flight(sni(''))]) {
      expect(await ask(bytes)).toEqual(alert(50));
    }
  });

  test('no name leads out of the folder, or is cut short into the name of another socket', async () => {
    const { folder, backends, dial } = await sockets('../secret', '.hidden', 'a');
    const longest = `${'x'.repeat(30)}.`.repeat(4).slice(0, 105 - folder.length);
    backends.push(await labelled('longest', { path: join(folder, `${longest}x`) }));
    const { ask } = await proxy({ dial });
    for (const name of ['../secret', join(folder, 'a'), '.hidden', '..', '.', 'a\0b', `${longest}x.more`]) {
      expect(await ask(name), name).toEqual(UNRECOGNIZED_NAME);
    }
    expect(backends.flatMap((one) => one.sockets)).toEqual([]);
    expect(`${await ask(`${longest}x`)}`).toBe('longest');
  });

  test('a loop that no address shows is cut', async () => {
    const { folder, dial } = await sockets();
    const { ask, warnings } = await proxy({ dial }, ['127.0.0.1:0', `unix:${join(folder, 'loop.test')}`]);
    expect(await ask('loop.test')).toEqual(UNRECOGNIZED_NAME);
    expect(warnings).toEqual([expect.stringContaining('leads back here')]);
  });

  test('whatever is accepted as a name is one plain file name', () => {
    const pieces = fc.constantFrom('a', 'B', '.', '..', '/', '\\', '\0', '\n', '_', '::1', '%', '\u212a');
    fc.assert(
      fc.property(fc.string({ unit: pieces, maxLength: 5 }), (text) => {
        let name: string;
        try {
          name = hostName(text);
        } catch (error) {
          return void expect(error).toMatchObject({ code: 'bad_domain' });
        }
        expect(name).toMatch(/^[a-z\d_:]+(\.[a-z\d_]+)*$/);
      }),
      { numRuns: 1000 },
    );
  });
});

test("a nat46 source is the prefix with the client's address in its last four bytes", () => {
  expect(new Nat46Prefix('64:ff9b:1::ffff').sourceFor('192.0.2.33')).toBe('64:ff9b:1::c000:221');
  expect(() => new Nat46Prefix('64:ff9b:1::/96').sourceFor('::1')).toThrow('only IPv4 clients');
  for (const text of ['192.0.2.0', '::ffff:1.2.3.4', '64:ff9b::/64'])
    expect(() => new Nat46Prefix(text)).toThrow('IPv6');
});

test("addresses to listen on are written in snid's way", () => {
  const options = (text: string) => parseListenAddress(text, 'http:https').options;
  for (const text of ['443', ':443', 'tcp:443']) expect(options(text)).toEqual({ port: 443, ipv6Only: false });
  expect(options('tcp:0.0.0.0:443')).toMatchObject({ host: '0.0.0.0', port: 443 });
  expect(options('[::]:443')).toEqual({ host: '::', port: 443, ipv6Only: true });
  expect([options('fd:3'), options('fdname:https')]).toEqual([{ fd: 3 }, { fd: 4 }]);
  expect(parseListenAddress('proxy:unix:/run/a')).toMatchObject({ proxied: true, options: { path: '/run/a' } });
  for (const text of ['', 'tcp:65536', '::1:443', 'unix:', 'fd:x', 'fdname:dns', `unix:/${'x'.repeat(200)}`]) {
    expect(() => options(text), text).toThrow('cannot listen on');
  }
});
