import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { createChannel, deliveryHandlers } from '../../src/app/notifier.js';
import { startOrder } from '../../src/certs/ordering.js';
import type { CertPatch } from '../../src/certs/shapes.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { tbsOfCertificate } from '../../src/pki/precertificate.js';
import { fileAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { listAuthorizations } from '../../src/watch/authorizations.js';
import { ENGINES } from '../support/databases.js';
import { isSignedWith, startWebhookReceiver } from '../support/receivers.js';
import { csrOf, expand, NAMES, newKey, openShop } from './kit.js';

const CN = 'example.com';
const none = expand();
const pem = (der: Buffer) => encodePem('CERTIFICATE', der);

describe.each(ENGINES)('certificate objects on %s', (engine) => {
  test('an update changes only what it names, and only in its own account', async (context) => {
    const { certs, alice, bob, create } = await openShop(context, engine);
    const absent = { exists: false, cn: 'xn--bcher-kva.example', dn: { CN: 'xn--bcher-kva.example' }, current: null };
    expect(await certs.get(alice, 'Bücher.example.', expand('current.crt'))).toMatchObject(absent);

    const csr = csrOf([CN, 'a.example.com', 'b.example.net']);
    const sans = [
      { type: 'dns', value: 'A.example.com', approval_method: 'http', dns_approval: { options: [] } },
      { value: 'b.example.net', approval_method: 'email', approver_email: 'Admin@example.net' },
      { value: CN },
    ];
    await create({ csr: csr.replaceAll('\n', '\r\n'), sans, tags: ['a', 'b'], autoRenew: false });
    const tagChanges = new Map([
      ['a', false],
      ['__proto__', true],
    ]);
    const updated = await certs.update(alice, CN, { muted: true, tagChanges }, expand('csr', 'http_approval.status'));
    expect(updated).toMatchObject({ csr, auto_renew: false, muted: true, tags: ['b', '__proto__'], type: 'dv' });
    expect(updated.dns_approval).toEqual({
      options: [{ name: '_acme-challenge.example.com.', type: 'NS', value: 'ns.test.' }],
    });
    expect(updated.sans).toMatchObject([
      { value: 'a.example.com', http_approval: { status: { ready: true } } },
      { value: 'b.example.net', approval_method: 'email', approver_email: 'admin@example.net' },
    ]);
    expect([(await certs.get(bob, CN, none)).exists, await certs.list(bob, none)]).toEqual([false, []]);
    for (const operation of [certs.buy, certs.reissue, certs.redoApproval]) {
      await expect(operation.call(certs, bob, CN, none)).rejects.toMatchObject({ code: 'no_such_cert' });
    }
  });

  test('what is refused names its field, and changes nothing', async (context) => {
    const { certs, alice, create } = await openShop(context, engine);
    await expect(create({ csr: undefined })).rejects.toMatchObject({ code: 'missing_parameter', field: 'csr' });
    await expect(create({ approvalMethod: undefined })).rejects.toMatchObject({ field: 'approval_method' });
    const before = await create();
    const weak = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey;
    const many = Array.from({ length: 100 }, (_, n) => `n${n}.example.com`);
    const cases: [CertPatch, string, string][] = [
      [{ csr: csrOf(NAMES, weak) }, 'bad_bitsize', 'csr'],
      [{ csr: csrOf(['example.org']) }, 'bad_csr', 'csr'],
      [{ approvalMethod: 'phone' }, 'bad_approval_method', 'approval_method'],
      [{ approvalMethod: 'email' }, 'missing_parameter', 'approver_email'],
      [{ approvalMethod: 'email', approverEmail: 'root@example.com' }, 'bad_approver_email', 'approver_email'],
      [{ approvalMethod: 'email', approverEmail: 'admin@example.org' }, 'bad_approver_email', 'approver_email'],
      [{ type: 'ev' }, 'ca_not_configured', 'type'],
      [{ sans: 'www.example.com' }, 'bad_parameter', 'sans'],
      [{ sans: [null] }, 'bad_parameter', 'sans'],
      [{ sans: [{ type: 'ip', value: 'a.example.com' }] }, 'bad_parameter', 'sans'],
      [{ sans: ['*.com'] }, 'public_suffix', 'sans'],
      [{ sans: ['a_b.example.com'] }, 'bad_domain', 'sans'],
      [{ sans: [{ value: '*.example.com', approval_method: 'http' }] }, 'bad_approval_method', 'sans'],
      [{ sans: many }, 'bad_parameter', 'sans'],
      [{ tags: [1] }, 'bad_parameter', 'tags'],
      [{ tags: ['a\0'] }, 'bad_parameter', 'tags'],
    ];
    for (const [patch, code, field] of cases) {
      await expect(certs.update(alice, CN, { ...patch, muted: true }, none)).rejects.toMatchObject({ code, field });
    }
    expect(await certs.get(alice, CN, none)).toEqual(before);
    await expect(certs.reissue(alice, CN, none)).rejects.toMatchObject({ code: 'no_active_instance' });
  });

  test('instances keep what was ordered, and are found by id or key', async (context) => {
    const { certs, alice, obtain, create, look } = await openShop(context, engine);
    const [first, second] = [await obtain(), await obtain()];
    const { pubkey_hash } = await create({ csr: csrOf(NAMES, newKey()), approvalMethod: 'http' });
    const third = await certs.reissue(alice, CN, none);
    expect(await look(first.id)).toEqual(first);
    const byKey = (pubkeyHash: string) => certs.instance(alice, CN, { pubkeyHash }, none);
    expect([(await byKey(first.pubkey_hash.toUpperCase())).id, (await byKey(pubkey_hash!)).id]).toEqual([
      second.id,
      third.id,
    ]);
    await expect(byKey('\0')).rejects.toMatchObject({ code: 'no_such_pubkey_hash' });
    await create({ csr: csrOf(['example.org']), tags: ['x'] }, 'example.org');
    await expect(look(first.id, 'example.org')).rejects.toMatchObject({ code: 'no_such_instance' });
    await expect(look(2 ** 60)).rejects.toMatchObject({ code: 'no_such_instance' });

    const page = await certs.instances(alice, CN, none, { before: third.id, limit: 1 });
    expect(page.map(({ id }) => id)).toEqual([second.id]);
    expect(await certs.list(alice, expand('current', 'pending', 'latest'))).toMatchObject([
      { cn: CN, current: { id: second.id }, pending: { id: third.id }, latest: { id: third.id } },
      { cn: 'example.org', current: null, pending: null, latest: null },
    ]);
    for (const query of [{ after: CN }, { tag: 'x', limit: 1 }]) {
      expect(await certs.list(alice, none, query)).toMatchObject([{ cn: 'example.org' }]);
    }
  });

  test('requests that come at once make one object and one order', async (context) => {
    const { certs, alice, create } = await openShop(context, engine);
    const created = await Promise.all([create(), create(), create()]);
    const bought = await Promise.all(created.map(() => certs.buy(alice, CN, none)));
    expect(new Set(created.map((it) => it.current_download)).size).toBe(1);
    expect(new Set(bought.map(({ id }) => id)).size).toBe(1);
  });

  test('revoking spares the active instance unless all are meant, and a compromised key is never used again', async (context) => {
    const { certs, alice, ca, obtain, look } = await openShop(context, engine);
    const [first] = [await obtain(), await obtain()];
    await expect(certs.revoke(alice, CN, { reason: 'keyCompromise' })).rejects.toThrow(/rekey it first/);
    await expect(certs.revoke(alice, CN, { reason: 'whim' })).rejects.toMatchObject({ field: 'reason' });
    const csr = csrOf(NAMES, newKey());
    await obtain({ csr });
    const done = { status: 'revoked', num_revoked: 2, num_active: 1, num_imported: 0 };
    expect(await certs.revoke(alice, CN, { reason: 'key_compromise' })).toMatchObject(done);
    expect(ca.issued.map(({ revocation }) => revocation?.reason)).toEqual([1, 1, undefined]);
    expect(await look(first.id)).toMatchObject({ state: 'revoked', revocation: { reason: 1 } });
    await expect(obtain()).rejects.toMatchObject({ code: 'key_compromised' });
    const declared = await listAuthorizations(certs.context.database.queries, alice, 0, 9);
    expect(declared.map(({ sha256 }) => sha256)).toEqual([
      sha256Hex(ca.issued[2]!.certificate.publicKey),
      ...ca.issued.slice(0, 2).map(({ certificate }) => sha256Hex(tbsOfCertificate(certificate))),
    ]);

    await certs.update(alice, CN, { csr }, none);
    const pending = await certs.buy(alice, CN, none);
    expect(await certs.revoke(alice, CN, { all: true })).toMatchObject({ num_revoked: 1, num_active: 0 });
    expect((await look(pending.id)).failure?.reason).toBe('withdrawn');
    expect((await certs.get(alice, CN, expand('current'))).current).toBeNull();
  });

  test('a revocation outlasts an outage, and a refusal is reported', async (context) => {
    const { certs, alice, ca, obtain, look, run } = await openShop(context, engine);
    const { id } = await obtain();
    ca.fail('revokeCert', { type: 'unauthorized', detail: 'not yours', status: 403 });
    await expect(certs.revoke(alice, CN, { all: true })).rejects.toThrow(/not yours/);
    await run(MINUTE);
    expect((await look(id)).state).toBe('active');
    ca.down = true;
    const pending = { status: 'pending', problem: expect.stringContaining('is not working') };
    expect(await certs.revoke(alice, CN, { all: true })).toMatchObject(pending);
    await run(10 * MINUTE);
    ca.down = false;
    await run(HOUR);
    expect([(await look(id)).state, ca.issued[0]!.revocation !== undefined]).toEqual(['revoked', true]);
  });

  test('a refusal that comes after an outage reaches the account', async (context) => {
    const shop = await openShop(context, engine, { settings: { allowNet: ['127.0.0.1'] } });
    const receiver = await startWebhookReceiver();
    await createChannel(shop, shop.alice, {
      kind: 'webhook',
      target: receiver.url,
      types: ['cert.revocation_refused'],
    });
    const { id } = await shop.obtain();
    shop.ca.down = true;
    expect(await shop.certs.revoke(shop.alice, CN, { all: true })).toMatchObject({ status: 'pending' });
    shop.ca.down = false;
    shop.ca.fail('revokeCert', { type: 'unauthorized', detail: 'not yours', status: 403 });
    await shop.run(HOUR);
    const handlers = deliveryHandlers({ ...shop, http: shop.certs.context.http, draining: true });
    await drainJobs({ ...shop, handlers, pollMs: 20 }, new AbortController().signal);
    expect(receiver.posts.map(({ json }) => json)).toMatchObject([
      { type: 'cert.revocation_refused', data: { instance_id: id, problem: expect.stringContaining('not yours') } },
    ]);
  });

  test('what the CA was signing when all was revoked is fetched and revoked too', async (context) => {
    const { certs, alice, ca, order, look, run } = await openShop(context, engine, { cas: [{ processingMs: MINUTE }] });
    const { id } = await order();
    expect(await certs.revoke(alice, CN, { all: true })).toMatchObject({ status: 'pending', num_revoked: 1 });
    await run(2 * MINUTE);
    expect([(await look(id)).state, ca.issued[0]!.revocation !== undefined]).toEqual(['revoked', true]);
  });

  test('an import gets its chain in order, and neither displaces a newer certificate nor loses names', async (context) => {
    const { certs, alice, create, time, database } = await openShop(context, engine);
    await create();
    const issuer = TestAuthority.root().subordinate().subordinate();
    const [near, far, root] = issuer.chain.map(pem);
    const issue = (age: number, dnsNames = [...NAMES, 'old.example.com']) =>
      issuer.issue({ dnsNames, notBefore: time.now - age, notAfter: time.now - age + 90 * DAY });
    const add = (text: string) => certs.import(alice, CN, text, expand('crt', 'chain', 'root'));
    const { certificate } = issue(DAY);
    const imported = await add([root, far, pem(certificate), near].join('junk\r\n'));
    expect(imported).toMatchObject({ source: 'import', state: 'active', type: null, approval_method: null, root });
    expect([imported.crt, imported.chain, imported.sha256_fingerprint]).toEqual([
      pem(certificate),
      [near, far],
      sha256Hex(certificate),
    ]);
    expect((await add(pem(certificate))).id).toBe(imported.id);
    expect(await add(pem(issue(2 * DAY).certificate))).toMatchObject({ state: 'active', chain: [], root: null });
    expect((await add(pem(issue(91 * DAY).certificate))).state).toBe('expired');
    expect((await certs.get(alice, CN, expand('current'))).current?.id).toBe(imported.id);

    for (const text of [
      pem(issue(DAY, ['example.org']).certificate),
      pem(issue(DAY).precertificate),
      pem(issue(-DAY).certificate),
      csrOf(NAMES),
      '',
    ]) {
      await expect(add(text)).rejects.toMatchObject({ field: 'crt' });
    }
    expect(await certs.revoke(alice, CN, {})).toMatchObject({ num_revoked: 0, num_active: 2, num_imported: 1 });
    const cert = await database.queries.selectFrom('certs').selectAll().executeTakeFirstOrThrow();
    await expect(startOrder(certs.context, cert, 'renewal')).rejects.toThrow(/has old.example.com/);
  });

  test('the webhook posts the object with its certificate, and a failure with its reason', async (context) => {
    const shop = await openShop(context, engine, { settings: { allowNet: ['127.0.0.1'] } });
    const receiver = await startWebhookReceiver();
    const { secret } = await createChannel(shop, shop.alice, {
      kind: 'webhook',
      target: receiver.url,
      types: ['cert'],
    });
    await createChannel(shop, shop.bob, { kind: 'webhook', target: receiver.url });
    const { id, crt, chain } = await shop.obtain({ tags: ['web'] });
    shop.ca.fail('newOrder', { type: 'rejectedIdentifier', detail: 'not this name' });
    await shop.order();
    const handlers = deliveryHandlers({ ...shop, http: shop.certs.context.http, draining: true });
    await drainJobs({ ...shop, handlers, pollMs: 20 }, new AbortController().signal);

    const object = { cn: CN, tags: ['web'], current: { id, state: 'active', crt, chain } };
    expect(receiver.posts.map(({ json }) => json)).toMatchObject([
      { ...object, type: 'cert.issued', data: { ...object, type: 'dv' } },
      { type: 'cert.failed', data: { cn: CN, failure: { message: expect.stringContaining('not this name') } } },
    ]);
    expect(isSignedWith(secret!, receiver.posts[0]!)).toBe(true);
  });
});

test.for([true, false])("an import's issuer is fetched only if its address is allowed: %s", async (isOpen, context) => {
  const settings = { allowNet: isOpen ? ['127.0.0.1'] : [] };
  const { certs, alice, create, time } = await openShop(context, 'sqlite', { settings });
  const server = await LoopbackServer.start();
  context.onTestFinished(() => server.close());
  const issuer = TestAuthority.root().subordinate();
  let requests = 0;
  const caIssuersUrl = server.route(
    'ca.cer',
    () => ++requests && fileAnswer('application/pkix-cert', issuer.certificate),
  );
  const { certificate } = issuer.issue({
    dnsNames: NAMES,
    notBefore: time.now,
    notAfter: time.now + DAY,
    caIssuersUrl,
  });
  await create();
  const { chain } = await certs.import(alice, CN, pem(certificate), expand('chain'));
  expect([chain, requests]).toEqual(isOpen ? [[pem(issuer.certificate)], 1] : [[], 0]);
});
