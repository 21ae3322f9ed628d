import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR, SECOND } from '../../src/core/time.js';
import { element, oidContent, sequence } from '../../src/pki/der-writer.js';
import { ENGINES } from '../support/databases.js';
import { numbered, PATIENTLY } from '../support/world.js';
import { ids, newServed } from './served.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('each issuance comes once, from the moment of connecting or from an id', async (context) => {
    const world = await newServed(context, engine);
    world.fill(world.log, numbered(130));
    await world.sync();
    const [live, resumed] = [await world.connect('/'), await world.connect('/domains-only?after=17')];
    const issued = world.issue('twice.example.com');
    world.log.addPrecertificate(issued);
    await world.sync();
    await live.through(131);
    world.addLog('rfc6962').addCertificate(issued);
    world.fill(world.log, numbered(120, 'example.org'));
    await world.sync();
    await Promise.all([live.through(251), resumed.through(251)]);
    expect([live.ids(), resumed.ids()]).toEqual([ids(131, 251), ids(18, 251)]);
  });

  test('a filter gives the same from the index of names as live, and skips the rest unread', async (context) => {
    const world = await newServed(context, engine);
    const filter = '/domains-only?domain=Shop.example.com&domain=*.example.org';
    const live = await world.connect(filter);
    const wanted = ['shop.example.com', 'a.b.shop.example.com', '*.example.com', 's*.example.com', 'x.example.org'];
    const names = ids(0, 899).map((i) => (i < 300 || i === 899 ? wanted[i % 5]! : `workshop${i}.example.com`));
    for (const part of [names.slice(0, 450), names.slice(450)]) {
      world.fill(world.log, part);
      await world.sync();
      await live.through(300);
    }
    await live.through(900);
    world.statements.length = 0;
    const resumed = await world.connect(`${filter}&after=0`);
    expect(await resumed.through(900)).toEqual(live.all);
    expect(live.ids()).toEqual([...ids(1, 300), 900]);
    expect(world.statements.filter(({ sql }) => /from "issuances" where "id" >/.test(sql))).toEqual([]);
  });

  test('a cursor passes over issuances that have been pruned', async (context) => {
    const world = await newServed(context, engine);
    world.fill(world.log, numbered(330));
    await world.sync();
    await sql`delete from issuances where id between 5 and 260`.execute(world.database.queries);
    const client = await world.connect('/domains-only?after=0');
    await client.through(330);
    expect(client.ids()).toEqual([...ids(1, 4), ...ids(261, 330)]);
  });
});

test('clients at the tip share one read of each page', async (context) => {
  const world = await newServed(context);
  const clients = await Promise.all(ids(1, 20).map((i) => world.connect(i % 2 ? '/' : '/?domain=example.com')));
  world.fill(world.log, numbered(250));
  await world.sync();
  for (const client of clients) expect(await client.through(250)).toHaveLength(250);
  // Three pages, and one more for each further commit that the sync happened to make.
  const reads = world.statements.filter(({ sql }) => /from "issuances"|issuance_names/.test(sql));
  expect(reads.length).toBeLessThan(10);
});

/** A client that has stopped reading, with far more waiting for it than the network's buffers hold. */
async function stalledClient(world: Awaited<ReturnType<typeof newServed>>) {
  const client = await world.connect('/full-stream');
  client.socket.pause();
  const padding = sequence(element(0x06, oidContent('1.2.3.4')), element(0x04, Buffer.alloc(100_000)));
  for (const name of numbered(200)) world.log.addCertificate(world.issue(name, { extraExtensions: [padding] }));
  await world.sync();
  const [peer] = world.api.websocketServer.clients;
  await expect.poll(() => peer!.bufferedAmount, PATIENTLY).toBeGreaterThan(0);
  return { ...client, peer: peer! };
}

test('a slow client holds up nobody, is not buffered for, and loses nothing', async (context) => {
  const world = await newServed(context);
  const slow = await stalledClient(world);
  await (await world.connect('/domains-only?after=0')).through(200);
  expect(slow.peer.bufferedAmount).toBeLessThan(500_000);
  slow.socket.resume();
  await slow.through(200);
  expect(slow.ids()).toEqual(ids(1, 200));
});

test('a client that falls out of the window is told so, with the last id that it was sent', async (context) => {
  const world = await newServed(context, 'sqlite', { firehoseWindow: HOUR });
  const slow = await stalledClient(world);
  world.time.now += DAY;
  slow.socket.resume();
  const ending = await slow.closed;
  const last = slow.ids().length;
  expect(slow.ids()).toEqual(ids(1, last));
  expect(ending).toEqual([4410, `lagging_client: further behind than the firehose window; after=${last}`]);
  expect(await (await world.connect('/?after=3')).closed).toEqual([4410, expect.stringMatching(/after=3$/)]);
});

test('heartbeats carry the cursor, and a peer that answers no ping is closed', async (context) => {
  const world = await newServed(context);
  const alive = await world.connect('/?domain=example.org');
  const dead = await world.connect('/', { autoPong: false });
  world.fill(world.log, numbered(3));
  await world.sync();
  await dead.through(3);
  for (const beat of ids(1, 5)) {
    world.time.now += 30 * SECOND;
    await expect.poll(() => alive.all.length, PATIENTLY).toBe(beat);
  }
  expect(alive.all.at(-1)).toEqual({ message_type: 'heartbeat', timestamp: world.time.now / 1000, id: '3' });
  expect(await dead.closed).toEqual([4408, 'timeout: pings went unanswered; after=3']);
  expect(alive.socket.readyState).toBe(alive.socket.OPEN);
});

test('shutting down gives a reason, and does not wait for a client that has stopped reading', async (context) => {
  const world = await newServed(context);
  await stalledClient(world);
  const client = await world.connect('/');
  await world.api.close();
  expect(await client.closed).toEqual([1001, 'shutting_down: the server is stopping; after=200']);
  expect(world.api.websocketServer.clients.size).toBe(0);
});

test('an index that cannot be read ends the stream, and the operator hears why', async (context) => {
  const world = await newServed(context);
  const client = await world.connect('/');
  await sql`drop table issuance_counter`.execute(world.database.queries);
  expect(await client.closed).toEqual([1011, 'internal_error: the index cannot be read; after=0']);
  expect(await world.refusal(`/?key=${world.key.secret}`)).toBe('500 internal_error');
  expect(world.messages.join()).toMatch(/The stream cannot read the index: .*issuance_counter/);
  expect(world.messages.join()).not.toContain(world.key.secret);
});
