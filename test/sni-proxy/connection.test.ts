import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { pause } from '../../src/core/time.js';
import { decodeProxyHeader, encodeProxyHeader } from '../../src/tools/proxy-protocol.js';
import type { SniProxyOptions } from '../../src/tools/sni-proxy.js';
import { unixDialer } from '../../src/tools/sni-unix.js';
import { scratchFolder } from '../support/scratch.js';
import { dial, flight, message, received, records, sni, trickle } from '../tls-hello/hellos.js';
import { a, alert, backend, INTERNAL_ERROR, proxy, tcpMode } from './world.js';

const HELLO = flight(sni('a.test'));

async function through(serve?: (socket: Socket) => unknown, options: Partial<SniProxyOptions> = {}, on?: string[]) {
  const { port, server } = await backend({}, serve);
  const running = await proxy({ dial: await tcpMode([a('a.test', '127.0.0.1')], ['127.0.0.1'], port), ...options }, on);
  /** Both ends of a new connection whose hello has been sent. */
  const open = async () => {
    const client = await dial(running.port);
    client.write(HELLO);
    return { client, far: (await once(server, 'connection'))[0] as Socket };
  };
  return { ...running, open };
}

test('the backend gets the very bytes that were sent, in any records and segments', async () => {
  const { port, ask } = await through();
  const slow = Buffer.concat([records(message({ extensions: [sni('a.test')] }), [1, 7]), Buffer.from('early data')]);
  const client = await dial(port);
  await trickle(client, slow);
  expect(await received(client.end())).toEqual(slow);
  const large = Buffer.concat([HELLO, randomBytes(3_000_000)]);
  expect((await ask(large)).equals(large)).toBe(true);
});

test('a hello may be repeated while its earlier copies have been answered', async () => {
  const { open, warnings } = await through();
  for (let i = 0; i < 20; i++) expect(await once((await open()).client, 'data')).toEqual([HELLO]);
  expect(warnings).toEqual([]);
});

test('either side may finish first, and the other goes on', async () => {
  const { open } = await through(() => {});
  const first = await open();
  first.client.end('question');
  expect(`${await received(first.far)}`).toMatch(/question$/);
  first.far.end('late answer');
  expect(`${await received(first.client)}`).toBe('late answer');

  const second = await open();
  second.far.end('goodbye');
  expect(`${await received(second.client)}`).toBe('goodbye');
  second.client.end('late upload');
  expect(`${await received(second.far)}`).toMatch(/late upload$/);
});

test('a reset on either side ends the other', async () => {
  const { open } = await through();
  for (const [lost, left] of [['client', 'far'] as const, ['far', 'client'] as const]) {
    const ends = await open();
    await once(ends.client, 'data');
    const ended = received(ends[left]);
    ends[lost].resetAndDestroy();
    expect(await ended).toHaveLength(0);
  }
});

test.each(['client', 'far'] as const)('the %s end is held back while nobody reads', async (writing) => {
  const { client, far } = await (await through(() => {})).open();
  const [writer, reader] = writing === 'client' ? [client, far] : [far, client];
  const block = Buffer.alloc(2 ** 20);
  const drained = () => Promise.race([once(writer, 'drain').then(() => true), pause(200).then(() => false)]);
  let sent = 0;
  do sent += block.length;
  while ((writer.write(block) || (await drained())) && sent < 2 ** 28);
  expect(sent).toBeLessThan(2 ** 28);
  writer.end();
  expect((await received(reader)).length).toBe(sent + (writing === 'client' ? HELLO.length : 0));
});

describe('time limits', () => {
  test('a trickle does not extend the time for a hello', async () => {
    const { port, warnings } = await through(undefined, { helloTimeoutMs: 100 });
    const client = await dial(port);
    const answer = received(client);
    for (const byte of HELLO) {
      if (warnings.length > 0) break;
      client.write(Buffer.of(byte));
      await pause(30);
    }
    expect(warnings).toEqual([expect.stringContaining('no whole ClientHello came within 100 ms')]);
    expect(await answer).toEqual(INTERNAL_ERROR);
  });

  test('a lookup that cannot be cancelled does not hold the client', async () => {
    const { ask, warnings } = await proxy({ dial: () => new Promise(() => {}), dialTimeoutMs: 50 });
    expect(await ask('a.test')).toEqual(INTERNAL_ERROR);
    expect(warnings[0]).toContain('no backend answered within 50 ms');
  });

  test('a silent connection is closed at both ends', async () => {
    const { client, far } = await (await through(() => {}, { idleTimeoutMs: 300 })).open();
    expect(await Promise.all([received(client), received(far)])).toEqual([Buffer.alloc(0), HELLO]);
  });
});

test('what is not TLS gets an alert, and a health check leaves no message', async () => {
  const { ask, warnings } = await through();
  expect(await ask(Buffer.alloc(0))).toHaveLength(0);
  expect(await ask(Buffer.from('GET / HTTP/1.1\r\n\r\n'))).toEqual(alert(50));
  expect(warnings).toEqual([expect.stringContaining('plain HTTP')]);
});

test('closing takes no new connection, lets open ones finish, and cuts those that overstay', async () => {
  const patient = await through();
  const { client } = await patient.open();
  const closed = patient.listeners.close(50_000);
  await expect(dial(patient.port)).rejects.toThrow('ECONNREFUSED');
  expect(`${await received(client.end('still served'))}`).toMatch(/still served$/);
  await closed;

  const brisk = await through(() => {});
  const ends = await brisk.open();
  await once(ends.far, 'data');
  await Promise.all([brisk.listeners.close(20), received(ends.client), received(ends.far)]);
});

describe('PROXY v2', () => {
  const SIGNATURE = '0d0a0d0a000d0a515549540a';

  test('a header that comes in is passed on, less its optional fields', async () => {
    const { port, ask, warnings } = await through(undefined, { proxyProtocol: true }, ['proxy:127.0.0.1:0']);
    const addresses = 'c0000201c0000202303901bb';
    const client = await dial(port);
    await trickle(client, Buffer.concat([Buffer.from(`${SIGNATURE}21110010${addresses}04000100`, 'hex'), HELLO]));
    expect((await received(client.end())).toString('hex')).toBe(
      `${SIGNATURE}2111000c${addresses}${HELLO.toString('hex')}`,
    );
    expect(await ask(HELLO)).toEqual(INTERNAL_ERROR);
    expect(warnings).toEqual([expect.stringContaining('expected a PROXY v2 header')]);
  });

  test('a client on a Unix socket is announced as local', async () => {
    const folder = scratchFolder();
    await backend({ path: join(folder, 'a.test') });
    const path = join(scratchFolder(), 'in');
    await proxy({ dial: await unixDialer(folder), proxyProtocol: true }, [`unix:${path}`]);
    const echoed = await received((await dial({ path })).end(HELLO));
    expect(echoed.toString('hex')).toBe(`${SIGNATURE}20000000${HELLO.toString('hex')}`);
  });

  test('a TCP client that resets before its address is known is not announced as local', async () => {
    const heard: Promise<Buffer>[] = [];
    const listen = (socket: Socket) => heard.push(received(socket).finally(() => socket.end()));
    const { port, ask } = await through(listen, { proxyProtocol: true });
    // This process accepts nothing until the child has gone.
    const hasty = `const socket = net.connect(${port}, '127.0.0.1');
      socket.write(Buffer.from('${HELLO.toString('hex')}', 'hex'), () => socket.resetAndDestroy());`;
    execFileSync(process.execPath, ['--eval', hasty]);
    await ask('a.test');
    expect((await Promise.all(heard)).map((bytes) => bytes.toString('hex', 12, 14))).toEqual(['2111']);
  });

  const address = fc.oneof(fc.ipV4(), fc.constantFrom('::1', '2001:db8::7', 'fe80::1:0:0:2'));
  const end = fc.record({ address, port: fc.nat(0xffff) });
  const paths = fc.record({ source: end, destination: end });

  test('a header is read back once it is whole, in either family or a mixture', () => {
    fc.assert(
      fc.property(paths, fc.nat(), (path, at) => {
        const header = encodeProxyHeader(path);
        expect(decodeProxyHeader(Buffer.concat([header, HELLO]))).toEqual({ size: header.length, path });
        expect(decodeProxyHeader(header.subarray(0, at % header.length))).toBeUndefined();
      }),
    );
  });

  test('a damaged header is refused cleanly, or read within its bytes', () => {
    fc.assert(
      fc.property(paths, fc.integer({ min: 11, max: 16 }), fc.nat(0x30), (path, at, value) => {
        const header = encodeProxyHeader(path).fill(value, at, at + 1);
        let size: number;
        try {
          size = decodeProxyHeader(header)?.size ?? 0;
        } catch (error) {
          return void expect(error).toMatchObject({ code: 'bad_request' });
        }
        expect(size).toBeLessThanOrEqual(header.length);
      }),
      { numRuns: 500 },
    );
  });
});
