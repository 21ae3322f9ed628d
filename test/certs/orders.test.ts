import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { renewalIdOf } from '../../src/acme/renewal-info.js';
import { readCaConfig } from '../../src/certs/ca-file.js';
import { isPlaceholder } from '../../src/certs/placeholder.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import { notReady, READY } from '../../src/dns/approval.js';
import { encodePem } from '../../src/pki/pem.js';
import { answer, jsonAnswer } from '../../src/sandbox/answer.js';
import { listAuthorizations } from '../../src/watch/authorizations.js';
import { ENGINES } from '../support/databases.js';
import { cnOnlyCsr, csrOf, expand, NAMES, newKey, openShop } from './kit.js';

const CN = 'example.com';
const none = expand();

describe.each(ENGINES)('orders on %s', (engine) => {
  test('buying gives a placeholder, then a certificate that chains to its root', async (context) => {
    const { certs, alice, ca, create, look, run, domains } = await openShop(context, engine, {
      cas: [{ badNonceEvery: 3 }],
    });
    const { pubkey_hash, current_download } = await create();
    const token = current_download!.split('/').at(-1)!;
    const bought = await certs.buy(alice, CN, expand('crt'));
    expect(bought).toMatchObject({ state: 'pending', sans: null, pubkey_hash, order: { step: 'approval' } });
    const temporary = new X509Certificate(bought.crt!);
    expect([isPlaceholder(temporary.raw), temporary.checkHost('www.example.com')]).toEqual([true, 'www.example.com']);
    expect((await look(bought.id)).crt).toBe(bought.crt);
    expect(await certs.download(token)).toBe('');

    await run();
    const issued = await look(bought.id);
    expect(issued).toMatchObject({ state: 'active', expiring: false, order: null, ca: 'ca1', root: ca.root });
    const leaf = new X509Certificate(issued.crt!);
    expect(leaf.verify(new X509Certificate(issued.chain![0]!).publicKey)).toBe(true);
    expect(leaf.publicKey.equals(temporary.publicKey)).toBe(true);
    expect(issued.sha1_fingerprint).toBe(leaf.fingerprint.replaceAll(':', '').toLowerCase());
    expect(issued.expiration).toBe(Date.parse(leaf.validTo) / 1000);
    expect(await certs.download(token)).toBe(issued.crt! + issued.chain!.join(''));
    expect(await certs.get(alice, CN, expand('current', 'pending'))).toMatchObject({
      current: { id: bought.id },
      pending: null,
    });
    expect(ca.issued.map(({ names }) => names)).toEqual([NAMES]);
    expect([domains.presented.size, domains.proofs]).toEqual([0, []]);
  });

  test('the key is ours to the watch before the CA signs', async (context) => {
    const { database, alice, ca, obtain } = await openShop(context, engine);
    let declared: string[] = [];
    ca.intercept = async (step, honest) => {
      if (step === 'finalize')
        declared = (await listAuthorizations(database.queries, alice, 0, 9)).map((it) => it.sha256);
      return honest();
    };
    const { pubkey_hash } = await obtain();
    expect(declared).toEqual([pubkey_hash]);
  });

  test('nothing is ordered until the record is there, and the order gives up after a week', async (context) => {
    const { certs, alice, ca, domains, order, look, run, time } = await openShop(context, engine);
    domains.owners.clear();
    const { id, order: progress } = await order();
    expect(progress).toMatchObject({ step: 'approval', approvals: [{ problem: 'example.com has no record' }, {}] });
    expect(ca.orders).toEqual([]);
    domains.owners.set(CN, alice);
    await certs.redoApproval(alice, CN, none);
    await run(1000);
    expect((await look(id)).state).toBe('active');
    await expect(certs.redoApproval(alice, CN, none)).rejects.toMatchObject({ code: 'no_pending_instance' });

    domains.owners.clear();
    const late = await order();
    time.now += 7 * DAY;
    await run();
    expect((await look(late.id)).failure).toMatchObject({
      reason: 'approval_timed_out',
      message: expect.stringMatching(/has no record/),
    });
    expect((await certs.get(alice, CN, expand('current', 'latest'))).current?.id).toBe(id);
  });

  test('a CN-only CSR follows the rules of an ACME CA, and no name is dropped in silence', async (context) => {
    const { certs, alice, ca, create, obtain } = await openShop(context, engine);
    const notice = expect.stringContaining('www.example.com is left out');
    expect(await create({ csr: cnOnlyCsr(CN) })).toMatchObject({ sans: [], dns_names: [CN], notice });
    expect(await obtain({ csr: cnOnlyCsr(CN) })).toMatchObject({ sans: [], notice });
    expect(await obtain({ csr: cnOnlyCsr(CN), sans: [] })).toMatchObject({ sans: [], notice: null });

    await create({ csr: cnOnlyCsr(CN), sans: [{ type: 'dns', value: '*.example.com' }] });
    const refusal = await certs.reissue(alice, CN, none).catch((error) => error);
    expect(refusal).toMatchObject({ code: 'csr_names_differ', field: 'csr' });
    expect(refusal.message).toContain("-addext 'subjectAltName=DNS:example.com,DNS:*.example.com'");
    await obtain({ csr: csrOf([CN, '*.example.com']) });
    expect(ca.issued.map(({ names }) => names)).toEqual([[CN], [CN], [CN, '*.example.com']]);
  });

  test('a new CSR cannot lose names of the active certificate unless that is plainly meant', async (context) => {
    const { certs, alice, create, obtain } = await openShop(context, engine);
    await obtain({ csr: csrOf([...NAMES, 'mail.example.com']) });
    const notice = expect.stringContaining('has mail.example.com, which the CSR lacks');
    expect(await obtain()).toMatchObject({ dns_names: NAMES, notice });
    await create({ csr: cnOnlyCsr(CN) });
    await expect(certs.reissue(alice, CN, none)).rejects.toThrow(/has www.example.com, which the CSR lacks/);
    expect(await obtain({ csr: cnOnlyCsr(CN), sans: [] })).toMatchObject({ dns_names: [CN], notice: null });
  });

  test('a challenge that stays pending is not refused for being started twice, nor waited on for ever', async (context) => {
    const { ca, order, run, look } = await openShop(context, engine, { cas: [{}, {}] });
    const started = new Set<string>();
    ca.intercept = (step, honest, { path }) => {
      if (step !== 'challenge') return honest();
      if (!started.has(path)) return started.add(path) && jsonAnswer({ status: 'pending' });
      ca.fail('challenge', { type: 'malformed', detail: 'it is being validated', status: 409 });
      return honest();
    };
    const { id, order: progress } = await order();
    expect([progress?.step, progress?.problem]).toEqual(['validation', null]);
    await run(2 * HOUR);
    expect(await look(id)).toMatchObject({ state: 'active', ca: 'ca2' });
  });

  test('a certificate that the CA cannot find at first is not ordered again', async (context) => {
    const { ca, order, run, look } = await openShop(context, engine);
    ca.fail('certificate', { type: 'malformed', status: 404 }, 5);
    const { id } = await order();
    await run(5 * MINUTE);
    expect([(await look(id)).state, ca.issued.length]).toEqual(['active', 1]);
  });

  test('a CA that takes names from the order adds them, and a fallback that cannot is passed over', async (context) => {
    const first = { names: 'order', config: { names_from_order: true } } as const;
    const { cas, obtain, order } = await openShop(context, engine, { cas: [first, {}] });
    expect(await obtain({ csr: cnOnlyCsr(CN) })).toMatchObject({ sans: null, dns_names: NAMES, notice: null });
    await obtain({ csr: csrOf([...NAMES, 'a.example.com']) });
    await expect(order({ csr: cnOnlyCsr(CN) })).rejects.toThrow(/has a.example.com, which the CSR lacks/);
    await obtain({ csr: cnOnlyCsr(CN), sans: ['b.example.com'] });
    expect((await obtain({ csr: cnOnlyCsr(CN), sans: null })).dns_names).toEqual(NAMES);
    cas[0]!.fail('newOrder', { type: 'rejectedIdentifier' });
    expect((await order({ csr: cnOnlyCsr(CN) })).state).toBe('canceled');
    expect(cas[1]!.orders).toEqual([]);
  });

  test('a profile gives six-day certificates, which are expiring from half time and are replaced by ARI', async (context) => {
    const short = { profiles: { shortlived: 160 * HOUR }, config: { profile: 'shortlived' } };
    const { ca, obtain, look, time } = await openShop(context, engine, { cas: [short] });
    const { id } = await obtain();
    time.now += 79 * HOUR;
    expect(await look(id)).toMatchObject({ state: 'active', expiring: false });
    time.now += 2 * HOUR;
    expect(await look(id)).toMatchObject({ state: 'active', expiring: true });
    await obtain();
    expect(ca.issued[1]).toMatchObject({ profile: 'shortlived', replaces: renewalIdOf(ca.issued[0]!.certificate) });
    time.now += 80 * HOUR;
    expect(await look(id)).toMatchObject({ state: 'expired', expiring: false });
  });

  test('a rate limit is waited out, even if the account asks again', async (context) => {
    const { certs, alice, ca, order, look, run } = await openShop(context, engine);
    ca.rateLimit('newOrder', 3 * HOUR);
    const { id, order: progress } = await order();
    expect(progress?.problem).toMatch(/rate limit: too many requests.*\nThe next try is at/);
    await certs.redoApproval(alice, CN, none);
    expect((await certs.buy(alice, CN, none)).id).toBe(id);
    await run(3 * HOUR - MINUTE);
    expect(ca.requests.newOrder).toBe(1);
    await run(2 * MINUTE);
    expect((await look(id)).state).toBe('active');

    ca.rateLimit('newOrder', 8 * DAY);
    expect((await order()).failure).toMatchObject({
      reason: 'ca_unavailable',
      next_step: expect.stringMatching(/not before 20/),
    });
  });

  test('the fallback serves when the first CA is limited, down or unwilling, but not after one hiccup', async (context) => {
    const { ca, cas, obtain, order, domains } = await openShop(context, engine, {
      cas: [{}, { caaDomains: ['other.example'] }],
    });
    ca.fail('newOrder', { type: 'serverInternal', status: 500 });
    expect((await obtain()).ca).toBe('ca1');
    ca.fail('finalize', { type: 'rateLimited', status: 429, retryAfterMs: HOUR });
    expect((await obtain()).ca).toBe('ca2');
    ca.down = true;
    expect(await obtain()).toMatchObject({ ca: 'ca2', root: cas[1]!.root });
    ca.down = false;
    domains.caa = (_, { caaDomains }) =>
      caaDomains.includes('other.example') ? READY : { ...notReady('CAA allows only other'), isForbidden: true };
    const placed = ca.orders.length;
    expect((await obtain()).ca).toBe('ca2');
    expect(ca.orders).toHaveLength(placed);

    cas[1]!.fail('newOrder', { type: 'rejectedIdentifier', detail: 'policy forbids it' });
    expect((await order()).failure).toMatchObject({
      reason: 'caa_forbids',
      message: expect.stringMatching(/^CAA allows only other\n.*policy forbids it/),
      next_step: expect.stringContaining('CAA records'),
    });
    expect(cas.map(({ issued }) => issued.length)).toEqual([1, 3]);
  });

  test('an order outlasts a two-day outage and a failed CAA lookup', async (context) => {
    const { certs, alice, ca, order, run, look, domains } = await openShop(context, engine);
    ca.down = true;
    const { id } = await order();
    await run(2 * DAY);
    expect((await look(id)).order?.problem).toMatch(/is not working/);
    expect(ca.requests.directory).toBeLessThan(70);
    ca.down = false;
    domains.caa = () => notReady('SERVFAIL');
    await certs.redoApproval(alice, CN, none);
    await run(0);
    expect((await look(id)).order?.problem).toBe('SERVFAIL');
    domains.caa = () => READY;
    await run(HOUR);
    expect((await look(id)).state).toBe('active');
  });

  test("a failed validation ends the order with the CA's reason", async (context) => {
    const { order, cas, domains } = await openShop(context, engine, {
      cas: [{ validate: () => 'NXDOMAIN for TXT' }, {}],
    });
    expect(await order()).toMatchObject({
      state: 'canceled',
      crt: null,
      failure: { reason: 'validation_failed', message: expect.stringContaining('example.com: NXDOMAIN for TXT') },
    });
    expect([cas[1]!.orders, domains.presented.size]).toEqual([[], 0]);
  });

  test('a binding and terms are sent when set, and asked for when not', async (context) => {
    const hmac = Buffer.alloc(32, 7).toString('base64url');
    const strict = { externalAccounts: { k1: hmac }, terms: 'https://ca.example/terms' };
    const { obtain, database, cas } = await openShop(context, engine, {
      cas: [
        { ...strict, config: { eab_key_id: 'k1', eab_hmac_key: hmac } },
        { ...strict, config: { accept_terms: true } },
        { ...strict, config: { accept_terms: true, eab_key_id: 'k1', eab_hmac_key: hmac } },
      ],
    });
    expect((await obtain()).ca).toBe('ca3');
    expect(cas.map(({ requests }) => requests.newAccount)).toEqual([undefined, undefined, 1]);
    const secrets = await database.queries.selectFrom('secrets').select('sealed').execute();
    expect(secrets.map(({ sealed }) => sealed.includes('PRIVATE KEY'))).toEqual([false, false, false]);
  });

  test("another account gets nothing on the strength of the first's authorization", async (context) => {
    const { ca, bob, certs, obtain, order, domains } = await openShop(context, engine, {
      cas: [{ reuseAuthorizations: true }],
      settings: { approvalCheck: false },
    });
    domains.isHidden = true;
    const { id, pubkey_hash } = await obtain();
    await obtain();
    expect([ca.requests.challenge, domains.proofs]).toEqual([2, []]);

    expect((await order({}, CN, bob)).failure?.reason).toBe('validation_failed');
    // A CA that has validated the names for the operator's binding asks nobody for a challenge.
    ca.options.challenges = false;
    expect(await order({}, CN, bob)).toMatchObject({
      state: 'pending',
      order: { problem: expect.stringMatching(/has no record/) },
    });
    expect(ca.issued).toHaveLength(2);
    expect(new Set(ca.orders.map(({ account }) => account)).size).toBe(2);
    await expect(certs.instance(bob, CN, { id }, none)).rejects.toMatchObject({ code: 'no_such_instance' });
    expect((await certs.instance(bob, CN, { pubkeyHash: pubkey_hash }, none)).state).toBe('pending');
    expect(await certs.revoke(bob, CN, { all: true })).toMatchObject({ num_revoked: 0 });
    expect(ca.issued.map(({ revocation }) => revocation)).toEqual([undefined, undefined]);
  });

  test('an authorization that the CA reuses is backed by a proof of our own', async (context) => {
    const { ca, obtain, domains } = await openShop(context, engine, { cas: [{ reuseAuthorizations: true }] });
    await obtain();
    await obtain();
    expect([ca.requests.challenge, domains.proofs]).toEqual([2, NAMES]);
  });

  test('whichever answer is lost, and wherever the job is stopped, there is one order and one certificate', async (context) => {
    const { certs, alice, ca, cas, create, look, run } = await openShop(context, engine, { cas: [{}, {}] });
    await create();
    const steps = ['newAccount', 'newOrder', 'authorization', 'challenge', 'finalize', 'certificate'] as const;
    for (const [at, step] of [...steps, ...steps.slice(1)].entries()) {
      const { id } = await certs.buy(alice, CN, none);
      const crash = new AbortController();
      if (at >= steps.length) ca.loseAnswer(step);
      else ca.intercept = (kind, honest) => honest().finally(() => kind === step && crash.abort());
      await run(MINUTE, crash.signal);
      expect(crash.signal.aborted).toBe(at < steps.length);
      ca.intercept = undefined;
      await run(MINUTE);
      expect((await look(id)).state, step).toBe('active');
      const counts = [ca.orders.length, ca.issued.length, ca.requests.finalize, cas[1]!.orders.length];
      expect(counts, step).toEqual([at + 1, at + 1, at + 1, 0]);
    }
  });

  test('a CA that may have signed is waited for, and not left for the fallback or a later order', async (context) => {
    const { certs, alice, ca, cas, order, look, run } = await openShop(context, engine, { cas: [{}, {}] });
    ca.intercept = async (step, honest) => {
      const given = await honest();
      ca.down ||= step === 'finalize';
      return ca.down ? answer(502, 'text/html', 'Bad gateway') : given;
    };
    const first = await order();
    await run(HOUR);
    expect([(await look(first.id)).order?.step, cas[1]!.orders]).toEqual(['finalizing', []]);
    const second = await order({ csr: csrOf(NAMES, newKey()) });
    ca.intercept = undefined;
    ca.down = false;
    await run(2 * HOUR);
    expect([(await look(first.id)).state, ca.issued.length]).toEqual(['active', 1]);
    expect((await certs.get(alice, CN, expand('current'))).current?.id).toBe(second.id);
  });

  test('two objects with the same names take turns at a CA that gives both one order', async (context) => {
    const { certs, alice, ca, create, run } = await openShop(context, engine, {
      cas: [{ reuseOrders: true, processingMs: 5000 }],
    });
    for (const cn of NAMES) {
      await create({ csr: csrOf(NAMES, newKey()) }, cn);
      await certs.buy(alice, cn, none);
    }
    await run(MINUTE);
    const all = await certs.list(alice, expand('current'));
    expect(all.map(({ current }) => current?.pubkey_hash)).toEqual(all.map(({ pubkey_hash }) => pubkey_hash));
    expect(ca.issued).toHaveLength(2);
  });

  test('a different order supersedes the pending one', async (context) => {
    const { domains, alice, order, obtain, look, ca } = await openShop(context, engine);
    domains.owners.clear();
    const first = await order();
    domains.owners.set(CN, alice);
    await obtain({ csr: csrOf(NAMES, newKey()) });
    expect(await look(first.id)).toMatchObject({ state: 'canceled', failure: { reason: 'superseded' } });
    expect(ca.issued).toHaveLength(1);
  });

  test('a certificate for another key or other names is not passed on', async (context) => {
    const { certs, alice, ca, order } = await openShop(context, engine);
    for (const fault of ['another key', 'instead of']) {
      ca.intercept = async (step, honest) => {
        if (step !== 'certificate') return honest();
        const publicKey = fault === 'another key' ? undefined : ca.issued.at(-1)!.certificate.publicKey;
        const { certificate } = ca.authority.issue({
          dnsNames: publicKey ? [CN] : NAMES,
          publicKey,
          notBefore: Date.now(),
          notAfter: Date.now() + DAY,
        });
        return answer(200, 'application/pem-certificate-chain', encodePem('CERTIFICATE', certificate));
      };
      expect((await order()).failure).toMatchObject({
        reason: 'ca_misissued',
        message: expect.stringContaining(fault),
      });
    }
    expect((await certs.get(alice, CN, expand('current'))).current).toBeNull();
  });

  test('a CA that has forgotten the account or the order is asked afresh', async (context) => {
    const { ca, obtain, order, run } = await openShop(context, engine);
    await obtain();
    ca.fail('newOrder', { type: 'accountDoesNotExist' });
    ca.intercept = (step, honest) =>
      step === 'order' && ca.orders.length < 3 ? answer(404, 'text/plain', '') : honest();
    await order();
    await run(MINUTE);
    expect([ca.requests.newAccount, ca.orders.length, ca.issued.length]).toEqual([2, 3, 2]);
  });
});

test('two types can name one CA by its URL', async (context) => {
  const { certs, ca, settings, obtain } = await openShop(context, 'sqlite');
  const file = join(settings.data, 'twice.json');
  writeFileSync(file, JSON.stringify({ types: { dv: ca.directoryUrl, internal: ca.directoryUrl } }));
  certs.context.cas = await readCaConfig({ file, chosen: [], termsAccepted: true });
  expect((await obtain({ type: 'internal' })).type).toBe('internal');
});

test('a CA that is signing is asked again within the hour, however long a wait it asks for', async (context) => {
  const { ca, order, run, look } = await openShop(context, 'sqlite', { cas: [{ processingMs: MINUTE }] });
  ca.intercept = async (step, honest) => {
    const reply = await honest();
    if (step === 'finalize') reply.headers['retry-after'] = String((30 * DAY) / 1000);
    return reply;
  };
  const { id } = await order();
  await run(HOUR);
  expect([(await look(id)).state, ca.issued.length]).toEqual(['active', 1]);
});
