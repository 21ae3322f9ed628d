import dnsPacket from 'dns-packet';
import fc from 'fast-check';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { addDnsValue, recordDelegation } from '../../src/dns/challenges.js';
import { labelOf } from '../../src/dns/labels.js';
import { challengeServer } from '../../src/dns/server.js';
import { DnsListener } from '../../src/net/dns-listener.js';
import { encodeQuery } from '../../src/net/dns-message.js';
import { challengeFor, dig, newAccounts } from './approval-world.js';

const DOMAIN = 'acme.example.net';
const NAME = '_acme-challenge.example.com';

async function newServer(context: TestContext) {
  const world = await newAccounts(context);
  const { queries } = world.database;
  const handler = challengeServer({ ...world, queries, domain: DOMAIN, addresses: ['192.0.2.1', '2001:db8::1'] });
  const listener = await DnsListener.start({ host: '127.0.0.1', port: 0 }, handler);
  onTestFinished(() => listener.close());
  const host = `${await labelOf(queries, world.alice)}.${DOMAIN}`;
  await recordDelegation(world.database, NAME, [host]);
  return {
    ...world,
    handler,
    host,
    ask: (...args: string[]) => dig(context, listener.address, ...args),
    add: (value: string, name = NAME, account = world.alice) =>
      addDnsValue(queries, { account, name, holder: 'order', value }, world.clock()),
  };
}

test("what is not there is an authoritative, uncached NODATA with its own zone's SOA", async (context) => {
  const { ask, host } = await newServer(context);
  const cases = [
    ...['TXT', 'A', 'CNAME', 'CAA', 'TYPE65280'].map((type) => [NAME, type, NAME]),
    [`_account.${NAME}`, 'NS', NAME],
    ['_acme-challenge.new.example.org', 'TXT', '_acme-challenge.new.example.org'],
    [host, 'NS', DOMAIN],
    [`a.b.${host}`, 'A', DOMAIN],
  ];
  for (const [name, type, apex] of cases) {
    const reply = await ask(name!, type!);
    expect(reply).toMatch(/status: NOERROR.*\n;; flags: qr aa rd; QUERY: 1, ANSWER: 0, AUTHORITY: 1/);
    expect(reply).toContain(
      `AUTHORITY SECTION:\n${apex}. 0 IN SOA ${DOMAIN}. hostmaster.${DOMAIN}. 1 3600 600 86400 0\n`,
    );
  }
});

test('each zone has its SOA and NS, and each NS target its addresses', async (context) => {
  const { ask, host } = await newServer(context);
  const short = (...args: string[]) => ask('+short', ...args);
  expect(await short(NAME, 'NS', DOMAIN, 'NS')).toBe(`${host}.\n${DOMAIN}.\n`);
  expect(await short(NAME, 'SOA', DOMAIN, 'ANY')).toMatch(/^(acme.example.net. hostmaster.*\n){2}$/);
  expect(await short(host, 'A', host, 'AAAA', DOMAIN, 'A')).toBe('192.0.2.1\n2001:db8::1\n192.0.2.1\n');
});

test("a name is matched in any case and echoed in its own, and an unnamed account's value is left out", async (context) => {
  const { ask, add, bob, host } = await newServer(context);
  await add('one');
  await add('two');
  await add('not named', NAME, bob);
  await add('not named', `x.${host}`, bob);
  for (const transport of ['+notcp', '+tcp']) {
    const reply = await ask(transport, '_aCmE-chALLenge.ExAmple.COM', 'TXT');
    expect(reply).toContain('ANSWER: 2,');
    expect(reply).toContain(';_aCmE-chALLenge.ExAmple.COM. IN TXT');
    for (const value of ['one', 'two']) expect(reply).toContain(`_aCmE-chALLenge.ExAmple.COM. 0 IN TXT "${value}"`);
  }
  expect(await ask('+short', `x.${host}`, 'TXT')).toBe('');
  // One label with a dot in it is not two.
  expect(await ask('_acme-challenge.example\\.com', 'TXT')).toMatch(/ANSWER: 0,[\s\S]*example\\\.com. 0 IN SOA/);
});

test('EDNS is answered in kind, and only UDP is truncated', async (context) => {
  const { ask, add } = await newServer(context);
  expect(await ask('+noedns', NAME, 'TXT')).toContain('ADDITIONAL: 0');
  expect(await ask('+dnssec', '+ednsopt=65001:abcd', NAME, 'TXT')).toMatch(
    /NOERROR[\s\S]*version: 0, flags: do; udp: 1232/,
  );
  expect(await ask('+edns=1', '+noednsnegotiation', NAME, 'TXT')).toMatch(/BADVERS[\s\S]*EDNS: version: 0/);
  const fill = async (count: number) => {
    for (let n = 0; n < count; n++) await add(challengeFor(`order-${n}`).value);
  };
  await fill(12);
  expect(await ask('+noedns', '+ignore', NAME, 'TXT')).toMatch(/qr aa tc rd; QUERY: 1, ANSWER: 0/);
  expect(await ask('+ignore', NAME, 'TXT')).toMatch(/qr aa rd; QUERY: 1, ANSWER: 12/);
  await fill(40);
  expect(await ask('+bufsize=4096', '+ignore', NAME, 'TXT')).toMatch(/qr aa tc rd;[\s\S]*EDNS: version: 0/);
  expect(await ask('+tcp', '+noedns', NAME, 'TXT')).toMatch(/qr aa rd; QUERY: 1, ANSWER: 40/);
});

test('foreign names, transfers and other operations are refused', async (context) => {
  const { ask, handler } = await newServer(context);
  for (const query of [['example.com'], ['.', 'NS'], ['_acme-challenge'], [`x${DOMAIN}`], [NAME, 'TXT', 'CH']]) {
    expect(await ask(...query)).toMatch(/status: REFUSED.*\n;; flags: qr rd;/);
  }
  expect(await ask('+comments', DOMAIN, 'AXFR')).toMatch(/REFUSED[\s\S]*Transfer failed/);
  expect(await ask('+opcode=update', DOMAIN, 'SOA')).toContain('status: NOTIMP');
  expect(await ask('+header-only', DOMAIN)).toContain('status: FORMERR');
  const reply = await handler.answer(encodeQuery({ name: NAME, type: 'TXT' }, true), 'udp');
  expect(await handler.answer(reply!, 'udp')).toBeUndefined();
});

test('a database that fails gives SERVFAIL and one warning', async (context) => {
  const { ask, database, warnings } = await newServer(context);
  await database.queries.schema.dropTable('dns_challenges').execute();
  expect((await ask(NAME, 'TXT', NAME, 'TXT')).match(/status: SERVFAIL/g)).toHaveLength(2);
  expect(warnings).toHaveLength(1);
});

test('a damaged query gets silence or a well-formed reply of bounded size', async (context) => {
  const { handler, add, host, warnings } = await newServer(context);
  await add('value');
  const sound = fc
    .tuple(fc.constantFrom(NAME, host, `${'a.'.repeat(110)}${NAME}`), fc.constantFrom('TXT', 'A', 'NS'), fc.boolean())
    .map(([name, type, edns]) => encodeQuery({ name, type }, edns).fill(7, 0, 2));
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 12, 46, 0xc0))), {
    maxLength: 4,
  });
  const damaged = fc
    .tuple(sound, edits, fc.option(fc.nat(300), { freq: 2 }), fc.uint8Array())
    .map(([bytes, changes, cut, tail]) => {
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      return Buffer.concat([bytes.subarray(0, cut ?? undefined), tail]);
    });
  const noise = fc.uint8Array({ maxLength: 80, size: 'max' }).map((bytes) => Buffer.from(bytes));
  const codes = new Set<number>();
  await fc.assert(
    fc.asyncProperty(fc.oneof({ arbitrary: damaged, weight: 4 }, noise), async (query) => {
      const [reply, deflection] = [await handler.answer(query, 'udp'), handler.deflect(query)];
      expect(reply === undefined).toBe(query.length < 12 || query[2]! >= 0x80);
      if (!reply) return;
      expect(dnsPacket.decode(reply)).toMatchObject({ id: query.readUInt16BE(0), type: 'response', flag_ra: false });
      expect(dnsPacket.decode.bytes).toBe(reply.length);
      expect(reply.length).toBeLessThanOrEqual(512);
      expect(deflection!.length).toBeLessThanOrEqual(query.length);
      codes.add(reply[3]! & 0x0f);
    }),
    { numRuns: 3000 },
  );
  expect([...codes].sort()).toEqual([0, 1, 4, 5]);
  expect(warnings).toEqual([]);
});
