import { describe, expect, test } from 'vitest';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { authorizeAll, removeAuthorization } from '../../src/watch/authorizations.js';
import { doubtfulCas } from '../../src/watch/ca-spelling.js';
import { removeWatch, updateWatch } from '../../src/watch/watch-store.js';
import { ENGINES } from '../support/databases.js';
import { serveDns } from '../support/dns.js';
import { PATIENTLY } from '../support/world.js';
import { newWatchWorld } from './watch-world.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('CAA decides, and only what needs a person is sent, once, however many logs carry it', async (context) => {
    const w = await newWatchWorld(context, engine);
    Object.assign(w.dns.caa, {
      'example.com': ['0 issue alder.example', '0 issuewild ;'],
      'shop.example.com': ['0 issue birch.example; validationmethods=dns-01'],
    });
    const [com, org] = [await w.watch('example.com'), await w.watch('example.org')];
    const other = w.addLog('rfc6962');
    w.logged('www.example.com');
    w.logged('a.shop.example.com', w.birch);
    const rogue = w.logged(['shop.example.com', 'mail.example.com', 'unwatched.example'], w.birch);
    w.logged('*.example.com');
    w.logged('forged.example.com', w.unlisted);
    w.logged('unsure.example.com', w.cedar);
    w.logged('example.org');
    await w.run();
    other.addPrecertificate(rogue);
    other.addCertificate(rogue);
    await w.run();

    expect(await w.verdicts(com)).toEqual([
      'www.example.com authorized caa_allows',
      'a.shop.example.com authorized caa_allows',
      'mail.example.com violation caa_forbids',
      '*.example.com violation caa_forbids',
      'forged.example.com violation caa_forbids',
      'unsure.example.com unknown ca_unidentified',
    ]);
    expect(await w.verdicts(org)).toEqual(['example.org unknown no_policy']);
    expect(w.heard()).toEqual([
      'alert.violation mail.example.com',
      'alert.violation *.example.com',
      'alert.violation forged.example.com',
      'alert.unknown unsure.example.com',
      'alert.unknown example.org',
    ]);
    const [alert] = await w.alerts();
    expect(alert).toMatchObject({
      status: 'open',
      summary: 'Unauthorized certificate for mail.example.com from Birch',
      data: {
        watch_id: String(com),
        log_entry: { url: w.server.urlOf(w.log), index: 2 },
        issuance: { tbs_sha256: rogue.tbsSha256 },
      },
      deliveries: [{ status: 'delivered' }],
    });
    expect(Object.fromEntries(alert!.details.map(({ label, text }) => [label, text]))).toMatchObject({
      Why: expect.stringMatching(/allow only alder\.example\. CAA was read when .* may have changed/),
      'Issued by': 'Birch',
      'To have it revoked': 'Write to revoke@birch.example',
    });
  });

  test('a list of CAs decides without DNS, by name, CAA domain or key, and the most specific watch governs', async (context) => {
    const w = await newWatchWorld(context, engine);
    const id = await w.watch('example.com', { allowedCas: ['ALDER', 'birch.example'] });
    await w.watch('lab.example.com', { allowedCas: [w.unlisted.keyHash.toString('hex')] });
    await w.watch('vault.eu.example.com', { includeSubdomains: false, allowedCas: [] });
    w.logged('a.example.com');
    w.logged('b.example.com', w.birch);
    w.logged('calls-itself-alder.example.com', w.unlisted);
    w.logged('x.lab.example.com', w.unlisted);
    w.logged('y.lab.example.com');
    w.logged('below.vault.eu.example.com');
    w.logged('*.eu.example.com');
    await w.run();
    expect((await w.verdicts(id)).map((line) => line.split(' ').at(-1))).toEqual([
      ...['ca_listed', 'ca_listed', 'ca_not_listed', 'ca_listed', 'ca_not_listed', 'ca_listed', 'ca_not_listed'],
    ]);
    expect(w.dns.asked).toEqual([]);
  });

  test('the issuer is believed only by its signature, also through a precertificate signing certificate', async (context) => {
    const w = await newWatchWorld(context, engine);
    const id = await w.watch('example.com', { allowedCas: ['Alder'] });
    const impostor = TestAuthority.root({ name: w.alder.subject });
    const claim = { issuerKeyHash: w.alder.keyHash, chain: w.alder.chain };
    w.logged('plain.example.com');
    w.logged('signed.example.com', w.alder, { signer: w.alder.precertificateSigner() });
    w.log.addPrecertificate(w.issue('forged.example.com', {}, impostor), claim);
    const foreignSigner = impostor.precertificateSigner();
    w.log.addPrecertificate(w.issue('delegated.example.com', { signer: foreignSigner }, impostor), {
      ...claim,
      chain: [foreignSigner.certificate, ...w.alder.chain],
    });
    w.log.add({ body: w.issue('damaged.example.com').certificate.subarray(2) });
    await w.run();
    expect(await w.verdicts(id)).toEqual([
      'plain.example.com authorized ca_listed',
      'signed.example.com authorized ca_listed',
      'forged.example.com unknown issuer_unproven',
      'delegated.example.com unknown issuer_unproven',
      'damaged.example.com unknown issuer_unproven',
    ]);
    expect(w.heard()).toHaveLength(3);
  });

  test('what is declared is ours, before or after it is seen, and for that account alone', async (context) => {
    const w = await newWatchWorld(context, engine);
    const stranger = await ensureAccount(w.database.queries, 'stranger', 0);
    const [id, theirs] = [
      await w.watch('example.com', { allowedCas: [] }),
      await w.watch('example.com', { allowedCas: [] }, stranger),
    ];
    const declare = (kind: 'tbs' | 'pubkey', sha256: string) =>
      authorizeAll(w.database, w.account, [{ kind, sha256 }], '', w.clock());
    const first = w.logged('first.example.com');
    w.logged('same-key.example.com', w.birch, { publicKey: first.publicKey });
    const late = w.logged('late.example.com');
    await declare('pubkey', sha256Hex(first.publicKey));
    await w.run();
    expect(w.heard()).toEqual(['alert.violation late.example.com']);

    const [declared] = await declare('tbs', late.tbsSha256);
    await w.run();
    expect(await w.verdicts(id)).toEqual([
      'first.example.com ours key_declared',
      'same-key.example.com ours key_declared',
      'late.example.com ours tbs_declared',
    ]);
    expect(await w.alerts()).toMatchObject([{ status: 'resolved' }]);
    expect((await w.verdicts(theirs, stranger)).filter((line) => line.includes('violation'))).toHaveLength(3);
    expect(await w.alerts(stranger)).toMatchObject(Array(3).fill({ status: 'open', deliveries: [] }));

    await removeAuthorization(w.database, w.account, Number(declared!.id), w.clock());
    await w.run();
    expect(await w.alerts()).toMatchObject([{ status: 'open', revision: 2 }]);
    expect(w.heard()).toEqual(['alert.violation late.example.com']);
    expect(JSON.stringify(await w.alerts(stranger))).toMatch(/authorize --tbs \w+ --account stranger/);
  });

  test('a failed lookup is retried, and its alert then resolves or becomes the violation', async (context) => {
    const w = await newWatchWorld(context, engine);
    w.dns.caa['example.com'] = 'SERVFAIL';
    const id = await w.watch('example.com');
    w.logged('good.example.com');
    w.logged('bad.example.com', w.birch);
    await w.run();
    w.time.now += MINUTE;
    await w.run();
    expect(await w.verdicts(id)).toEqual([
      'good.example.com unknown lookup_failed',
      'bad.example.com unknown lookup_failed',
    ]);
    expect(w.heard()).toEqual(['alert.unknown good.example.com', 'alert.unknown bad.example.com']);

    w.dns.caa['example.com'] = ['0 issue alder.example'];
    w.time.now += HOUR;
    await w.run();
    expect(await w.alerts()).toMatchObject([
      { type: 'unknown', status: 'resolved' },
      { type: 'violation', status: 'open' },
    ]);
    expect(w.heard()).toEqual(['alert.violation bad.example.com']);
  });

  test('what the index or the log held before a watch is inventory: judged, and not sent', async (context) => {
    const w = await newWatchWorld(context, engine);
    for (let i = 0; i < 130; i++) w.logged(`old${i}.example.com`, w.birch);
    await w.run({ all: true });
    w.time.now += 1000;
    const unread = w.addLog('rfc6962');
    unread.addPrecertificate(w.issue('unread.example.com', {}, w.birch));
    w.time.now += 1000;
    const id = await w.watch('example.com', { allowedCas: ['Alder'] });
    w.log.addPrecertificate(w.issue('backdated.example.com', {}, w.birch), { timestamp: 1 });
    await w.run({ all: true });
    expect(await w.database.queries.selectFrom('verdicts').select('verdict').execute()).toEqual(
      Array(132).fill({ verdict: 'violation' }),
    );
    expect(w.heard()).toEqual(['alert.violation backdated.example.com']);

    await updateWatch(w.database, w.account, id, { allowedCas: ['Birch'] });
    await w.run({ all: true });
    expect(await w.database.queries.selectFrom('verdicts').select('verdict').distinct().execute()).toEqual([
      { verdict: 'authorized' },
    ]);
    expect(await w.alerts()).toMatchObject([{ status: 'resolved' }]);
    await updateWatch(w.database, w.account, id, { allowedCas: [] });
    await w.run({ all: true });
    expect(w.heard()).toEqual(['alert.violation backdated.example.com']);
  });

  test('a running server heeds a watch for the very next entry, and stops when none is left', async (context) => {
    const w = await newWatchWorld(context, engine);
    const first = await w.watch('first.example');
    w.follow(w.settings);
    await expect.poll(() => w.statusOf(w.log), PATIENTLY).toMatchObject({ position: 0 });
    const ids = [first];
    for (let i = 0; i < 5; i++) {
      ids.push(await w.watch(`site${i}.example`));
      w.logged(`site${i}.example`);
    }
    await expect.poll(() => w.hook.posts.length, PATIENTLY).toBe(5);

    for (const id of ids) await removeWatch(w.database, w.account, id);
    let requests = 0;
    w.server.intercept = () => void requests++;
    const requestsInAWhile = async () => {
      requests = 0;
      await new Promise((resolve) => setTimeout(resolve, 300));
      return requests;
    };
    await expect.poll(requestsInAWhile, PATIENTLY).toBe(0);
  });
});

test('under serve, a lookup that soon recovers is never heard of', async (context) => {
  const w = await newWatchWorld(context);
  w.dns.caa['example.com'] = 'SERVFAIL';
  const id = await w.watch('example.com');
  w.logged('example.com');
  w.follow(w.settings);
  await expect.poll(() => w.verdicts(id), PATIENTLY).toEqual(['example.com unknown lookup_failed']);
  w.dns.caa['example.com'] = ['0 issue alder.example'];
  const later = () => {
    w.time.now += 200;
    return w.verdicts(id);
  };
  w.time.now += 10_000;
  await expect.poll(later, PATIENTLY).toEqual(['example.com authorized caa_allows']);
  expect(await w.alerts()).toEqual([]);
});

test('without CCADB no CA is accused', async (context) => {
  const w = await newWatchWorld(context);
  w.dns.caa['example.com'] = ['0 issue alder.example'];
  const id = await w.watch('example.com');
  await w.watch('listed.example.com', { allowedCas: ['Alder'] });
  w.logged('example.com');
  w.logged('listed.example.com');
  await w.run({ ccadb: ['none'] });
  expect(await w.verdicts(id)).toEqual([
    'example.com unknown ca_unidentified',
    'listed.example.com unknown ca_unidentified',
  ]);
  w.time.now += HOUR;
  await w.run();
  expect(await w.verdicts(id)).toEqual([
    'example.com authorized caa_allows',
    'listed.example.com authorized ca_listed',
  ]);
});

test('a watch chooses what it alerts on, and a crafted name is judged by the watched domain', async (context) => {
  const w = await newWatchWorld(context);
  w.dns.caa['example.com'] = ['0 issue alder.example'];
  await w.watch('www.example.com', { alertOn: ['authorized', 'violation'] });
  await w.watch('example.org', { alertOn: [] });
  w.logged('www.example.com');
  w.logged('example.org');
  for (const name of ['w*.example.com', 'www.?.com', `${'a.'.repeat(200)}www.example.com`]) w.logged(name, w.birch);
  await w.run();
  expect(w.heard().map((line) => line.slice(0, 30))).toEqual([
    'alert.authorized www.example.c',
    'alert.violation w*.example.com',
    'alert.violation www.?.com',
    'alert.violation a.a.a.a.a.a.a.',
  ]);
  expect((await w.alerts())[0]).toMatchObject({ status: 'resolved' });
});

test('names whose lookups fail hide no violation, and a muted watch does not end their retries', async (context) => {
  const w = await newWatchWorld(context);
  Object.assign(w.dns.caa, {
    'example.com': ['0 issue alder.example'],
    'a.example.com': 'SERVFAIL',
    'b.example.com': 'SERVFAIL',
    'example.org': 'SERVFAIL',
  });
  await w.watch('example.com', { alertOn: ['violation'] });
  await w.watch('example.net', { alertOn: [], allowedCas: [] });
  await w.watch('example.org', { alertOn: ['violation'] });
  w.logged(['a.example.com', 'b.example.com', 'www.example.com'], w.birch);
  w.logged(['example.net', 'example.org'], w.birch);
  await w.run();
  expect(w.heard()).toEqual(['alert.violation www.example.com']);
  w.dns.caa['example.org'] = ['0 issue alder.example'];
  w.time.now += MINUTE;
  await w.run();
  expect(w.heard()).toEqual(['alert.violation example.org']);
});

test.for(ENGINES)(
  'on %s, a verdict keeps the CAA records of its discovery, and a watch inherits the list around it',
  async (engine, context) => {
    const w = await newWatchWorld(context, engine);
    w.dns.caa['example.com'] = ['0 issue alder.example'];
    const id = await w.watch('example.com');
    w.logged('real.example.com');
    w.logged('rogue.example.com', w.birch);
    await w.run();
    const verdicts = async () => {
      await w.run();
      return (await w.verdicts(id)).map((line) => line.split(' ')[2]);
    };
    w.dns.caa['example.com'] = ['0 issue birch.example'];
    for (const domain of ['real.example.com', 'rogue.example.com']) await w.watch(domain);
    expect(await verdicts()).toEqual(['caa_allows', 'caa_forbids']);
    await updateWatch(w.database, w.account, id, { allowedCas: ['Cedar'] });
    const exact = await w.watch('real.example.com', { includeSubdomains: false, allowedCas: ['Alder'] });
    expect(await verdicts()).toEqual(['ca_listed', 'ca_not_listed']);
    await removeWatch(w.database, w.account, exact);
    expect(await verdicts()).toEqual(['ca_not_listed', 'ca_not_listed']);
    expect(await doubtfulCas(w.database.queries, ['alder', 'birch.example', 'Cedra'])).toEqual([
      expect.stringMatching(/"Cedra".*did you mean "Cedar"/),
    ]);
  },
);

test.for(ENGINES)(
  'on %s, a rogue that expired while we were away is heard of, and then pruned',
  async (engine, context) => {
    const w = await newWatchWorld(context, engine);
    await w.watch('example.com', { allowedCas: [] });
    await w.run();
    w.logged('brief.example.com', w.birch, { notAfter: w.clock() + 6 * DAY });
    w.logged('long-dead.example.com', w.birch, { notAfter: w.clock() - HOUR });
    w.time.now += 7 * DAY;
    await w.sync(w.settings);
    await w.run();
    expect(w.heard()).toEqual(['alert.violation brief.example.com']);
    expect(await w.stored()).toEqual([]);
  },
);

test("one account's silent name servers and constant edits hold up no other's alert", async (context) => {
  const w = await newWatchWorld(context);
  let asked = 0;
  const resolver = await serveDns(() => {
    asked++;
    return [];
  });
  const busy = await ensureAccount(w.database.queries, 'busy', 0);
  const theirs = await w.watch('example.org', {}, busy);
  await w.watch('example.com', { allowedCas: [] });
  for (let i = 0; i < 40; i++) w.logged(`host${i}.example.org`);
  w.follow({ ...w.settings, resolver });
  await expect.poll(() => asked, PATIENTLY).toBeGreaterThan(0);
  w.logged('example.com');
  let edits = 0;
  const editAndListen = async () => {
    await updateWatch(w.database, busy, theirs, { alertOn: ++edits % 2 ? [] : null });
    return w.hook.posts.length;
  };
  await expect.poll(editAndListen, { ...PATIENTLY, interval: 200 }).toBe(1);
  expect((await w.verdicts(theirs, busy))[0]).toBe('null null null');
});
