import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { DAY, MINUTE, pause } from '../../src/core/time.js';
import { processOwner } from '../../src/db/jobs-owner.js';
import { CLEANUP_ATTEMPTS } from '../../src/dns/integrations/cleanup.js';
import { Locks } from '../../src/dns/integrations/locks.js';
import { LONGEST_HOLD } from '../../src/dns/integrations/publications.js';
import { ENGINES } from '../support/databases.js';
import { denied, newIntegrationWorld, signal } from './integration-world.js';

const NAME = '_acme-challenge.example.com';
const NS = { name: NAME, type: 'NS', value: 'label.approval.test' } as const;

describe.each(ENGINES)('on %s', (engine) => {
  test("it uses the most specific zone of all the account's integrations, and no other account's", async (context) => {
    const { publisher, service, add, alice, bob, time, as } = await newIntegrationWorld(context, engine);
    expect(await publisher.covers(alice, NAME, signal)).toBe(false);
    await add('example.com', 'old');
    await add('sub.example.com', 'sub');
    await add('example.com,example.org', 'new');
    await add('deep.sub.example.com,example.net', 'bob', bob);
    const writer = async (name: string) => {
      await publisher.publish(alice, `_acme-challenge.${name}`, 'value', 'order', signal);
      return service.calls.at(-1)!.token;
    };
    expect([await writer('deep.sub.example.com'), await writer('notsub.example.com')]).toEqual(['sub', 'new']);
    expect(await publisher.covers(alice, '_acme-challenge.example.net', signal)).toBe(false);
    await expect(writer('example.net')).rejects.toThrow('no DNS integration of this account holds');
    expect(await publisher.delegate(bob, NS, signal)).toBe(false);

    // One that fails holds up only the names for which it was known to be the best.
    service.on = ({ token }) => ['sub', 'old'].includes(token) && Promise.reject(denied('revoked'));
    await time.sleep(MINUTE);
    expect(await writer('example.com')).toBe('new');
    expect(await publisher.covers(alice, '_acme-challenge.example.net', signal)).toBe(false);
    await expect(writer('deep.sub.example.com')).rejects.toThrow('DNS integration 2 (memory): revoked');
    expect((await as(alice).list()).map(({ last_error }) => last_error)).toEqual(['revoked', 'revoked', null]);
  });

  test('orders at once in several processes keep all their values, and a shared one until the last', async (context) => {
    const world = await newIntegrationWorld(context, engine);
    const { service, alice, bob, release, cleanUp } = world;
    await world.add('example.com');
    await world.add('example.com', 'his', bob);
    service.plant({ name: NAME, type: 'TXT', value: 'theirs' });
    const publishers = [world, world.newProcess(), world.newProcess()].map(({ publisher }) => publisher);
    const values = ['same', 'same', 'a', 'b', 'c', 'd'];
    await Promise.all(
      values.map((value, n) => publishers[n % 3]!.publish(n < 5 ? alice : bob, NAME, value, `order-${n}`, signal)),
    );
    await world.publisher.publish(alice, NAME, 'same', 'order-0', signal);
    await cleanUp();
    expect(service.at(NAME)).toEqual(['TXT a', 'TXT b', 'TXT c', 'TXT d', 'TXT same', 'TXT theirs']);

    for (const n of [0, 2, 3, 5]) await release(`order-${n}`);
    await Promise.all([
      cleanUp(),
      world.newProcess().cleanUp(),
      publishers[1]!.publish(alice, NAME, 'e', 'late', signal),
    ]);
    expect(service.at(NAME)).toEqual(['TXT c', 'TXT e', 'TXT same', 'TXT theirs']);

    // A holder that comes back before the job has run keeps its value.
    for (const holder of ['order-1', 'order-4', 'late']) await release(holder);
    await world.publisher.publish(alice, NAME, 'e', 'late', signal);
    await cleanUp();
    expect(service.at(NAME)).toEqual(['TXT e', 'TXT theirs']);
    await release('late');
    await cleanUp();
    expect(service.at(NAME)).toEqual(['TXT theirs']);
    await world.time.sleep(2 * MINUTE);
    await cleanUp();
    for (const table of ['dns_published', 'dns_locks', 'jobs'] as const) expect(await world.rows(table)).toEqual([]);
  });

  test("a value is ready only once a CA's resolver has forgotten the set that lacked it", async (context) => {
    const { publisher, service, alice, time, add, release, cleanUp } = await newIntegrationWorld(context, engine);
    await add('example.com');
    const waited = async (holder: string, ...values: string[]) => {
      const began = time.clock();
      await Promise.all(values.map((value) => publisher.publish(alice, NAME, value, holder, signal)));
      return (time.clock() - began) / 1000;
    };
    expect([await waited('first', 'wildcard', 'base'), await waited('second', 'other')]).toEqual([0, 61]);
    const writes = () => service.calls.filter(({ step }) => step === 'publish' || step === 'wait').length;
    expect([await waited('second', 'other'), writes()]).toEqual([0, 6]);
    await time.sleep(10 * MINUTE);
    expect([await waited('second', 'other'), writes()]).toEqual([0, 8]);
    for (const holder of ['first', 'second']) await release(holder);
    await cleanUp();
    await time.sleep(20_000);
    await cleanUp();
    expect(await waited('third', 'next')).toBe(41);
    await time.sleep(1);
    expect(await waited('third', 'after a failed validation')).toBe(61);
  });

  test('a write that seemed to fail is cleaned up, even if nobody releases it', async (context) => {
    const { publisher, service, alice, time, add, newProcess } = await newIntegrationWorld(context, engine);
    await add('example.com');
    service.on = ({ step }) => step === 'publish' && Promise.reject(denied());
    for (const _ of [1, 2]) await expect(publisher.publish(alice, NAME, 'refused', 'order', signal)).rejects.toThrow();
    service.on = ({ step }) => step === 'published' && Promise.reject(new CertwrightError('timeout', 'no answer'));
    await expect(publisher.publish(alice, NAME, 'lost', 'order', signal)).rejects.toMatchObject({ code: 'timeout' });
    expect(service.at(NAME)).toEqual(['TXT lost']);
    await time.sleep(LONGEST_HOLD);
    await newProcess().cleanUp();
    expect(service.at(NAME)).toEqual([]);
    expect(service.calls.filter(({ step }) => step === 'remove')).toMatchObject([{ record: { value: 'lost' } }]);
  });

  test('a removed integration keeps its credentials until its records are gone, or given up', async (context) => {
    const world = await newIntegrationWorld(context, engine);
    const { publisher, service, alice, time, add, as, rows, cleanUp, warnings } = world;
    expect(await as(alice).remove(await add('example.com'))).toBe(0);
    expect(await rows('secrets')).toEqual([]);

    // The removal comes while the record is being written.
    const id = await add('example.com');
    service.on = ({ step }) => step === 'publish' && expect(as(alice).remove(id)).resolves.toBe(1);
    await publisher.publish(alice, NAME, 'a', 'order', signal);
    expect([await as(alice).list(), await publisher.covers(alice, NAME, signal)]).toEqual([[], false]);
    service.on = ({ step }) => step === 'remove' && Promise.reject(denied('hush-token is down'));
    await cleanUp();
    expect([service.at(NAME), (await rows('secrets')).length]).toEqual([['TXT a'], 1]);
    service.on = () => {};
    await time.sleep(MINUTE);
    await cleanUp();
    expect([service.at(NAME), await rows('secrets')]).toEqual([[], []]);

    const last = await add('example.com');
    await publisher.publish(alice, NAME, 'stuck', 'order', signal);
    await as(alice).remove(last);
    service.on = () => Promise.reject(denied('hush-token is revoked'));
    await world.database.queries
      .updateTable('jobs')
      .set({ attempts: CLEANUP_ATTEMPTS - 2 })
      .execute();
    await cleanUp();
    expect(await rows('secrets')).toHaveLength(1);
    await time.sleep(DAY);
    await cleanUp();
    expect(await rows('secrets')).toEqual([]);
    expect(warnings.at(-1)).toBe(
      `DNS integration 3 gave up removing the TXT value stuck at ${NAME}: [secret] is revoked`,
    );
  });

  test("it delegates once, and never over other people's records", async (context) => {
    const { publisher, service, alice, add, rows } = await newIntegrationWorld(context, engine);
    await add('example.com');
    expect(await Promise.all([1, 2].map(() => publisher.delegate(alice, NS, signal)))).toEqual([true, true]);
    expect(await publisher.delegate(alice, { ...NS, value: 'other.approval.test' }, signal)).toBe(false);
    expect([service.at(NAME), service.calls.at(-1)!.step]).toEqual([[`NS ${NS.value}`], 'wait']);
    await expect(publisher.publish(alice, NAME, 'a', 'order', signal)).rejects.toThrow('would hide a TXT record');
    expect(await rows('dns_published')).toEqual([]);

    service.plant({ name: `_acme-challenge.used.example.com`, type: 'TXT', value: 'theirs' });
    expect(await publisher.delegate(alice, { ...NS, name: '_acme-challenge.used.example.com' }, signal)).toBe(false);
    const fresh = { ...NS, name: '_acme-challenge.fresh.example.com' };
    service.on = ({ record }) => record?.type === 'NS' && Promise.reject(denied('TXT only'));
    expect(await publisher.delegate(alice, fresh, signal)).toBe(false);
    service.on = ({ record }) => record && Promise.reject(new CertwrightError('dns_provider_failed', 'down'));
    await expect(publisher.delegate(alice, fresh, signal)).rejects.toThrow('down');
  });

  test('credentials are encrypted, and show in no error, answer or log', async (context) => {
    const { publisher, service, alice, add, as, rows, warnings, keyPath } = await newIntegrationWorld(context, engine);
    const token = 'hush/"+token';
    const id = await add('example.com', token);
    const echo = `sent ${token}, ${encodeURIComponent(token)} and ${JSON.stringify(token)}\x1b[2J`;
    service.on = () => Promise.reject(new TypeError(echo, { cause: token }));
    const errors = [
      await publisher.publish(alice, NAME, 'a', 'order', signal).catch((error) => error),
      await add('example.org', token).catch((error) => error),
    ];
    expect(errors.map(({ code }) => code)).toEqual(['dns_provider_failed', 'dns_check_failed']);
    const tested = await as(alice).test(id, signal);
    expect(tested.last_error).toBe('sent [secret], [secret] and "[secret]"\\x1b[2J');
    const sealed = (await rows('secrets')).map((row) => String((row as { sealed: Buffer }).sealed));
    expect(inspect([errors, tested, sealed, await rows('dns_integrations')], { depth: 9 })).not.toContain('hush');

    rmSync(keyPath);
    expect((await as(alice).test(id, signal)).last_error).toMatch(/^the server cannot open the stored credentials; /);
    expect(warnings).toEqual([expect.stringContaining(`${keyPath} is missing`)]);
    expect(await as(alice).remove(id)).toBe(0);
  });

  test('a lock passes on from the dead and the silent, and its holder hears of a loss', async (context) => {
    const { database, rows } = await newIntegrationWorld(context, engine);
    const { queries } = database;
    const plant = (owner: unknown[]) =>
      queries
        .insertInto('dns_locks')
        .values({ name: 'z', token: 't', owner: JSON.stringify(owner), beats: 0 })
        .execute();
    await plant([JSON.parse(processOwner())[0], spawnSync('true').pid, '1']);
    expect(await new Locks(queries, DAY).hold('z', signal, async () => 'mine')).toBe('mine');
    await plant(['another machine', 1, '']);
    expect(await new Locks(queries, 50).hold('z', signal, async () => 'mine')).toBe('mine');

    const locks = new Locks(queries, 60);
    const holding = locks.hold('z', signal, (locked) => pause(DAY, locked).then(() => locked.throwIfAborted()));
    const ended = expect(holding).rejects.toThrow('the turn to write to the zone was lost');
    await expect
      .poll(() => rows('dns_locks'), { timeout: 20_000 })
      .toMatchObject([{ beats: expect.toSatisfy((n) => n > 8) }]);
    for (const waiter of [locks, new Locks(queries)]) {
      await expect(waiter.hold('z', AbortSignal.timeout(50), async () => {})).rejects.toThrow('timeout');
    }
    await queries.updateTable('dns_locks').set({ token: 'taken' }).execute();
    await ended;
    expect(await rows('dns_locks')).toMatchObject([{ token: 'taken' }]);
  });
});

test('it follows aliases into a zone that an integration holds', async (context) => {
  const { publisher, service, aliases, alice, add, release, cleanUp } = await newIntegrationWorld(context, 'sqlite');
  await add('example.com,acme.example.org');
  const publish = (name: string) => publisher.publish(alice, name, 'a', 'order', signal);
  aliases.set('_acme-challenge.example.net', NAME);
  service.plant({ name: NAME, type: 'CNAME', value: 'com.acme.example.org' });
  expect(await publisher.covers(alice, '_acme-challenge.example.net', signal)).toBe(true);
  await publish('_acme-challenge.example.net');
  expect(service.at('com.acme.example.org')).toEqual(['TXT a']);
  await release('order');
  await cleanUp();
  expect(service.at('com.acme.example.org')).toEqual([]);

  service.plant({ name: 'away.example.com', type: 'CNAME', value: 'cdn.example.net' });
  await expect(publish('away.example.com')).rejects.toThrow('alias (CNAME) of cdn.example.net, whose zone no');
  service.plant({ name: 'loop.example.com', type: 'CNAME', value: 'loop.example.com' });
  await expect(publish('loop.example.com')).rejects.toThrow('form a loop');
});
