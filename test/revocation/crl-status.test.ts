import { describe, expect, test, vi } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/core/time.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { HttpClient } from '../../src/net/http-client.js';
import { NULL } from '../../src/pki/der-writer.js';
import { encodePem } from '../../src/pki/pem.js';
import { listCrlStates } from '../../src/revocation/crl-states.js';
import { crlJobHandlers, planCrls } from '../../src/revocation/crl-upkeep.js';
import { textAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import type { CrlOptions } from '../../src/sandbox/crl-builder.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { ENGINES } from '../support/databases.js';
import { START } from '../support/world.js';
import { listed, NEVER, newCrlWorld, REVOKED_AT } from './crl-world.js';

vi.mock('../../src/issuers/disclosed-crls.js', () => import('./disclosure.js'));

const shardNames = (count: number) => Array.from({ length: count }, (_, i) => `s${i}`);

describe.each(ENGINES)('revocation status on %s', (engine) => {
  test('is as the API says: revoked, not revoked, and unknown if expired or malformed', async (context) => {
    const w = await newCrlWorld(context, engine);
    const revoked = [
      w.leaf('a'),
      w.leaf('a', { serial: Buffer.of(0, 0, 0x80) }),
      w.leaf('a', { serial: Buffer.of(0x80) }),
    ];
    w.leaf('a');
    const expired = w.leaf('a', { notAfter: START - 1000 });
    w.leaf([], { extraExtensions: [extension('2.5.29.31', NULL)] });
    w.leaf('a', { serial: Buffer.alloc(65, 1) });
    w.disclose(['a']);
    await w.index();
    expect(await w.revoked()).toEqual(Array(7).fill(null));
    const padded = { ...listed(revoked[1]!, 1), serial: Buffer.of(0, 0x80) };
    w.publish('a', { entries: [listed(revoked[0]!), padded, listed(revoked[2]!, 7), listed(expired)] });
    await w.refresh();
    const checkedAt = w.time.now;
    expect(await w.statuses()).toEqual([
      ...[0, 1, 7].map((reason) => ({ revocation: { time: REVOKED_AT, reason }, checkedAt })),
      { revocation: undefined, checkedAt },
      ...[undefined, undefined, undefined],
    ]);
    expect(w.messages).toEqual([]);
    expect([...(await listCrlStates(w.database, checkedAt)).values()]).toMatchObject([
      [
        {
          ...{ url: w.url('a'), role: 'full', isUsable: true, entryCount: 4, lastSuccessAt: checkedAt },
          ...{
            thisUpdate: checkedAt,
            nextUpdate: checkedAt + 7 * DAY,
            faults: [{ code: 'invalid_reason', fatal: false }],
          },
        },
      ],
    ]);
  });

  test('one bad shard makes only its own certificates unknown, and is named', async (context) => {
    const w = await newCrlWorld(context, engine);
    const bad: Record<string, Partial<CrlOptions>> = {
      stale: { nextUpdate: START },
      not_yet_valid: { thisUpdate: START + DAY },
      shard_without_scope: { scope: undefined },
      wrong_shard: { scope: { urls: [w.url('good')] }, entries: [] },
      some_reasons_only: { scope: { urls: [w.url('some_reasons_only')], onlySomeReasons: [1] } },
      unknown_critical_extension: { extensions: [extension('1.2.3', NULL, true)] },
    };
    const names = [...Object.keys(bad), 'http_status', 'malformed', 'bad_signature'];
    const good = [w.leaf('good'), w.leaf('good')];
    w.files.set('good', encodePem('X509 CRL', w.publishShard('good', { entries: [listed(good[0]!)] })));
    for (const name of names) w.publishShard(name, { entries: [listed(w.leaf(name))], ...bad[name] });
    w.files.delete('http_status');
    w.files.set('malformed', '<html>');
    const forged = { scope: { urls: [w.url('bad_signature')] }, entries: [listed(good[1]!)] };
    w.publish('bad_signature', forged, TestAuthority.root({ name: w.ca.subject }));
    w.disclose([], ['good', ...names]);
    await w.refresh();

    expect(await w.revoked()).toEqual([true, false, ...names.map(() => null)]);
    expect(await w.faults()).toEqual({ good: 'pem_encoded', ...Object.fromEntries(names.map((name) => [name, name])) });
    expect(await w.entryCount()).toBe(1);
    expect(w.requests).toHaveLength(1 + names.length);
    for (const name of names) expect(w.messages).toContainEqual(expect.stringContaining(`${w.url(name)} of C=US`));
  });

  test('a CRL that goes stale gives unknown, even while its server says that it is unchanged', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.publish('a', { entries: [listed(w.leaf('a'))], version: 1 });
    w.leaf('a');
    await w.refresh();
    w.time.now += 7 * DAY;
    await w.refresh();
    expect(w.requests).toEqual(['a 304']);
    expect(await w.statuses()).toMatchObject([{ checkedAt: w.time.now }, { checkedAt: w.time.now }]);
    w.time.now += 1;
    expect(await w.revoked()).toEqual([null, null]);
    expect(await w.faults()).toEqual({ a: 'version_1,stale' });
    await w.refresh();
    expect(await w.revoked()).toEqual([null, null]);
    expect(w.messages).toEqual([expect.stringContaining('stale')]);
  });

  test("a shard served in place of another leaves both shards' data alone", async (context) => {
    const w = await newCrlWorld(context, engine);
    const [a, b, late] = [w.leaf('a'), w.leaf('b'), w.leaf('a')];
    w.publishShard('a', { entries: [listed(a)] });
    w.publishShard('b', { entries: [listed(b)] });
    await w.refresh();
    const checkedAt = w.time.now;
    w.files.set('a', w.publishShard('b', { entries: [listed(b)], nextUpdate: START + 9 * DAY }));
    await w.refresh();
    expect(await w.faults()).toEqual({ a: 'wrong_shard', b: '' });
    expect(await w.revoked()).toEqual([true, true, false]);
    expect((await w.statuses())[2]).toMatchObject({ checkedAt });
    w.time.now += 8 * DAY;
    await w.refresh();
    expect(await w.revoked()).toEqual([null, true, null]);
    w.publishShard('a', { entries: [listed(a), listed(late)] });
    await w.refresh();
    expect(await w.revoked()).toEqual([true, true, true]);
    expect(await w.faults()).toEqual({ a: '', b: '' });
  });

  test('no older CRL, and none whose order is in doubt, takes a revocation back', async (context) => {
    const w = await newCrlWorld(context, engine);
    const leaf = w.leaf('a');
    const thisUpdate = START;
    w.publish('a', { entries: [listed(leaf, 6)], thisUpdate, number: 10 });
    await w.refresh();
    const attempts: [Partial<CrlOptions>, string][] = [
      [{ thisUpdate: START - HOUR, number: 11 }, 'went_back'],
      [{ thisUpdate, number: 9 }, 'went_back'],
      [{ thisUpdate: START - HOUR, scope: { urls: [w.url('a')] } }, 'went_back'],
      [{ thisUpdate, number: 10 }, ''],
      [{ number: 1 }, 'number_fell'],
    ];
    for (const [options, fault] of attempts) {
      w.publish('a', options);
      await w.refresh();
      expect([await w.faults(), await w.revoked()]).toEqual([{ a: fault }, [true]]);
    }
    w.publish('a', { number: 2 });
    await w.refresh();
    expect(await w.revoked()).toEqual([false]);
    expect(await w.changes()).toEqual([
      [1, 6],
      [1, null],
    ]);
  });

  test('a CRL for CAs only, or for subscribers only, says nothing of the other kind', async (context) => {
    const w = await newCrlWorld(context, engine);
    for (const name of ['ca', 'user']) {
      w.leaf(name);
      const { certificate } = w.ca.subordinate({ crlUrl: w.url(name), name: { CN: 'sub.example.com' } });
      w.log.addCertificate({ certificate, chain: w.ca.chain } as never);
    }
    w.publish('ca', { scope: { onlyCaCertificates: true } });
    w.publish('user', { scope: { onlyUserCertificates: true } });
    await w.refresh();
    expect(await w.revoked()).toEqual([null, false, false, null]);
  });

  test("CCADB's URL comes first, and the certificate's own stands in only while that fails", async (context) => {
    const w = await newCrlWorld(context, engine);
    const leaf = w.leaf(['own', 'mirror']);
    w.disclose(['full']);
    const old = w.publish('full');
    w.publish('own', { entries: [listed(leaf)] });
    await w.refresh();
    expect([w.requests, await w.revoked()]).toEqual([['full 200'], [false]]);
    w.files.delete('full');
    await w.refresh();
    expect([w.requests, await w.revoked()]).toEqual([['full 404', 'own 200'], [true]]);
    w.files.set('full', old);
    await w.refresh();
    expect(await w.revoked()).toEqual([true]);
    w.publish('full', { entries: [listed(leaf)] });
    await w.refresh();
    await w.refresh();
    expect([w.requests, await w.revoked(), await w.entryCount()]).toEqual([['full 304'], [true], 1]);
    expect(await w.changes()).toEqual([[1, 0]]);
  });

  test('a shard that CCADB calls the full CRL speaks for no other shard', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.publishShard('a');
    w.publishShard('b', { entries: [listed(w.leaf('b'))] });
    w.leaf('gone');
    w.disclose(['a']);
    await w.refresh();
    expect(await w.revoked()).toEqual([true, null]);
  });

  test('one certificate needs one shard, and one of its mirrors', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.disclose([], [...shardNames(128), 'mirror']);
    const scope = { urls: [w.url('s7'), w.url('mirror')] };
    const entries = [listed(w.leaf(['s7', 'mirror']))];
    w.files.set('mirror', w.publish('s7', { scope, entries }));
    await w.refresh();
    expect(w.requests).toEqual(['s7 200']);
    w.leaf('mirror');
    await w.refresh();
    expect([await w.revoked(), await w.entryCount(), await w.changes()]).toEqual([[true, false], 1, [[1, 0]]]);
  });

  test('a shard that CCADB lists under another URL is found by its scope', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.disclose([], shardNames(3));
    for (const name of shardNames(3)) w.publish(name, { scope: { urls: [w.url(`dead-${name}`)] } });
    w.leaf('dead-s1');
    await w.refresh();
    expect(await w.revoked()).toEqual([false]);
    expect(await w.faults()).toEqual({ 'dead-s1': 'http_status', s1: 'scope_omits_url' });
  });

  test('a certificate that names no CRL needs the whole set, or the full CRL', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.leaf('s0');
    w.disclose([], shardNames(3));
    w.publishShard('s0');
    await w.refresh();
    const bare = w.leaf([]);
    w.leaf([]);
    await w.index();
    expect(await w.revoked()).toEqual([false, null, null]);
    w.files.set('s2', w.publishShard('s1', { entries: [listed(bare)] }));
    await w.refresh();
    expect(await w.revoked()).toEqual([false, true, null]);
    w.publishShard('s2');
    await w.refresh();
    expect(await w.revoked()).toEqual([false, true, false]);

    w.disclose(['full']);
    w.publishShard('full', { entries: [listed(bare)] });
    await w.refresh();
    expect(await w.revoked()).toEqual([false, true, false]);
    expect(Object.keys(await w.faults())).toEqual(['full', 's0']);
  });

  test('fetching stops, and the rows go, once the certificates have expired', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.publish('a', { entries: [listed(w.leaf('a', { notAfter: START + DAY }))] });
    await w.refresh();
    w.time.now += 2 * DAY;
    await w.refresh();
    expect([w.requests, await w.faults(), await w.entryCount()]).toEqual([[], {}, 0]);
    expect(await w.database.queries.selectFrom('jobs').select('kind').where('kind', 'like', 'crl%').execute()).toEqual(
      [],
    );
    w.leaf('a');
    w.time.now += 30 * DAY;
    w.publish('a');
    await w.refresh();
    expect([await w.revoked(), await w.changes()]).toEqual([[null, false], []]);
  });

  test('changes are recorded once, whether the CRL or the issuance comes first', async (context) => {
    const w = await newCrlWorld(context, engine);
    const [first, second] = [w.leaf('a'), w.leaf('a')];
    const unlogged = w.issue('late.example.com', { crlUrl: w.url('a') });
    w.publish('a', { entries: [listed(first, 4), listed(unlogged, 5)] });
    await w.refresh();
    w.publish('a', { entries: [listed(first, 1), listed(unlogged, 5)] });
    await w.refresh();
    w.log.addPrecertificate(unlogged);
    await w.refresh();
    w.publish('a', { entries: [listed(unlogged, 5), listed(first, 1), listed(second, 9), listed(second, 3)] });
    await w.refresh();
    expect(await w.changes()).toEqual([
      [1, 4],
      [1, 1],
      [3, 5],
      [2, 9],
    ]);
    expect(await w.faults()).toEqual({ a: 'duplicate_serial' });
  });

  test('an issuance that arrives while its CRL is stale is recorded when that is renewed', async (context) => {
    const w = await newCrlWorld(context, engine);
    w.leaf('a');
    const late = w.issue('late.example.com', { crlUrl: w.url('a') });
    w.publish('a', { entries: [listed(late)] });
    await w.refresh();
    w.time.now += 8 * DAY;
    w.log.addPrecertificate(late);
    await w.refresh();
    expect(await w.changes()).toEqual([]);
    w.publish('a', { entries: [listed(late)] });
    await w.refresh();
    expect(await w.changes()).toEqual([[2, 0]]);
  });

  test.for(['is proven', 'gets its key'])('an issuer that %s later is then planned for', async (what, context) => {
    const w = await newCrlWorld(context, engine);
    const handlers = crlJobHandlers(w.crlContext).filter(({ every }) => !every);
    const step = async () => {
      await w.index();
      await planCrls(w.crlContext, NEVER);
      await drainJobs({ ...w.crlContext, handlers }, NEVER);
    };
    const issuance = w.issue('a.example.com', { crlUrl: w.url('a') });
    w.publish('a', { entries: [listed(issuance)] });
    if (what === 'is proven') w.log.addCertificate(issuance, { chain: [] });
    else w.log.addPrecertificate(issuance, { chain: [] });
    await step();
    expect([w.requests, await w.revoked()]).toEqual([[], [null]]);
    w.log.addPrecertificate(what === 'is proven' ? issuance : w.issue('b.example.com', { notAfter: START }));
    await step();
    expect([w.requests, (await w.revoked())[0], await w.changes()]).toEqual([['a 200'], true, [[1, 0]]]);
    expect(await w.database.queries.selectFrom('unproven_issuances').selectAll().execute()).toEqual([]);
  });
});

describe('fetching', () => {
  test('a CRL is asked for again within the hour, and a failing one sooner', async (context) => {
    const w = await newCrlWorld(context);
    w.leaf('good');
    w.leaf('missing');
    w.publish('good');
    await w.refresh();
    const handlers = crlJobHandlers(w.crlContext);
    const after = async (duration: number) => {
      w.time.now += duration;
      w.requests.length = 0;
      await drainJobs({ ...w.crlContext, handlers }, NEVER);
      return w.requests.toSorted();
    };
    expect(await after(MINUTE - 1)).toEqual([]);
    expect(await after(1)).toEqual(['missing 404']);
    expect(await after(HOUR)).toEqual(['good 304', 'missing 404']);
  });

  test('Last-Modified is used where there is no ETag, and an unasked 304 is a fault', async (context) => {
    const w = await newCrlWorld(context);
    w.leaf('a');
    w.leaf('b');
    const body = w.publish('a');
    const date = 'Tue, 15 Jan 2030 00:00:00 GMT';
    const conditions: unknown[] = [];
    w.server.intercept = ({ path, request }) => {
      if (!path.startsWith('crl/')) return undefined;
      const since = request.headers['if-modified-since'];
      if (path === 'crl/a') conditions.push(since);
      return since || path === 'crl/b'
        ? textAnswer(304, '')
        : { status: 200, headers: { 'last-modified': date }, body };
    };
    await w.refresh();
    await w.refresh();
    expect([conditions, await w.faults()]).toEqual([[undefined, date], { a: '', b: 'http_status' }]);
  });

  test('the address guard applies', async (context) => {
    const w = await newCrlWorld(context);
    w.leaf('a');
    w.publish('a');
    await w.refresh({ http: new HttpClient({ loopbackOnly: true }) });
    expect([w.requests, await w.faults()]).toEqual([[], { a: 'blocked' }]);
  });

  test.for(['hangs', 'drips', 'asks for a pause'])('a host that %s is soon left alone', async (what, context) => {
    const w = await newCrlWorld(context);
    let asked = 0;
    const bad = await LoopbackServer.start({
      intercept({ response }) {
        asked++;
        if (what === 'asks for a pause') return { ...textAnswer(429, ''), headers: { 'retry-after': '600' } };
        if (what === 'hangs') return new Promise(() => {});
        const timer = setInterval(() => response.write('-'), 20);
        return new Promise((resolve) => response.on('close', () => resolve(void clearInterval(timer))));
      },
    });
    context.onTestFinished(() => bad.close());
    for (const name of shardNames(40)) w.leaf(`http://localhost:${bad.port}/${name}`);
    w.leaf('good');
    w.publish('good');
    await w.refresh({ idleTimeoutMs: 1500, timeoutMs: 4500 });
    expect(await w.revoked()).toEqual([...Array(40).fill(null), false]);
    expect(asked).toBeLessThanOrEqual(8);
    expect(Object.values(await w.faults()).filter(Boolean)).toHaveLength(40);
    expect(w.messages.length).toBeLessThan(10);
  });

  test('one shard that hangs costs its neighbours nothing', async (context) => {
    const w = await newCrlWorld(context);
    for (const name of shardNames(12)) w.publishShard(name, { entries: [listed(w.leaf(name))] });
    w.server.intercept = ({ path }) => (path === 'crl/s0' ? new Promise(() => {}) : undefined);
    await w.refresh({ idleTimeoutMs: 2500 });
    expect(await w.revoked()).toEqual([null, ...Array(11).fill(true)]);
  });
});
