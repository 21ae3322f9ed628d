// What holds for all five cloud providers.
import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../src/core/time.js';
import type { ZoneRecord } from '../../src/dns/provider.js';
import { CLOUDS, failure, NAME, openCloud, txt } from './cloud-services.js';
import type { FakeRequest } from './fakes/service.js';
import { CONTRACT_ZONES, providerContract, type SteppedTime } from './provider-contract.js';

type Cloud = Awaited<ReturnType<(typeof CLOUDS)[keyof typeof CLOUDS]>>;
const isWrite = ({ method, path }: FakeRequest) => method !== 'GET' && /rrset|records|changes/.test(path);

describe.each(Object.entries(CLOUDS) as [string, (time: SteppedTime) => Promise<Cloud>][])('%s', (title, start) => {
  providerContract(title, (_context, time) => start(time));

  const stored = (fake: Cloud) =>
    fake
      .zone('example.com')
      .records(NAME)
      .map(({ data }) => data.replaceAll('"', ''))
      .sort();

  test('the check pages through the zones, changes nothing, and notices that writing is not allowed', async () => {
    const { fake, client, connect } = await openCloud(start);
    fake.plant('a.test', txt('theirs', '_acme-challenge.a.test'));
    fake.plant('example.com', txt('theirs'));
    const everything = () => structuredClone(fake.zones.map((zone) => zone.records()));
    const before = everything();
    expect((await client.checkAccess()).sort()).toEqual(['a.test', 'b.test', 'c.test', ...CONTRACT_ZONES].sort());
    expect(everything()).toEqual(before);
    await expect(connect(fake.readOnly.values).checkAccess()).rejects.toMatchObject(
      failure('dns_access_denied', fake.readOnly.names),
    );
  });

  test('it reads a name to its last page, keeps the TTL of a set, and can write at the apex', async () => {
    const { fake, client, zone } = await openCloud(start);
    for (const type of ['A', 'AAAA', 'CAA', 'MX'])
      fake.zone(zone.name).add({ name: zone.name, type, data: 'x', ttl: 5 });
    const theirs = ['1', '2 & <3>', '4'].map((value) => txt(value, zone.name));
    for (const record of [{ name: zone.name, type: 'NS', value: 'ns.test' } as const, ...theirs, txt('below')])
      fake.plant(zone.name, record);
    const ours = txt('ours', zone.name);
    await client.publish(zone, ours);
    const listed = async () => (await client.list!(zone, zone.name)).filter(({ type }) => type === 'TXT');
    expect(await listed()).toEqual([...theirs, ours]);
    expect(fake.zone(zone.name).records(zone.name).at(-1)!.ttl).toBe(300);
    await client.remove(zone, ours);
    expect(await listed()).toEqual(theirs);
  });

  test('a record that would be refused or hidden is a conflict, and nothing is written', async () => {
    const { fake, client, zone } = await openCloud(start);
    for (const [there, wanted] of [
      ['CNAME', 'TXT'],
      ['CNAME', 'CNAME'],
      ['CNAME', 'NS'],
      ['NS', 'TXT'],
      ['TXT', 'CNAME'],
    ] as const) {
      const name = `${there}.${wanted}.example.com`.toLowerCase();
      fake.plant(zone.name, { name, type: there, value: 'theirs.test' });
      const record: ZoneRecord = { name, type: wanted, value: 'ours.test' };
      await expect(client.publish(zone, record)).rejects.toMatchObject(
        failure('dns_record_conflict', `its ${there} record`),
      );
      await client.remove(zone, record);
    }
    expect(fake.requests.filter(isWrite)).toEqual([]);
  });

  test.each(['hang up', { status: 503, body: '<html>' }] as const)(
    'a write whose answer is lost (%j) takes effect, and can be undone',
    async (lost) => {
      const { fake, client, zone } = await openCloud(start);
      let armed = true;
      fake.intercept = (request, proceed) => {
        const answer = proceed();
        if (!armed || !isWrite(request)) return answer;
        armed = false;
        return lost;
      };
      await client.waitUntilLive(zone, txt('ours'), await client.publish(zone, txt('ours')));
      expect([armed, fake.served(zone.name, NAME, 'TXT')]).toEqual([false, expect.arrayContaining(['ours'])]);
      armed = true;
      await client.remove(zone, txt('ours'));
      expect([armed, stored(fake)]).toEqual([false, []]);
    },
  );

  test('a value that someone adds between our read and our write is kept', async () => {
    const { fake, client, zone } = await openCloud(start);
    const intruders = ['first', 'second'];
    fake.intercept = (request, proceed) => {
      if (isWrite(request) && intruders.length > 0) fake.plant(zone.name, txt(intruders.shift()!));
      return proceed();
    };
    await client.publish(zone, txt('ours'));
    intruders.push('third');
    await client.remove(zone, txt('ours'));
    await client.publish(zone, txt('last'));
    expect(stored(fake)).toEqual(['first', 'last', 'second', 'third']);
  });

  test('writers that share no lock lose no value', async () => {
    const { fake, connect, zone } = await openCloud(start);
    const values = ['a', 'b', 'c', 'd'];
    await Promise.all(values.map((value) => connect().publish(zone, txt(value))));
    expect(stored(fake)).toEqual(values);
  });

  test('it gives up on lasting throttling and on an outage, in bounded time and requests', async () => {
    const { fake, time, client, zone } = await openCloud(start);
    const [began, sent] = [time.clock(), fake.requests.length];
    fake.throttle(HOUR);
    await expect(client.list!(zone, NAME)).rejects.toMatchObject(
      failure('dns_provider_failed', /is limiting requests: try again after 20/),
    );
    fake.intercept = () => ({ status: 502, body: 'Bad Gateway' });
    await expect(client.list!(zone, NAME)).rejects.toMatchObject(failure('dns_provider_failed', /HTTP status 502/));
    expect(time.clock() - began).toBeLessThan(3 * MINUTE);
    expect(fake.requests.length - sent).toBeLessThan(25);
  });

  test('an answer that makes no sense is a failure, and a redirect is not followed', async () => {
    const { fake, client, zone } = await openCloud(start);
    for (const answer of [
      { status: 200, body: '<html>Sign in to this network' },
      { status: 307, headers: { location: '/elsewhere' } },
    ]) {
      fake.intercept = () => answer;
      await expect(client.remove(zone, txt('ours'))).rejects.toMatchObject({ code: 'dns_provider_failed' });
    }
    expect(fake.requests.map(({ path }) => path)).not.toContain('/elsewhere');
  });

  test('a message that quotes our credentials is shown without them, on one line', async () => {
    const { fake, client, zone } = await openCloud(start);
    let secret = '';
    fake.intercept = ({ headers }) => {
      const own = 'secret_access_key' in fake.values && fake.values.secret_access_key;
      secret = String(own || headers['x-amz-security-token'] || headers.authorization!.slice('Bearer '.length));
      const message = `got\n\u009b2J ${secret} ${'x'.repeat(5000)}`;
      const json = { message, errors: [{ message }], error: { message } };
      return {
        status: 400,
        body: title.startsWith('Route') ? `<E><Error><Message>${message}</Message></Error></E>` : json,
      };
    };
    const { message } = await client.list!(zone, NAME).catch((error) => error);
    expect(message).toContain('got \\x9b2J [secret] xxx');
    expect(message).not.toContain(secret.slice(0, 12));
    expect(message.length).toBeLessThan(600);
  });
});
