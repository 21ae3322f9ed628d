import { describe, expect, type TestContext, test } from 'vitest';
import { renewalIdOf } from '../../src/acme/renewal-info.js';
import { certificateHandlers } from '../../src/app/certificates.js';
import { createChannel } from '../../src/app/notifier.js';
import { crlHandlers } from '../../src/certs/renewal-crls.js';
import type { CertPatch } from '../../src/certs/shapes.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { readCsr } from '../../src/pki/csr.js';
import { encodePem } from '../../src/pki/pem.js';
import { answer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import type { AcmeCaOptions } from '../support/acme-ca.js';
import { ENGINES } from '../support/databases.js';
import { startWebhookReceiver } from '../support/receivers.js';
import { csrOf, expand, NAMES, newKey, openShop } from './kit.js';

const CN = 'example.com';
const PACE = { lookEvery: HOUR, fetchEvery: HOUR };

async function newShop(context: TestContext, ca: AcmeCaOptions & { crls?: true } = {}, engine: Engine = 'sqlite') {
  const shop = await openShop(context, engine, {
    cas: [ca],
    settings: { allowNet: ['127.0.0.1'] },
    handlers: (it) => [...certificateHandlers(it), ...(ca.crls ? crlHandlers(it, PACE) : [])],
  });
  await createChannel(shop, shop.alice, { kind: 'webhook', target: (await startWebhookReceiver()).url });
  const start = shop.time.now;
  const days = (time: number) => (time - start) / DAY;
  return {
    ...shop,
    start,
    until: (day: number) => shop.run(start + day * DAY - shop.time.now),
    change: (patch: CertPatch) => shop.certs.update(shop.alice, CN, patch, expand()),
    instances: async () => (await shop.certs.instances(shop.alice, CN, expand(), {})).reverse(),
    issuedOn: () => shop.ca.issued.map(({ certificate }) => days(certificate.notBefore)),
    /** All that went to the channel but `cert.issued`. */
    async messages() {
      const query = shop.database.queries.selectFrom('messages').selectAll().where('type', '!=', 'cert.issued');
      return (await query.orderBy('id').execute()).map(({ type, created_at, wording, data }) => {
        return { type, day: Number(days(created_at).toFixed(1)), wording, ...JSON.parse(data) };
      });
    },
  };
}

const between = (least: number, most: number) =>
  expect.toSatisfy((value) => value >= least - 0.001 && value <= most + 0.001, `from ${least} to ${most}`);

describe.each(ENGINES)('on %s', (engine) => {
  test("the CA's window is followed as it moves, asked for as often as it says, and cited in the order", async (context) => {
    const shop = await newShop(context, {}, engine);
    const { ca, start } = shop;
    const { id } = await shop.obtain();
    const dueOn = async () => ((await shop.look(id)).renew_at! * 1000 - start) / DAY;
    expect(await dueOn()).toEqual(between(59.1, 60.9));
    ca.setRenewalWindow(ca.issued[0]!.der, start + 89 * DAY, start + 100 * DAY);
    await shop.until(1.1);
    expect(ca.requests.renewalInfo).toBe(5);
    expect(await dueOn()).toEqual(between(75, 75));

    ca.setRenewalWindow(ca.issued[0]!.der, start + 2 * DAY, start + 2.5 * DAY);
    await shop.until(1.3);
    // The advice stands while the CA cannot repeat it.
    ca.intercept = (step, honest) => (step === 'renewalInfo' ? answer(200, 'application/json', '{}') : honest());
    await shop.until(3);
    expect(shop.issuedOn()).toEqual([between(0, 0), between(2, 2.5)]);
    expect(ca.issued[1]!.replaces).toBe(renewalIdOf(ca.issued[0]!.certificate));
    expect(await shop.instances()).toMatchObject([{ origin: 'buy' }, { origin: 'renewal', state: 'active' }]);
    expect(await shop.messages()).toEqual([]);
  });

  test('a certificate that its CA revokes is replaced, though no domain is watched and auto_renew is off', async (context) => {
    const shop = await newShop(context, { ari: false, crls: true }, engine);
    await shop.obtain({ autoRenew: false, muted: true });
    shop.ca.revoke(shop.ca.issued[0]!.der, 4);
    await shop.run(3 * HOUR);
    expect(await shop.instances()).toMatchObject([
      { state: 'revoked', revocation: { reason: 4 } },
      { state: 'active', origin: 'replacement' },
    ]);
    expect(await shop.messages()).toMatchObject([{ type: 'cert.revoked', cn: CN, reason: 4, hindrance: null }]);
  });
});

test.for([
  [90, 57, 60],
  [6, 2.8, 3],
])('without ARI a %d-day certificate is renewed from day %d to %d', async ([lifetime, from, to], context) => {
  const shop = await newShop(context, { ari: false, lifetimeMs: lifetime! * DAY });
  await shop.obtain();
  await shop.until(lifetime! * 0.9);
  expect(shop.issuedOn()).toEqual([between(0, 0), between(from!, to!)]);
  expect(shop.ca.requests.renewalInfo).toBeUndefined();
  expect(await shop.messages()).toEqual([]);
});

test('a CA that always says "now" gets ever fewer orders', async (context) => {
  const shop = await newShop(context);
  shop.ca.options.onIssue = ({ der }) => shop.ca.setRenewalWindow(der, shop.start - DAY, shop.start - HOUR);
  await shop.obtain();
  await shop.until(2);
  expect(shop.issuedOn().map((day) => Math.round((day * DAY) / MINUTE) + 0)).toEqual([0, 0, 1, 11, 111, 1551]);
});

test('refusals are retried with back-off, alerted from the third, and retried soon after a change', async (context) => {
  const shop = await newShop(context, { ari: false });
  const { ca } = shop;
  const { id } = await shop.obtain({ muted: true });
  const due = ((await shop.look(id)).renew_at! * 1000 - shop.start) / DAY;
  ca.fail('newOrder', { type: 'rejectedIdentifier', detail: 'not this name' }, 6);
  await shop.until(due + 2.5);
  const tries = (await shop.instances()).slice(1).map(({ created_at }) => created_at);
  expect(tries.slice(1).map((at, n) => Math.round((at - tries[n]!) / 60))).toEqual([1, 10, 100, 1440, 1440]);
  expect(await shop.messages()).toMatchObject([
    {
      type: 'cert.renewal_failing',
      day: between(due - 0.1, due + 0.1),
      failure: { message: expect.stringMatching(/not this name/) },
    },
  ]);
  await shop.change({ approvalMethod: 'http' });
  await shop.run(2 * MINUTE);
  expect(ca.issued).toHaveLength(2);
});

test('an order that hangs is alerted with what is missing, again as expiry nears, and then given up', async (context) => {
  const shop = await newShop(context, { ari: false, lifetimeMs: 6 * DAY });
  await shop.obtain();
  shop.domains.owners.clear();
  // The order would look every 15 minutes.
  for (const day of [3, 3.25, 3.6, 4, 5, 5.5, 6.1, 12, 13, 40, 41, 80]) {
    shop.time.now = shop.start + day * DAY;
    await shop.run();
  }
  const alerts = await shop.messages();
  expect(alerts.map(({ type, day, expired }) => [type, day, expired])).toEqual(
    [3.6, 5, 5.5, 6.1].map((day) => ['cert.renewal_failing', day, day > 6]),
  );
  expect(alerts[0].failure.message).toContain('example.com has no record');
  expect((await shop.instances()).map(({ state }) => state)).toEqual(['expired', 'canceled', 'canceled']);
  expect(
    await shop.database.queries.selectFrom('jobs').select('key').where('kind', '=', 'renew-cert').execute(),
  ).toEqual([]);
});

test("a renewal that cannot even be ordered is alerted at once, and the account's own order is left alone", async (context) => {
  const shop = await newShop(context, { ari: false });
  await shop.obtain();
  await shop.change({ sans: ['www.example.com', 'new.example.com'] });
  await shop.until(60.1);
  expect(await shop.messages()).toMatchObject([
    { type: 'cert.renewal_failing', failure: { message: expect.stringMatching(/new.example.com/) } },
  ]);

  shop.domains.owners.clear();
  await shop.change({ sans: null });
  const { id } = await shop.certs.buy(shop.alice, CN, expand());
  await shop.change({ csr: csrOf(NAMES, newKey()) });
  await shop.run(5 * MINUTE);
  expect((await shop.instances()).at(-1)).toMatchObject({ id, state: 'pending' });
});

describe('reminders', () => {
  async function importOne(
    shop: Awaited<ReturnType<typeof newShop>>,
    patch: CertPatch,
    lifetime: number,
    crlUrl?: string,
  ) {
    const by = TestAuthority.root().subordinate();
    await shop.create(patch);
    const { publicKey } = readCsr(csrOf(NAMES));
    const validity = { notBefore: shop.start, notAfter: shop.start + lifetime * DAY };
    const { certificate } = by.issue({ dnsNames: NAMES, publicKey, crlUrl, ...validity });
    const pem = [certificate, ...by.chain].map((der) => encodePem('CERTIFICATE', der)).join('');
    await shop.certs.import(shop.alice, CN, pem, expand());
  }

  test.for([
    [{ autoRenew: false }, 365, [335, 351, 362, 365], 'auto_renew_off'],
    [{ approvalMethod: 'email', approverEmail: 'admin@example.com' }, 6, [3, 5, 5.5, 6], 'email_approval'],
    [{ autoRenew: false, muted: true }, 90, [], ''],
  ] as const)(
    'an import with %j and %d days to live gets them on days %j',
    async ([patch, lifetime, days, hindrance], context) => {
      const shop = await newShop(context);
      await importOne(shop, patch, lifetime);
      await shop.until(lifetime + 60);
      expect(await shop.messages()).toMatchObject(
        days.map((day) => ({ type: 'cert.expiring', day, hindrance, expired: day === lifetime })),
      );
      expect(shop.ca.orders).toEqual([]);
    },
  );

  test('unmuting sends one for all that were missed, and turning auto_renew on renews the import', async (context) => {
    const shop = await newShop(context, { ari: false });
    await importOne(shop, { autoRenew: false, muted: true }, 90);
    await shop.until(80);
    await shop.change({ muted: false });
    await shop.until(81);
    await shop.change({ autoRenew: true });
    await shop.until(95);
    expect(await shop.messages()).toMatchObject([{ type: 'cert.expiring', day: 80 }]);
    expect(shop.issuedOn()).toEqual([between(81, 81)]);
  });

  test("the CA's advice brings the first one forward", async (context) => {
    const shop = await newShop(context);
    await shop.obtain({ autoRenew: false });
    shop.ca.setRenewalWindow(shop.ca.issued[0]!.der, shop.start - DAY, shop.start);
    await shop.until(70);
    expect(await shop.messages()).toMatchObject([{ type: 'cert.expiring', day: 0.3 }]);
    expect(shop.ca.issued).toHaveLength(1);
  });

  test('a CRL that another CA signed is not believed, and the operator is told', async (context) => {
    const shop = await newShop(context, { crls: true });
    await importOne(shop, {}, 90, shop.ca.crlUrl);
    await shop.run(3 * HOUR);
    expect(shop.said[0]).toMatch(/^cannot tell whether certificates are revoked: http:.* its issuer is/);
    expect(await shop.instances()).toMatchObject([{ state: 'active' }]);
  });
});

test.for([
  ['by its CA for key compromise', 1, 'key_compromised'],
  ['by its owner elsewhere', 5, 'revoked_by_owner'],
  ['by the account', undefined, 'revoked_by_owner'],
] as const)('a certificate revoked %s is neither replaced nor renewed', async ([, reason, hindrance], context) => {
  const shop = await newShop(context, { ari: false, crls: true });
  await shop.obtain();
  if (reason) shop.ca.revoke(shop.ca.issued[0]!.der, reason);
  else await shop.certs.revoke(shop.alice, CN, { all: true });
  await shop.run(2 * HOUR);
  await shop.change({ tags: ['looked at'] });
  shop.time.now += 80 * DAY;
  await shop.run(HOUR);
  expect(await shop.instances()).toMatchObject([{ state: 'revoked' }]);
  expect(await shop.messages()).toMatchObject([{ type: 'cert.revoked', hindrance }]);
});

test('a compromise that shows only after the key has gone into a renewal is alerted, and the key is not used again', async (context) => {
  const shop = await newShop(context, { ari: false, crls: true });
  const { id } = await shop.obtain();
  await shop.obtain();
  shop.ca.revoke(shop.ca.issued[0]!.der, 1);
  await shop.run(2 * HOUR);
  shop.time.now += 61 * DAY;
  await shop.run(HOUR);
  expect(await shop.messages()).toMatchObject([
    { type: 'cert.key_compromised', revoked_instance_id: id },
    { type: 'cert.renewal_failing', failure: { message: expect.stringMatching(/reported as compromised/) } },
  ]);
  expect(shop.ca.issued).toHaveLength(2);
});
