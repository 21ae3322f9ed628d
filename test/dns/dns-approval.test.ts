import dnsPacket from 'dns-packet';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { HOUR } from '../../src/core/time.js';
import type { DnsPublisher } from '../../src/dns/publisher.js';
import { ENGINES } from '../support/databases.js';
import type { DnsRig } from '../support/dns-rig.js';
import { challengeFor, dig, NEVER, newApprovalWorld } from './approval-world.js';

const READY = { ready: true };
const problem = (pattern: RegExp) => ({ ready: false, problem: expect.stringMatching(pattern) });
const [first, second, third] = [challengeFor('order-1'), challengeFor('order-2'), challengeFor('order-3')];

test('Unbound follows the NS record and the CNAME in a BIND zone to our server, and gets each challenge', async (context) => {
  const { approvals, alice, rig, seen, heard, database } = await newApprovalWorld(context, { resolver: 'unbound' });
  await rig.publish((await approvals.dns.options(alice, 'example.com'))[0]!);
  await rig.publish((await approvals.dns.options(alice, 'www.example.com'))[1]!);
  for (const name of ['example.com', 'www.example.com']) {
    // Asking early, or for other types, must leave nothing in the cache that hides the challenge.
    expect(await seen(name)).toEqual([]);
    for (const type of ['A', 'CAA']) {
      expect(await dig(context, rig.resolver, `_acme-challenge.${name}`, type)).toContain('status: NOERROR');
    }
    expect(await approvals.dns.present(alice, name, first, NEVER)).toEqual(READY);
    expect(await seen(name)).toEqual([first.value]);
    expect(await approvals.dns.present(alice, `*.${name}`, second, NEVER)).toEqual(READY);
    expect(await seen(name)).toEqual([first.value, second.value].sort());
  }
  await approvals.release(database.queries, first.holder);
  expect(await seen('example.com')).toEqual([second.value]);

  expect(await dig(context, rig.resolver, 'a.b._acme-challenge.example.com', 'TXT')).toContain('status: NOERROR');
  const asked = heard.map((query) => dnsPacket.decode(query).questions![0]!);
  expect(asked.some(({ name }) => /[A-Z]/.test(name))).toBe(true);
  // Only QNAME minimisation asks about the name in between.
  expect(asked.some(({ name }) => /^b\._acme-challenge/i.test(name))).toBe(true);

  // More than fits in a datagram, so the resolver must come back over TCP.
  for (let n = 0; n < 29; n++) await approvals.dns.present(alice, 'example.com', challengeFor(`more-${n}`), NEVER);
  expect(await seen('example.com')).toHaveLength(30);
});

describe.each(ENGINES)('on %s', (engine) => {
  test("an account's value is served only while the parent zone names that account", async (context) => {
    const { approvals, alice, bob, rig, seen, time } = await newApprovalWorld(context, { engine });
    const { dns } = approvals;
    const [[alices], [bobs]] = [await dns.options(alice, 'example.com'), await dns.options(bob, 'example.com')];
    expect(await dns.options(alice, '*.example.com')).toContainEqual(alices);
    await rig.publish(alices!);
    expect(await dns.present(alice, 'example.com', first, NEVER)).toEqual(READY);
    expect(await dns.prove(alice, 'example.com', 'order-1', NEVER)).toEqual(READY);
    const refusal = problem(/is delegated to \w+\.acme\.operator\.example, which is not this account's; it needs/);
    expect(await dns.present(bob, 'example.com', second, NEVER)).toEqual(refusal);
    expect(await dns.prove(bob, 'example.com', 'order-2', NEVER)).toEqual(refusal);
    expect(await seen('example.com')).toEqual([first.value]);
    expect(await dig(context, rig.dnsListen, '+short', alices!.name, 'NS')).toBe(`${alices!.value}\n`);

    // Shared by choice, with two orders at once.
    await rig.publish(bobs!);
    const both = [dns.present(bob, 'example.com', second, NEVER), dns.present(bob, 'example.com', third, NEVER)];
    expect(await Promise.all(both)).toEqual([READY, READY]);
    expect(await seen('example.com')).toEqual([first.value, second.value, third.value].sort());

    await rig.update('example.com', `delete ${alices!.name} NS ${alices!.value}`);
    expect(await dns.status(bob, 'example.com', NEVER)).toEqual({ ready: true, integrated: false });
    expect(await seen('example.com')).toEqual([second.value, third.value].sort());

    time.now += HOUR - 1;
    await dns.present(bob, 'example.com', third, NEVER);
    time.now += 1;
    expect(await seen('example.com')).toEqual([third.value]);
  });

  test('an NS record may hold any bytes', async (context) => {
    const records = `_acme-challenge NS a\\000b.acme.operator.example.\n_acme-challenge NS ${'\\200'.repeat(63)}.test.`;
    const { approvals, alice, rig } = await newApprovalWorld(context, { engine, zones: { 'example.com': records } });
    const [option] = await approvals.dns.options(alice, 'example.com');
    await rig.publish(option!);
    expect(await approvals.dns.status(alice, 'example.com', NEVER)).toMatchObject(problem(/also delegated to a\\x00b/));
    expect(await dig(context, rig.dnsListen, '+short', option!.name, 'NS')).toBe(`${option!.value}\n`);
  });
});

test("an alias leads to an account's values only if it ends at that account's delegation", async (context) => {
  const zones = { 'example.com': '', 'example.net': '_acme-challenge CNAME _acme-challenge.example.com.' };
  const { approvals, alice, bob, rig, seen } = await newApprovalWorld(context, { zones });
  const { dns } = approvals;
  await rig.publish((await dns.options(alice, 'example.com'))[0]!);
  await rig.publish((await dns.options(alice, 'www.example.com'))[1]!);
  expect(await dns.present(bob, 'example.net', second, NEVER)).toEqual(problem(/not this account's/));
  expect(await dns.present(bob, 'www.example.com', second, NEVER)).toEqual(problem(/alias of .* not this account's/));
  expect(await dns.present(alice, 'example.net', first, NEVER)).toEqual(READY);
  expect(await seen('example.net')).toEqual([first.value]);
  expect(await seen('www.example.com')).toEqual([]);
});

test('status says exactly what is missing', async (context) => {
  const records = `
_acme-challenge.other NS ns.elsewhere.example.
_acme-challenge.alias CNAME x.example.com.
_acme-challenge.loop CNAME _acme-challenge.loop
_acme-challenge.bare NS acme.operator.example.
_acme-challenge.odd CNAME odd2
apex CNAME example.net.`;
  const world = await newApprovalWorld(context, { zones: { 'example.com': records, 'example.net': '' } });
  const { approvals, approvalsWith, alice, rig } = world;
  const why = async (name: string, { dns } = approvals) => (await dns.status(alice, name, NEVER)).problem;
  const [ns, cname] = await approvals.dns.options(alice, 'example.com');
  expect(await why('example.com')).toBe(
    `_acme-challenge.example.com has no NS or CNAME record; it needs one record: "${ns!.name} NS ${ns!.value}" or "${ns!.name} CNAME ${cname!.value}"`,
  );
  expect(await why('other.example.com')).toMatch(/is delegated to ns.elsewhere.example; it needs/);
  expect(await why('alias.example.com')).toMatch(/is an alias of x.example.com, which does not lead to this account/);
  expect(await why('loop.example.com')).toMatch(/form a loop/);
  expect(await why('bare.example.com')).toMatch(/delegated to acme.operator.example, which is not this account's/);
  expect(await why('unregistered.example')).toMatch(/its domain has no name servers/);
  expect(await why(ns!.value.slice(0, -1))).toMatch(/it is the approval domain/);
  expect(await why('example.com', approvalsWith({ approvalDomain: undefined }))).toMatch(/add a DNS integration/);
  await rig.publish({ ...ns!, name: '_acme-challenge.other.example.com.' });
  expect(await why('other.example.com')).toMatch(/also delegated to ns.elsewhere.example/);
  await rig.publish({ ...ns!, name: 'odd2.example.com.' });
  expect(await why('odd.example.com')).toMatch(/only a name that begins with _acme-challenge/);

  // The host is an alias of another zone's apex, whose servers are not the parent's.
  await rig.publish({ ...ns!, name: '_acme-challenge.apex.example.com.' });
  expect(await why('apex.example.com')).toBeUndefined();
  expect(await why('apex.example.com', approvalsWith({ allowNet: [] }))).toMatch(
    /an NS record cannot be seen: no name server of example.com could be asked \(refused ns.test at 127.0.0.1/,
  );
  const misnamed = approvalsWith({ approvalDomain: 'typo.operator.example' });
  await rig.publish((await misnamed.dns.options(alice, 'typo.example.com'))[1]!);
  expect(await why('typo.example.com', misnamed)).toMatch(/DNS server for typo.operator.example cannot be reached/);
});

test("without the check, a CNAME that we cannot see works, and another account's NS record does not", async (context) => {
  const { approvals, approvalsWith, alice, bob, rig, seen } = await newApprovalWorld(context);
  const elsewhere = await newApprovalWorld(context);
  const inside = approvalsWith({ approvalCheck: false, resolver: elsewhere.rig.resolver, allowNet: [] }).dns;
  const [cname] = await inside.options(alice, 'www.example.com');
  expect(cname!.type).toBe('CNAME');
  await rig.publish(cname!);
  await rig.publish((await approvals.dns.options(alice, 'example.com'))[0]!);
  await approvals.dns.present(alice, 'example.com', first, NEVER);

  expect(await inside.status(alice, 'www.example.com', NEVER)).toMatchObject(READY);
  expect(await inside.present(alice, 'www.example.com', first, NEVER)).toEqual(READY);
  for (const name of ['www.example.com', 'example.com']) {
    await inside.present(bob, name, second, NEVER);
    expect(await seen(name)).toEqual([first.value]);
    expect(await inside.prove(bob, name, 'order-2', NEVER)).toMatchObject({ ready: false });
  }
  const seeing = approvalsWith({ approvalCheck: false }).dns;
  expect(await seeing.present(bob, 'example.com', second, NEVER)).toEqual(problem(/not this account's/));
});

describe('with an integration', () => {
  /** Writes to the rig's zone, or with `writes` false to a zone of the same name that nobody asks. */
  function publisherFor(rig: DnsRig, writes = true) {
    const calls: string[] = [];
    const add = async (name: string, type: string, value: string) => {
      calls.push(type);
      if (writes) await rig.publish({ name: `${name}.`, type, value });
    };
    const publisher: DnsPublisher = {
      covers: async (_account, name) => name.endsWith('.example.com'),
      delegate: (_account, { name, type, value }) => add(name, type, `${value}.`).then(() => true),
      publish: (_account, name, value) => add(name, 'TXT', `"${value}"`),
      release: async (_transaction, holder) => void calls.push(`release ${holder}`),
    };
    return { calls, publisher };
  }

  test('the delegation is published once', async (context) => {
    const { approvals, approvalsWith, alice, bob, rig, seen } = await newApprovalWorld(context);
    const { calls, publisher } = publisherFor(rig);
    const { dns } = approvalsWith({}, publisher);
    expect(await dns.status(alice, 'example.com', NEVER)).toEqual({ ready: true, integrated: true });
    expect(calls).toEqual([]);
    for (const each of [first, second]) expect(await dns.present(alice, 'example.com', each, NEVER)).toEqual(READY);
    // Neither with no integration, nor with one for a zone that the domain does not use.
    for (const his of [approvals.dns, approvalsWith({}, publisherFor(rig, false).publisher).dns]) {
      expect(await his.present(bob, 'example.com', third, NEVER)).toEqual(problem(/not this account's/));
      expect(await his.prove(bob, 'example.com', 'order-3', NEVER)).toEqual(problem(/not this account's/));
    }
    expect(await seen('example.com')).toEqual([first.value, second.value].sort());
    expect(calls).toEqual(['NS']);
  });

  test.for([undefined, 'typo.operator.example'])(
    'TXT is published if our server is at %s',
    async (approvalDomain, context) => {
      const { approvalsWith, alice, rig, seen, database } = await newApprovalWorld(context);
      const { calls, publisher } = publisherFor(rig);
      const { dns, release } = approvalsWith({ approvalDomain }, publisher);
      expect(await dns.present(alice, 'example.com', first, NEVER)).toEqual(READY);
      expect(await seen('example.com')).toEqual([first.value]);
      expect(await dns.prove(alice, 'example.com', 'order-1', NEVER)).toEqual(READY);
      await release(database.queries, 'order-1');
      expect(calls).toEqual(['TXT', 'TXT', 'release order-1']);
    },
  );

  test('a zone that the domain does not use proves nothing, and a provider that fails is quoted', async (context) => {
    const { approvalsWith, bob, rig } = await newApprovalWorld(context);
    const { publisher } = publisherFor(rig, false);
    for (const overrides of [{}, { approvalDomain: undefined }, { approvalCheck: false }, { allowNet: [] }]) {
      const { dns } = approvalsWith(overrides, publisher);
      expect(await dns.prove(bob, 'example.com', 'order-1', NEVER)).toEqual(problem(/name servers do not show it/));
    }
    const delegate = () => Promise.reject(new CertwrightError('dns_access_denied', 'the token cannot edit'));
    const { dns } = approvalsWith({}, { ...publisher, delegate });
    expect(await dns.present(bob, 'example.com', first, NEVER)).toEqual(problem(/^the token cannot edit$/));
  });
});
