import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { type DnsHandler, DnsListener, type ListenerOptions } from '../../src/net/dns-listener.js';
import { framed } from '../../src/net/dns-transport.js';
import { networkOf, QueryBudget } from '../../src/net/query-budget.js';
import { exchange } from '../support/dns-rig.js';
import { PATIENTLY } from '../support/world.js';

const echo: DnsHandler['answer'] = async (query) => query;

async function newListener(options: ListenerOptions = {}, answer = echo) {
  const handler = { answer, deflect: () => Buffer.from('deflected') };
  const listener = await DnsListener.start({ host: '127.0.0.1', port: 0 }, handler, options);
  onTestFinished(() => listener.close());
  const ask = async (text: string, transport?: 'tcp') =>
    String(await exchange(listener.address, Buffer.from(text), transport));
  /** A connection that has been answered once, so the listener knows of it. */
  async function open() {
    const socket = connect(listener.address).on('error', () => {});
    onTestFinished(() => void socket.destroy());
    socket.write(framed(Buffer.from('hello')));
    await once(socket, 'data');
    return socket;
  }
  return { listener, handler, ask, open };
}

test('TCP messages may be split and pipelined, and are answered after the client has finished sending', async () => {
  const { listener } = await newListener();
  const bytes = Buffer.concat(['one', 'two', 'three'].map((text) => framed(Buffer.from(text))));
  const socket = connect({ ...listener.address, noDelay: true });
  for (const byte of bytes.subarray(0, 4)) await new Promise((done) => socket.write(Buffer.of(byte), done));
  socket.end(bytes.subarray(4));
  expect(Buffer.concat(await socket.toArray())).toEqual(bytes);
});

test('past its rate a network is sent to TCP, which still answers', async () => {
  let now = 0;
  const { ask } = await newListener({ ratePerNetwork: 1, now: () => now });
  expect([await ask('a'), await ask('b'), await ask('c'), await ask('d', 'tcp')]).toEqual(['a', 'b', 'deflected', 'd']);
  now += 1000;
  expect([await ask('e'), await ask('f')]).toEqual(['e', 'deflected']);
});

test("one network cannot spend the others' share, and all together are bounded", () => {
  const budget = new QueryBudget(10, 2, () => 0);
  const granted = (address: (n: number) => string) =>
    Array.from({ length: 100 }, (_, n) => budget.take(networkOf(address(n)))).filter(Boolean).length;
  expect(granted((n) => (n % 2 ? `192.0.2.${n}` : `::ffff:192.0.2.${n}`))).toBe(4);
  expect(granted((n) => `2001:db8:0:${n}::1`)).toBe(4);
  expect(granted((n) => `10.0.${n}.1`)).toBe(12);
});

test('answers that are slow do not pile up', async () => {
  const waiting: (() => void)[] = [];
  const { ask } = await newListener({ pending: 1 }, (query) => new Promise((done) => waiting.push(() => done(query))));
  const slow = ask('a');
  await expect.poll(() => waiting, PATIENTLY).toHaveLength(1);
  expect(await ask('b')).toBe('deflected');
  waiting[0]!();
  expect(await slow).toBe('a');
});

test.for([{ connections: 2 }, { connectionsPerNetwork: 2 }])('with %o the stalest makes room', async (limits) => {
  const { open, ask } = await newListener({ ...limits, exchangeMs: 600_000 });
  const [active, stale] = [await open(), await open()];
  const reuse = () => {
    active.write(framed(Buffer.from('again')));
    return once(active, 'data');
  };
  await reuse();
  const closed = once(stale, 'close');
  expect(await ask('new', 'tcp')).toBe('new');
  await closed;
  await reuse();
});

test('a query that trickles in, or is too long, ends its connection', async () => {
  const hasty = await newListener({ exchangeMs: 200 });
  const socket = connect(hasty.listener.address).on('error', () => {});
  socket.write(Buffer.of(15, 0));
  const trickle = setInterval(() => socket.write('x'), 50);
  await new Promise((done) => socket.resume().on('close', done)).finally(() => clearInterval(trickle));
  expect(socket.bytesRead).toBe(0);
  const patient = await newListener({ exchangeMs: 600_000 });
  await expect(patient.ask('x'.repeat(5000), 'tcp')).rejects.toThrow(/closed without a reply|ECONNRESET/);
});

test('a port that is taken is named', async () => {
  const { listener, handler } = await newListener();
  await expect(DnsListener.start(listener.address, handler)).rejects.toThrow(
    /DNS on 127.0.0.1:\d+: the port is in use/,
  );
});
