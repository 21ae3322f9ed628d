// What keeps an order from doing harm when its key, its object or its ACME account changes under it.
import { describe, expect, type TestContext, test, vi } from 'vitest';
import { certificateHandlers } from '../../src/app/certificates.js';
import { instanceById } from '../../src/certs/cert-store.js';
import { LookupQueue } from '../../src/certs/lookup-queue.js';
import { markRevoked } from '../../src/certs/revocation.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { readCsr } from '../../src/pki/csr.js';
import { encodePem } from '../../src/pki/pem.js';
import { Refusal } from '../../src/sandbox/acme-request.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { listAuthorizations } from '../../src/watch/authorizations.js';
import { ENGINES } from '../support/databases.js';
import { cnOnlyCsr, csrOf, expand, NAMES, newKey, openShop } from './kit.js';

const CN = 'example.com';
const OTHER = 'shop.example.com';
const none = expand();
const STOLEN = { all: true, reason: 'keyCompromise' };
type Shop = Awaited<ReturnType<typeof openShop>>;

async function revokeAsCa({ database, time }: Shop, id: number, reason: number) {
  const instance = await instanceById(database.queries, id);
  await database.transaction((it) => markRevoked(it, instance, { time: time.now, reason }, time.now));
}

async function importOne({ certs, alice, time }: Shop, dnsNames: string[], lifetime: number) {
  const validity = { notBefore: time.now, notAfter: time.now + lifetime };
  const { publicKey } = readCsr(csrOf(NAMES));
  const { certificate } = TestAuthority.root().issue({ dnsNames, publicKey, ...validity });
  return certs.import(alice, CN, encodePem('CERTIFICATE', certificate), none);
}

describe.each(ENGINES)('a key that is reported through another object, on %s', (engine) => {
  test.for(['the account', 'a CRL'])('by %s, stops a waiting order at once', async (source, context) => {
    const shop = await openShop(context, engine);
    const { certs, alice, bob, domains, look, run } = shop;
    const first = await shop.obtain();
    domains.owners.clear();
    const { id } = await shop.order({ csr: csrOf([OTHER]) }, OTHER);
    const bobs = await shop.order({}, CN, bob);
    await run(10 * MINUTE);
    await (source === 'a CRL' ? revokeAsCa(shop, first.id, 1) : certs.revoke(alice, CN, STOLEN));
    await run(0);
    expect((await look(id, OTHER)).failure?.reason).toBe('key_compromised');
    expect((await look(bobs.id, CN, bob)).state).toBe('pending');
  });

  test.for([
    ['order', 'canceled', 1],
    ['finalize', 'revoked', 2],
  ] as const)("during the last %s request, leaves the order's instance %s", async ([step, state, issued], context) => {
    const { certs, alice, ca, database, obtain, order } = await openShop(context, engine);
    await obtain();
    ca.intercept = async (kind, honest) => {
      const isLast = await database.queries.selectFrom('cert_orders').select('step').executeTakeFirst();
      if (kind === step && isLast?.step === 'finalizing') await certs.revoke(alice, CN, STOLEN);
      return honest();
    };
    expect((await order({ csr: csrOf([OTHER]) }, OTHER)).state).toBe(state);
    expect(ca.issued.map(({ revocation }) => revocation?.reason)).toEqual(Array(issued).fill(1));
    const declared = await listAuthorizations(database.queries, alice, 0, 9);
    expect(declared.map(({ kind }) => kind)).not.toContain('pubkey');
  });
});

test.for(['withdrawn', 'superseded'])('an order that was %s is not sent to the CA again', async (reason, context) => {
  const { certs, alice, ca, create, order, look, run } = await openShop(context, 'sqlite');
  ca.fail('finalize', { type: 'serverInternal', status: 500, retryAfterMs: HOUR });
  const { id, order: progress } = await order();
  expect(progress?.step).toBe('finalizing');
  await create({ csr: csrOf(NAMES, newKey()) });
  await (reason === 'withdrawn' ? certs.revoke(alice, CN, { all: true }) : certs.buy(alice, CN, none));
  await run(2 * HOUR);
  expect((await look(id)).failure?.reason).toBe(reason);
  expect(ca.issued).toHaveLength(reason === 'withdrawn' ? 0 : 1);
});

test('the names of a certificate that has expired are not dropped in silence either', async (context) => {
  const shop = await openShop(context, 'sqlite', { cas: [{ ari: false }], handlers: certificateHandlers });
  await shop.create({ csr: cnOnlyCsr(CN) });
  await importOne(shop, [CN, OTHER], 6 * DAY);
  await shop.run(7 * DAY);
  expect(shop.ca.issued).toEqual([]);
  await expect(shop.certs.buy(shop.alice, CN, none)).rejects.toThrow(/has shop.example.com, which the CSR lacks/);
});

test('an import whose names "sans" lacks is renewed with a notice', async (context) => {
  const shop = await openShop(context, 'sqlite', { cas: [{ ari: false }], handlers: certificateHandlers });
  await shop.create({ sans: NAMES });
  await importOne(shop, [...NAMES, OTHER], 6 * DAY);
  await shop.run(4 * DAY);
  const { current } = await shop.certs.get(shop.alice, CN, expand('current'));
  expect(current).toMatchObject({ origin: 'renewal', notice: expect.stringMatching(/^Left out: .*shop.example.com/) });
});

describe('revoking all, when nothing is left to revoke,', () => {
  test.for(['revoked', 'expired', 'pending'])(
    'still bars the key of an instance that is %s',
    async (state, context) => {
      const shop = await openShop(context, 'sqlite');
      const { certs, alice } = shop;
      if (state === 'pending') shop.domains.owners.clear();
      const { id } = await shop.order();
      if (state === 'revoked') await certs.revoke(alice, CN, { all: true });
      if (state === 'expired') shop.time.now += 100 * DAY;
      expect((await shop.look(id)).state).toBe(state);
      expect(await certs.revoke(alice, CN, STOLEN)).toMatchObject({ num_revoked: 0 });
      await expect(certs.buy(alice, CN, none)).rejects.toMatchObject({ code: 'key_compromised' });
      const declared = await listAuthorizations(shop.database.queries, alice, 0, 9);
      expect(declared.map(({ kind }) => kind)).not.toContain('pubkey');
    },
  );

  test('withdraws a replacement for good', async (context) => {
    const shop = await openShop(context, 'sqlite', { cas: [{ ari: false }], handlers: certificateHandlers });
    const { id } = await shop.obtain();
    shop.domains.owners.clear();
    await revokeAsCa(shop, id, 0);
    await shop.run();
    await shop.certs.revoke(shop.alice, CN, { all: true });
    shop.domains.owners.set(CN, shop.alice);
    await shop.run(HOUR);
    expect(shop.ca.issued).toHaveLength(1);
    await shop.obtain();
  });
});

describe('a name that cannot be had does not let the others lapse', () => {
  const ADDED = [...NAMES, 'new.example.org'];
  const LIFETIME = 2 * DAY;
  const renewing = (context: TestContext, engine: Engine = 'sqlite') =>
    openShop(context, engine, { cas: [{ ari: false, lifetimeMs: LIFETIME }], handlers: certificateHandlers });
  const currentOf = async ({ certs, alice }: Shop) => (await certs.get(alice, CN, expand('current'))).current;
  const RESCUED = { dns_names: NAMES, notice: expect.stringContaining('Left out: new.example.org.') };

  test.for(ENGINES)('if its order waits, and it is added once it can be, on %s', async (engine, context) => {
    const shop = await renewing(context, engine);
    const { pubkey_hash } = await shop.obtain();
    const { id } = await shop.order({ csr: csrOf(ADDED, newKey()) });
    shop.time.now += 0.7 * LIFETIME;
    await shop.run();
    expect((await shop.look(id)).state).toBe('pending');
    await shop.run(0.06 * LIFETIME);
    expect((await shop.look(id)).failure?.reason).toBe('approval_timed_out');
    expect(await currentOf(shop)).toMatchObject({ ...RESCUED, origin: 'renewal', pubkey_hash });

    shop.domains.owners.set('example.org', shop.alice);
    await shop.run(0.6 * LIFETIME);
    expect(await currentOf(shop)).toMatchObject({ dns_names: ADDED, notice: null });
  });

  const byMail = { value: 'new.example.org', approval_method: 'email', approver_email: 'admin@example.org' };
  test.for([
    ['the CA cannot validate it', { csr: csrOf(ADDED) }],
    ['the CSR lacks it', { sans: ADDED }],
    ['it is to be approved by e-mail', { csr: csrOf(ADDED), sans: [...NAMES, byMail] }],
    ['it is added to an import', { csr: csrOf(ADDED) }],
  ] as const)('if %s', async ([fault, change], context) => {
    const shop = await renewing(context);
    await shop.create();
    await (fault.endsWith('import') ? importOne(shop, NAMES, LIFETIME) : shop.obtain());
    shop.domains.owners.set('example.org', shop.alice);
    shop.ca.options.validate = ({ domain }) => domain.endsWith(CN) || 'NXDOMAIN';
    await shop.create(change);
    await shop.run(0.9 * LIFETIME);
    expect(await currentOf(shop)).toMatchObject({ ...RESCUED, origin: 'renewal' });
  });

  test('if the CA revokes the certificate while its order waits', async (context) => {
    const shop = await renewing(context);
    const { id } = await shop.obtain({ autoRenew: false });
    await shop.order({ csr: csrOf(ADDED) });
    await revokeAsCa(shop, id, 4);
    await shop.run(1.1 * HOUR);
    expect(await currentOf(shop)).toMatchObject({ ...RESCUED, origin: 'replacement' });
  });
});

describe('an ACME account that its CA has closed', () => {
  /** Refuses the accounts that exist now, as Boulder does. */
  function close({ ca }: Shop, status: string) {
    const closed = new Set(ca.orders.map(({ account }) => account));
    ca.intercept = async (step, honest, exchange) => {
      const given = await honest();
      const id = step === 'newOrder' ? ca.orders.at(-1)!.account : exchange.path.split('/').at(-1)!;
      if (!closed.has(id)) return given;
      return new Refusal(403, 'unauthorized', `Account is not valid, has status "${status}"`).answer;
    };
  }

  test.for(ENGINES)('is replaced once for all its orders, but not again that day, on %s', async (engine, context) => {
    const shop = await openShop(context, engine);
    await shop.obtain();
    close(shop, 'deactivated');
    await shop.create({ csr: csrOf([OTHER]) }, OTHER);
    const { id } = await shop.certs.buy(shop.alice, OTHER, none);
    await shop.obtain();
    expect((await shop.look(id, OTHER)).state).toBe('active');
    expect(shop.said).toEqual([expect.stringMatching(/deactivated the ACME account/)]);
    expect(await shop.database.queries.selectFrom('secrets').select('id').execute()).toHaveLength(1);

    close(shop, 'deactivated');
    expect((await shop.order()).failure?.message).toMatch(/deactivated/);
    expect(shop.ca.requests.newAccount).toBe(2);
  });

  test('is kept if it is banned, or if only the request was refused', async (context) => {
    const shop = await openShop(context, 'sqlite');
    await shop.obtain();
    shop.ca.fail('newOrder', { type: 'unauthorized', status: 403 }, 2);
    expect((await shop.order()).failure?.reason).toBe('ca_refused');
    close(shop, 'revoked');
    expect((await shop.order()).failure?.message).toMatch(/revoked/);
    expect(shop.ca.requests.newAccount).toBe(1);
  });
});

describe('lookups', () => {
  test("of statuses wait their account's turn, and none is refused", async (context) => {
    const { certs, alice, bob, create, domains } = await openShop(context, 'sqlite');
    certs.context.lookups = new LookupQueue({ atOnce: 2, leastTime: 0 });
    await create();
    const held: (() => void)[] = [];
    const { status } = domains.dns;
    domains.dns.status = async (account, name) => {
      if (account === alice) await new Promise<void>((resolve) => held.push(resolve));
      return status(account, name);
    };
    const answers = Promise.all([1, 2, 3].map(() => certs.get(alice, CN, expand('approvals.dns_approval.status'))));
    await vi.waitUntil(() => held.length >= 2);
    expect((await certs.approvalChoices(bob, 'dv', CN)).dns.available).toBe(true);
    expect(held).toHaveLength(2);
    for (let at = 0; at < 6; at++) (await vi.waitUntil(() => held[at], { interval: 5, timeout: 30_000 }))();
    expect((await answers).map(({ dns_approval }) => dns_approval?.status?.ready)).toEqual([true, true, true]);
  });

  test('keep their place for the least time, and one that gives up waiting takes none', async (context) => {
    vi.useFakeTimers();
    context.onTestFinished(() => void vi.useRealTimers());
    const queue = new LookupQueue({ atOnce: 1, leastTime: 1000 });
    const [patient, hasty] = [new AbortController(), new AbortController()];
    const done: string[] = [];
    const ask = (name: string, { signal } = patient) => queue.run(1, signal, async () => done.push(name));
    await ask('first');
    const [late, last] = [ask('late', hasty), ask('last')];
    hasty.abort(new Error('too long'));
    await expect(late).rejects.toThrow('too long');
    await vi.advanceTimersByTimeAsync(900);
    expect(done).toEqual(['first']);
    await vi.advanceTimersByTimeAsync(100);
    expect([await last, done]).toEqual([2, ['first', 'last']]);
  });
});
