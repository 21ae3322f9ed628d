// DNS approval in zones with wildcards or several accounts, through the real publisher and a real BIND.
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { SecretStore } from '../../src/accounts/secrets.js';
import { Connector } from '../../src/dns/integrations/connector.js';
import { Integrations } from '../../src/dns/integrations/integrations.js';
import { ZonePublisher } from '../../src/dns/integrations/zone-publisher.js';
import { rfc2136Provider } from '../../src/dns/providers/rfc2136.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { HttpClient } from '../../src/net/http-client.js';
import { scratchFolder } from '../support/scratch.js';
import { challengeFor, dig, NEVER, newApprovalWorld } from './approval-world.js';
import { LOOPBACK } from './primaries.js';

const READY = { ready: true };
const challenge = challengeFor('order-1');

/** Alice has an integration for every zone. With `lists` false it cannot read records, as a program cannot. */
async function newWorld(context: TestContext, zones: Record<string, string>, lists = true) {
  const world = await newApprovalWorld(context, { zones });
  const { rig, alice } = world;
  const http = new HttpClient({ loopbackOnly: true });
  onTestFinished(() => http.close());
  const real = rfc2136Provider({ network: LOOPBACK });
  const connect: typeof real.connect = (...args) => Object.assign(real.connect(...args), lists || { list: undefined });
  const connector = new Connector({
    ...world,
    clock: Date.now,
    http,
    secrets: new SecretStore(join(scratchFolder(), 'secret.key')),
    providers: async () => [{ ...real, connect }],
    redirectUri: () => '',
  });
  const server = `${rig.primary.host}:${rig.primary.port}`;
  const key = `${rig.tsig.algorithm}:${rig.tsig.name}:${rig.tsig.secret}`;
  const fields = { server, name_servers: server, domains: Object.keys(zones).join(), key };
  const integrate = (account: number) =>
    new Integrations(connector, { account, isOperator: false }).add({ provider: 'rfc2136', fields }, NEVER);
  await integrate(alice);
  const publisher = new ZonePublisher(connector, new DnsClient({ resolver: rig.resolver }));
  const held = (name: string, type: string) =>
    dig(context, rig.primary, '+norec', '+noall', '+ans', '+auth', name, type);
  return { ...world, publisher, held, integrate };
}

const ALIASED = {
  'example.com': '* CNAME app.host.test.',
  'example.net': '@ TXT "v=spf1 -all"\n* CNAME example.net.',
  'example.org':
    '_acme-challenge CNAME x.example.net.\n_acme-challenge.www CNAME app.host.test.\n* CNAME app.host.test.',
};

test.for([
  ['a delegation', {}, true, 'NS'],
  ['a TXT record', { approvalDomain: undefined }, true, 'TXT'],
  ["a program's TXT record", {}, false, 'TXT'],
] as const)('%s overrides a wildcard alias, whose target is left alone', async ([, settings, lists, type], context) => {
  const { approvalsWith, publisher, alice, seen, held } = await newWorld(context, ALIASED, lists);
  const { dns } = approvalsWith(settings, publisher);
  for (const name of ['example.com', 'example.net']) {
    expect(await dns.status(alice, name, NEVER)).toEqual({ ready: true, integrated: true });
    expect(await dns.present(alice, name, challenge, NEVER)).toEqual(READY);
    expect(await seen(name)).toEqual([challenge.value]);
    expect(await held(`_acme-challenge.${name}`, 'TXT')).toMatch(
      new RegExp(`^_acme-challenge.${name}. \\d+ IN ${type}`),
    );
  }
  // The wildcard may come after an alias of the user's own.
  expect(await dns.present(alice, 'example.org', challenge, NEVER)).toEqual(READY);
  expect(await held('x.example.net', 'TXT')).toContain(`x.example.net. 1 IN TXT "${challenge.value}"`);
  expect(await held('example.net', 'TXT')).not.toContain(challenge.value);
  // An alias of the name's own is not overridden, even if the wildcard's is the same.
  expect((await dns.status(alice, 'www.example.org', NEVER)).problem).toMatch(/is an alias of app.host.test, which/);
});

test('no lasting record takes a host away from the wildcard that answers for it', async (context) => {
  const zones = { 'example.com': '* A 192.0.2.1\nwww A 192.0.2.1', 'example.net': '* CNAME app.host.test.' };
  const { approvals, approvalsWith, publisher, alice, held, seen } = await newWorld(context, zones);
  const why = async (name: string) => (await approvals.dns.status(alice, name, NEVER)).problem;
  for (const name of ['shop.example.com', 'shop.example.net']) {
    expect(await why(name)).toContain(`first give ${name} records of its own`);
  }
  for (const name of ['example.com', '*.example.com', 'www.example.com']) expect(await why(name)).toMatch(/"$/);

  const { dns } = approvalsWith({}, publisher);
  for (const [name, type] of [
    ['shop.example.com', 'TXT'],
    ['shop.example.net', 'TXT'],
    ['www.example.com', 'NS'],
  ] as const) {
    expect(await dns.present(alice, name, challenge, NEVER)).toEqual(READY);
    expect(await seen(name)).toEqual([challenge.value]);
    expect(await held(`_acme-challenge.${name}`, 'TXT')).toMatch(new RegExp(`^\\S+ \\d+ IN ${type}`));
  }
  // This is what a record below it does to such a host.
  expect(await held('shop.example.com', 'A')).not.toContain('192.0.2.1');
  expect(await held('www.example.com', 'A')).toContain('192.0.2.1');
});

test("an account that holds the zone too has its NS record published beside the first's", async (context) => {
  const world = await newWorld(context, { 'example.com': '' });
  const { approvalsWith, publisher, integrate, alice, bob, seen, rig } = world;
  const [{ dns }, his] = [approvalsWith({}, publisher), challengeFor('order-2')];
  expect(await dns.present(alice, 'example.com', challenge, NEVER)).toEqual(READY);
  expect(await dns.status(bob, 'example.com', NEVER)).toMatchObject({ ready: false });
  await integrate(bob);
  const unchecked = approvalsWith({ approvalCheck: false }, publisher).dns;
  expect(await unchecked.status(bob, 'example.com', NEVER)).toMatchObject({ ready: false });
  expect(await dns.status(bob, 'example.com', NEVER)).toEqual({ ready: true, integrated: true });
  expect(await dns.present(bob, 'example.com', his, NEVER)).toEqual(READY);
  expect(await seen('example.com')).toEqual([challenge.value, his.value].sort());

  const [option] = await dns.options(alice, 'www.example.com');
  for (const value of [option!.value, 'ns.elsewhere.test.']) await rig.publish({ ...option!, value });
  expect(await dns.present(bob, 'www.example.com', his, NEVER)).toMatchObject({ ready: false });
  expect(await world.held(option!.name, 'NS')).not.toContain((await dns.options(bob, 'www.example.com'))[0]!.value);
});
