import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import dnsPacket from 'dns-packet';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MINUTE } from '../../src/core/time.js';
import type { FieldValues, ZoneRecord } from '../../src/dns/provider.js';
import { type Rfc2136Options, rfc2136Provider } from '../../src/dns/providers/rfc2136.js';
import { framed } from '../../src/net/dns-transport.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { serveDns } from '../support/dns.js';
import { KEYS, LOOPBACK, startBindPrimary, startKnot, startPowerDns } from './primaries.js';
import { providerContext, providerContract, steppedTime } from './provider-contract.js';

const NAME = '_acme-challenge.www.example.com';
const txt = (value: string, name = NAME): ZoneRecord => ({ name, type: 'TXT', value });
const withSecret = (key: string) => key.replace(/[^:]+$/, Buffer.alloc(32, 1).toString('base64'));

const client = (values: FieldValues, time = steppedTime(), options: Partial<Rfc2136Options> = {}) =>
  rfc2136Provider({ network: LOOPBACK, ...options }).connect(values, providerContext(time));
const failure = (code: string, message: RegExp) => ({ code, message: expect.stringMatching(message) });

async function serveTcp(serve: (socket: Socket) => void, host = '127.0.0.1', port = 0) {
  const server = createServer((socket) => serve(socket.on('error', () => {})));
  await once(server.listen(port, host), 'listening');
  onTestFinished(() => void server.close());
  return `${host}:${(server.address() as { port: number }).port}`;
}

describe.each([
  ['BIND', startBindPrimary],
  ['Knot', startKnot],
  ['PowerDNS', startPowerDns],
])('%s', (title, start) => {
  providerContract('RFC 2136', async (context) => {
    const { values, served, plant } = await start(context);
    const provider = rfc2136Provider({ network: LOOPBACK });
    return {
      // A signature holds the time, and a real server's clock cannot be stepped.
      provider: { ...provider, connect: (given, stepped) => provider.connect(given, { ...stepped, clock: Date.now }) },
      values,
      served,
      plant,
      refused: { ...values, key: withSecret(KEYS.full) },
      readOnly: { values: { ...values, key: KEYS.idle }, names: /permission to update TXT records at _acme-challenge/ },
    };
  });

  test('the check names each fault in the set-up, and changes nothing', async (context) => {
    const { values, served } = await start(context);
    const soa = await served('', 'example.com', 'SOA');
    expect(await client({ ...values, domains: 'www.example.com,a.sub.example.com' }).checkAccess()).toEqual([
      'example.com',
      'sub.example.com',
    ]);
    expect(await served('', 'example.com', 'SOA')).toEqual(soa);
    for (const [changes, message] of [
      [{ key: KEYS.idle }, /key idle/],
      [{ key: KEYS.full.replace('full', 'other') }, /key other/],
      [{ key: withSecret(KEYS.full) }, /key full/],
      [{ domains: 'example.com,example.net' }, /no zone that holds example\.net|not accept the key/],
    ] as const) {
      await expect(client({ ...values, ...changes }).checkAccess()).rejects.toMatchObject(
        failure('dns_access_denied', message),
      );
    }
    await expect(client(values, steppedTime(Date.now() - 10 * MINUTE)).checkAccess()).rejects.toThrow(
      title === 'PowerDNS' ? /key full/ : /clock .* \(BADTIME\)/,
    );
    if (title === 'PowerDNS') return;
    const narrow = { ...values, key: KEYS.narrow };
    expect(await client({ ...narrow, domains: 'example.com,www.example.com' }).checkAccess()).toEqual(['example.com']);
    await expect(client({ ...narrow, domains: 'mail.example.com' }).checkAccess()).rejects.toThrow(
      'needs permission to update TXT records at _acme-challenge.mail.example.com',
    );
    const zone = (await client(narrow).findZone(NAME))!;
    await expect(client(narrow).publish(zone, { name: NAME, type: 'NS', value: 'a.test' })).rejects.toMatchObject(
      failure('dns_access_denied', /update NS records/),
    );
    await client(narrow).publish(zone, txt('allowed'));
    expect(await client(narrow).list!(zone, NAME)).toEqual([txt('allowed')]);
  });

  test('it sees through wildcards, stops at delegations, and never clashes silently', async (context) => {
    const { values, plant, served } = await start(context);
    const primary = client(values);
    const zone = (await primary.findZone(NAME))!;
    await plant('example.com', { name: '*.example.com', type: 'CNAME', value: 'cdn.example.net' });
    expect(await primary.findZone(NAME)).toEqual(zone);
    expect(await primary.list!(zone, NAME)).toEqual([]);
    const long = txt('x'.repeat(300));
    await primary.publish(zone, long);
    expect(await served('', NAME, 'TXT')).toEqual([long.value]);
    expect(await primary.list!(zone, NAME)).toEqual([long]);

    const alias = { name: 'alias.example.com', type: 'CNAME', value: 'theirs.example.net' } as const;
    await plant('example.com', alias);
    for (const record of [txt('a', alias.name), { ...alias, value: 'ours.test' }, { ...alias, name: NAME }]) {
      await expect(primary.publish(zone, record)).rejects.toMatchObject({ code: 'dns_record_conflict' });
    }
    expect(await served('', alias.name, 'CNAME')).toEqual([alias.value]);

    await plant('example.com', { name: 'away.example.com', type: 'NS', value: 'ns.example.net' });
    expect(await primary.findZone('_acme-challenge.away.example.com')).toBeUndefined();
  });
});

test('it waits for every name server that the zone lists, but not for ever for one that is down', async (context) => {
  const { values, port, plant } = await startBindPrimary(context);
  const time = steppedTime();
  let hasRecordFrom: number | 'down' = 0;
  const secondary = (socket: Socket) =>
    socket.once('data', (bytes: Buffer) => {
      if (hasRecordFrom === 'down') return socket.destroy();
      const { id, questions } = dnsPacket.decode(bytes.subarray(2));
      const answers = [{ type: 'TXT', name: NAME, data: time.clock() >= hasRecordFrom ? 'new' : 'old' } as const];
      const flags = dnsPacket.AUTHORITATIVE_ANSWER;
      return socket.end(framed(dnsPacket.encode({ type: 'response', id, questions, answers, flags })));
    });
  await serveTcp(secondary, '127.0.0.2', port);
  await plant('example.com', { name: 'example.com', type: 'NS', value: 'second.test' });
  const resolver = await serveDns(
    answerFrom(({ name, type }) =>
      type === 'A' ? [{ type, name, data: name === 'ns.test' ? '127.0.0.1' : '127.0.0.2' }] : [],
    ),
  );
  const options = { network: { ...LOOPBACK, resolver }, nameServerPort: port };
  const primary = client({ ...values, name_servers: undefined }, time, options);
  const zone = (await primary.findZone(NAME))!;
  await primary.publish(zone, txt('new'));
  const waited = async (lag: number | 'down') => {
    const began = time.clock();
    hasRecordFrom = lag === 'down' ? lag : began + lag;
    await primary.waitUntilLive(zone, txt('new'), undefined);
    return Math.floor((time.clock() - began) / 10_000) * 10;
  };
  expect([await waited(0), await waited(90_000), await waited('down')]).toEqual([0, 90, 60]);
  await expect(waited(10 * MINUTE)).rejects.toThrow(`still not served after 5 min by second.test:${port};`);
});

test('a reply that was altered, stripped or replayed on the way is not believed', async (context) => {
  const { values, port } = await startBindPrimary(context);
  let alter = (reply: Buffer) => reply;
  const server = await serveTcp((socket) => {
    const onward = connect(port, '127.0.0.1').on('error', () => {});
    socket.pipe(onward).once('data', (bytes: Buffer) => socket.end(framed(alter(bytes.subarray(2)))));
  });
  const zone = { name: 'example.com', id: server };
  const publish = (key: string) => client({ ...values, server, key }).publish(zone, txt('a'));
  let earlier: Buffer = Buffer.alloc(0);
  alter = (reply) => (earlier = reply);
  await publish(KEYS.full);

  alter = (reply) => reply.fill(0, 3, 4);
  await expect(publish(KEYS.idle)).rejects.toMatchObject(failure('dns_provider_failed', /not signed with the key/));
  alter = (reply) => Buffer.concat([reply.subarray(0, 3), Buffer.alloc(9)]);
  await expect(publish(KEYS.full)).rejects.toMatchObject(failure('dns_provider_failed', /without a signature/));
  alter = (reply) => Buffer.concat([reply.subarray(0, 2), earlier.subarray(2)]);
  await expect(publish(KEYS.full)).rejects.toMatchObject(failure('dns_provider_failed', /not signed with the key/));
  alter = () => Buffer.from('SSH-2.0');
  await expect(publish(KEYS.full)).rejects.toThrow('sent something other than a reply');
});

test('the server and the name servers pass the address guard', async (context) => {
  const { values } = await startBindPrimary(context);
  let connections = 0;
  const inner = await serveTcp((socket) => {
    connections++;
    socket.destroy();
  }, '127.0.0.2');
  const options = { network: { loopbackOnly: true, allowNet: ['127.0.0.1'] } };
  await expect(client({ ...values, server: inner }, steppedTime(), options).checkAccess()).rejects.toMatchObject(
    failure('address_refused', /--allow-net/),
  );
  const primary = client({ ...values, name_servers: inner }, steppedTime(), options);
  await primary.waitUntilLive({ name: 'example.com', id: '' }, txt('a'), undefined);
  expect(connections).toBe(0);
});

test('the check names a listed name server that cannot be asked', async (context) => {
  const { values, server } = await startBindPrimary(context);
  const mute = await serveTcp((socket) => socket.destroy());
  await expect(client({ ...values, name_servers: `${server},${mute}` }).checkAccess()).rejects.toMatchObject({
    field: 'name_servers',
    message: expect.stringContaining(mute),
  });
});
