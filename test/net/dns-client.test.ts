import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import dnsPacket, { type Answer, type Packet } from 'dns-packet';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { MINUTE, SECOND } from '../../src/core/time.js';
import { DnsClient, type DnsClientOptions, isOnLoopback, parseServer } from '../../src/net/dns-client.js';
import { encodeQuery, isReplyTo, readAnswer } from '../../src/net/dns-message.js';
import { askInTurn } from '../../src/net/dns-transport.js';
import { caaAnswer, type DnsResponder } from '../../src/sandbox/dns-server.js';
import { caa, serveCaa, serveDns } from '../support/dns.js';

const NAME = 'example.com';
const QUESTION = { name: NAME, type: 'CAA' } as const;
const { RECURSION_AVAILABLE, TRUNCATED_RESPONSE } = dnsPacket;
const grant = (issuer: string, name = NAME) => caaAnswer(name, caa(`0 issue ${issuer}`));
const alias = (name: string, data: string): Answer => ({ type: 'CNAME', name, ttl: 60, data });
const failed = (message: RegExp) => ({ code: 'dns_failed', message: expect.stringMatching(message) });

function replyTo(query: Buffer, packet: Packet = {}) {
  const { id, questions } = dnsPacket.decode(query);
  return dnsPacket.encode({ type: 'response', id, questions, flags: RECURSION_AVAILABLE, ...packet });
}

async function issuersFrom(respond: DnsResponder, options: DnsClientOptions = {}) {
  const dns = new DnsClient({ timeoutMs: MINUTE, ...options, resolver: await serveDns(respond) });
  return (await dns.query(NAME, 'CAA')).map((record) => record.type === 'CAA' && record.data.value);
}

test('it waits through replies that are not to its question', async () => {
  const answers = [grant('forged.example')];
  const found = await issuersFrom((query) => [
    Buffer.alloc(3),
    replyTo(query, { answers, id: query.readUInt16BE(0) ^ 1 }),
    replyTo(query, { answers, type: 'query' }),
    replyTo(query, { answers, flags: 5 << 11 }),
    replyTo(query, { answers, questions: [] }),
    replyTo(query, { answers, questions: [{ name: 'example.org', type: 'CAA' }] }),
    replyTo(query, { answers, questions: [{ name: NAME, type: 'A' }] }),
    replyTo(query, { answers, questions: [{ ...QUESTION, class: 'CH' }] }),
    replyTo(query, { answers: [grant('ca.example')], questions: [{ ...QUESTION, name: 'EXAMPLE.com' }] }),
  ]);
  expect(found).toEqual(['ca.example']);
});

test('ids and ports vary, and a reply from another port is not heard', async () => {
  const [server, stranger] = [createSocket('udp4'), createSocket('udp4')];
  onTestFinished(() => void [server.close(), stranger.close()]);
  for (const socket of [server, stranger]) await once(socket.bind(0, '127.0.0.1'), 'listening');
  const [ids, ports] = [new Set<number>(), new Set<number>()];
  server.on('message', (query, { port, address }) => {
    ids.add(query.readUInt16BE(0));
    ports.add(port);
    const forged = replyTo(query, { answers: [grant('forged.example')] });
    stranger.send(forged, port, address, () => server.send(replyTo(query), port, address));
  });
  const dns = new DnsClient({ resolver: { host: '127.0.0.1', port: server.address().port } });
  for (let n = 0; n < 20; n++) expect(await dns.query(NAME, 'CAA')).toEqual([]);
  expect(Math.min(ids.size, ports.size)).toBeGreaterThan(15);
});

test('it takes only the records at the end of the aliases', async () => {
  const answers = [
    grant('stray.example', 'other.test'),
    { ...grant('chaos.example', 'b.test'), class: 'CH' as const },
    grant('ca.example', 'B.test'),
    alias('a.test', 'b.TEST'),
    alias(NAME, 'a.test'),
  ];
  expect(await issuersFrom((query) => [replyTo(query, { answers })])).toEqual(['ca.example']);
});

test('it turns to TCP, even when the truncated reply is cut within a record', async () => {
  const found = await issuersFrom((query, transport) => [
    transport === 'tcp'
      ? replyTo(query, { answers: Array.from({ length: 1001 }, (_, n) => grant(`ca${n}.example`)) })
      : replyTo(query, { answers: [grant('ca0.example')], flags: TRUNCATED_RESPONSE }).subarray(0, -3),
  ]);
  expect(found).toHaveLength(1001);
});

test('it asks again without EDNS when that is not understood', async () => {
  const found = await issuersFrom((query) => [
    dnsPacket.decode(query).additionals!.length > 0
      ? replyTo(query, { flags: 1, questions: [] })
      : replyTo(query, { answers: [grant('ca.example')] }),
  ]);
  expect(found).toEqual(['ca.example']);
});

const truncated = (query: Buffer) => replyTo(query, { flags: TRUNCATED_RESPONSE });
const badVersion = { type: 'OPT', name: '.', extendedRcode: 1 } as Answer;

test.for<[RegExp, DnsResponder]>([
  [/SERVFAIL/, (query) => [replyTo(query, { flags: 2 })]],
  [/REFUSED/, (query) => [replyTo(query, { flags: 5, questions: [] })]],
  [/error code 16/, (query) => [replyTo(query, { additionals: [badVersion] })]],
  [/other zones/, (query) => [replyTo(query, { flags: 0 })]],
  [/other zones/, (query) => [replyTo(query, { authorities: [{ type: 'NS', name: 'com', data: 'ns.test' }] })]],
  [/malformed/, (query) => [replyTo(query, { answers: [grant('ca.example.evil')] }).subarray(0, -5)]],
  [/truncated/, (query) => [truncated(query)]],
  [/closed the connection/, (query, transport) => (transport === 'udp' ? [truncated(query)] : [])],
  [/another question/, (query, by) => [by === 'udp' ? truncated(query) : replyTo(query, { questions: [] })]],
  [/loop/, (query) => [replyTo(query, { answers: [alias(NAME, 'a.test'), alias('a.test', NAME)] })]],
  [
    /loop/,
    (query) => {
      const { name } = dnsPacket.decode(query).questions![0]!;
      return [replyTo(query, { answers: [alias(name, `a.${name}`)] })];
    },
  ],
  [/not a name/, (query) => [replyTo(query, { answers: [alias(NAME, 'a\nb.test')] })]],
])('%s is a failure, never an empty answer', async ([message, respond]) => {
  const error = await issuersFrom(respond).catch((thrown) => thrown);
  expect(error).toMatchObject(failed(message));
  expect(error.message).toMatch(/^cannot look up the CAA records of example\.com: /);
});

test('a silent server is asked three times', async () => {
  let asked = 0;
  const silent = () => {
    asked++;
    return [];
  };
  await expect(issuersFrom(silent, { timeoutMs: 20 })).rejects.toMatchObject(failed(/127\.0\.0\.1:\d+ did not answer/));
  await expect.poll(() => asked, { timeout: 20 * SECOND }).toBe(3);
});

test('it moves on from a server that fails or is silent', async () => {
  const broken = await serveCaa({ [NAME]: 'SERVFAIL' });
  const sound = await serveCaa({ [NAME]: ['0 issue ca.example'] });
  const servers = [broken.resolver, await serveDns(() => []), sound.resolver];
  const { records } = await askInTurn(servers, QUESTION, 500, new AbortController().signal);
  expect(records).toMatchObject([{ data: { value: 'ca.example' } }]);
});

test("the system's servers are read in each of their forms", () => {
  expect(['192.0.2.1', '192.0.2.1:5353', '2001:db8::53', '[2001:db8::1]:5353'].map(parseServer)).toEqual([
    { host: '192.0.2.1', port: 53 },
    { host: '192.0.2.1', port: 5353 },
    { host: '2001:db8::53', port: 53 },
    { host: '2001:db8::1', port: 5353 },
  ]);
  expect(() => new DnsClient({ resolver: { host: 'dns.example', port: 53 } })).toThrow(/must be an IP address/);
});

test('loopbackOnly accepts nothing but a resolver that is given and on loopback', () => {
  const resolvers = [undefined, ...['192.0.2.1', '10.0.0.1', '127.0.0.1', '::1'].map(parseServer)];
  expect(resolvers.map(isOnLoopback)).toEqual([false, false, false, true, true]);
});

test('a burst shares one lookup, and without a cache the next one asks again', async () => {
  const { resolver, asked } = await serveCaa({ [NAME]: ['0 issue ca.example'] });
  const dns = new DnsClient({ resolver, loopbackOnly: true, timeoutMs: MINUTE });
  const { signal } = new AbortController();
  await Promise.all(Array.from({ length: 200 }, () => dns.query(NAME, 'CAA', signal)));
  await dns.query(NAME, 'CAA');
  expect(asked).toEqual([NAME, NAME]);
  await Promise.all(Array.from({ length: 1000 }, (_, n) => dns.query(`host${n}.test`, 'CAA', signal)));
  expect(asked).toHaveLength(1002);
});

test.for([
  ['an answer for its TTL', NAME, 10, 10 * SECOND],
  ['an answer no longer than its limit', NAME, 3600, 30 * SECOND],
  ['a denial', 'none.test', 10, 30 * SECOND],
  ['a failure briefly', 'broken.test', 10, 5 * SECOND],
] as const)('the cache keeps %s', async ([, name, ttl, lifetime]) => {
  const { resolver, asked } = await serveCaa({ [NAME]: ['0 issue ca.example'], 'broken.test': 'SERVFAIL' }, ttl);
  let now = 0;
  const dns = new DnsClient({ resolver, cacheMs: 30 * SECOND, clock: () => now, timeoutMs: MINUTE });
  const counts: number[] = [];
  for (now of [0, lifetime - 1, lifetime]) {
    const outcome = await dns.query(name, 'CAA').catch((error) => error.code);
    expect(outcome === 'dns_failed').toBe(name === 'broken.test');
    counts.push(asked.length);
  }
  expect(counts).toEqual([1, 1, 2]);
});

test('the cache is bounded in size', async () => {
  const { resolver, asked } = await serveCaa({});
  const dns = new DnsClient({ resolver, cacheMs: MINUTE, clock: () => 0, timeoutMs: MINUTE });
  await Promise.all(Array.from({ length: 4100 }, (_, n) => dns.query(`host${n}.test`, 'CAA')));
  for (const name of ['host4099.test', 'host0.test']) await dns.query(name, 'CAA');
  expect(asked.slice(4100)).toEqual(['host0.test']);
});

test('one caller can give up without harm to another, or to the next', async () => {
  const { resolver } = await serveCaa({ [NAME]: ['0 issue ca.example'], 'a.test': ['0 issue ;'] });
  const dns = new DnsClient({ resolver, cacheMs: MINUTE });
  const stop = new AbortController();
  const leaving = Promise.allSettled([NAME, 'a.test'].map((name) => dns.query(name, 'CAA', stop.signal)));
  const staying = dns.query(NAME, 'CAA');
  stop.abort('enough');
  expect(await leaving).toMatchObject([{ reason: 'enough' }, { reason: 'enough' }]);
  expect(await staying).toHaveLength(1);
  expect(await dns.query('a.test', 'CAA')).toHaveLength(1);
});

test('a damaged reply gives records of the type asked for, or a plain complaint', () => {
  const query = encodeQuery(QUESTION, true);
  query.writeUInt16BE(1);
  const soa: Answer = { type: 'SOA', name: 'test', data: { mname: 'ns.test', rname: 'me.test' } };
  const sound = replyTo(query, { answers: [alias(NAME, 'a.test'), grant('ca.example', 'a.test')], authorities: [soa] });
  const edits = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(edits, fc.option(fc.nat(sound.length - 1), { freq: 2 }), (changes, cut) => {
      const reply = Buffer.from(sound.subarray(0, cut ?? undefined));
      for (const [at, byte] of changes) reply[at] = byte;
      if (!isReplyTo(query, reply)) return;
      let answer: ReturnType<typeof readAnswer>;
      try {
        answer = readAnswer(QUESTION, reply);
      } catch (error) {
        return void expect((error as Error).message).toMatch(/^(sent|says|does not|did not|failed|refused|answered) /);
      }
      if (changes.length === 0) expect(cut).toBeNull();
      expect(answer.records.filter(({ type }) => type !== 'CAA')).toEqual([]);
      expect(answer.ttl >= 0 && answer.ttl < 2 ** 31).toBe(true);
    }),
    { numRuns: 5000 },
  );
});
