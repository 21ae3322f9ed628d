// Cases in which a sound CRL is still no ground for `false`.
import { describe, expect, test, vi } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { element, sequence } from '../../src/pki/der-writer.js';
import { extension } from '../../src/sandbox/certificate-fields.js';
import { ENGINES } from '../support/databases.js';
import { START } from '../support/world.js';
import { listed, newCrlWorld } from './crl-world.js';

vi.mock('../../src/issuers/disclosed-crls.js', () => import('./disclosure.js'));

describe('age', () => {
  test('a 30-day CRL clears a subscriber for ten days, and a CA until its end', async (context) => {
    const w = await newCrlWorld(context);
    w.publish('a', { entries: [listed(w.leaf('a'))], nextUpdate: START + 30 * DAY });
    w.leaf('a');
    const { certificate } = w.ca.subordinate({ crlUrl: w.url('a'), name: { CN: 'sub.example.com' } });
    w.log.addCertificate({ certificate, chain: w.ca.chain } as never);
    await w.refresh();
    w.time.now += 10 * DAY;
    expect([await w.revoked(), await w.faults()]).toEqual([[true, false, false], { a: '' }]);
    w.time.now += DAY;
    expect([await w.revoked(), await w.faults()]).toEqual([[true, null, false], { a: 'too_old' }]);
  });

  test('an old CRL is reported, another is tried, and an old shard spoils its set', async (context) => {
    const w = await newCrlWorld(context);
    const old = { thisUpdate: START - 300 * DAY, nextUpdate: START + 60 * DAY };
    w.leaf('own');
    w.leaf([]);
    w.disclose(['full']);
    w.publish('full', old);
    w.publish('own');
    await w.refresh();
    expect([await w.revoked(), await w.faults()]).toEqual([[false, null], { full: 'too_old', own: '' }]);
    expect(w.messages).toEqual([expect.stringContaining('is too old')]);
    w.disclose([], ['own', 's']);
    w.publishShard('own');
    w.publishShard('s', old);
    await w.refresh();
    expect(await w.revoked()).toEqual([false, null]);
  });
});

describe('coverage', () => {
  test("a CRL with no scope at the certificate's URL may be any shard of an issuer that has them", async (context) => {
    const w = await newCrlWorld(context);
    w.disclose([], ['m1', 'm2']);
    w.publish('m2', { entries: [listed(w.leaf('2'))] });
    w.files.set('2', w.publish('m1'));
    await w.refresh();
    expect([await w.revoked(), (await w.faults())[2]]).toEqual([[null], 'shard_without_scope']);
    w.publishShard('2');
    await w.refresh();
    expect(await w.revoked()).toEqual([false]);
  });

  test('a set of one says nothing of a certificate that names another URL', async (context) => {
    const w = await newCrlWorld(context);
    w.disclose([], ['1']);
    w.publish('2', { entries: [listed(w.leaf('2'))] });
    w.publish('1');
    for (const names of ['gone', '1', []]) w.leaf(names);
    await w.refresh();
    expect(await w.revoked()).toEqual([true, null, false, false]);
  });

  test('a distribution point that cannot be fetched is not the same as none', async (context) => {
    const w = await newCrlWorld(context);
    const ldap = 'ldap://x.example/cn=CRL2';
    w.leaf(ldap);
    const byDirectoryName = sequence(element(0xa0, element(0xa0, element(0xa4, w.ca.subject))));
    w.leaf([], { extraExtensions: [extension('2.5.29.31', sequence(byDirectoryName))] });
    w.leaf([]);
    w.disclose(['1']);
    const under = async (scope?: { urls: string[] }) => {
      w.publish('1', { scope });
      await w.refresh();
      return w.revoked();
    };
    expect(await under({ urls: [w.url('1')] })).toEqual([null, null, false]);
    expect(await under({ urls: [w.url('1'), ldap] })).toEqual([false, null, false]);
    expect(await under()).toEqual([false, false, false]);
    expect(await w.faults()).toEqual({ 1: '' });
  });
});

describe.each(ENGINES)('when CCADB moves a CRL, on %s', (engine) => {
  async function moved(context) {
    const w = await newCrlWorld(context, engine);
    w.disclose(['a']);
    w.publish('a', { entries: [listed(w.leaf([]), 6)], nextUpdate: START + 2 * DAY });
    w.leaf([]);
    await w.refresh();
    w.disclose(['b']);
    return w;
  }
  const WITHDRAWN = [
    [1, 6],
    [1, null],
  ];

  test('the old one shows its revocations until a later one loads', async (context) => {
    const w = await moved(context);
    await w.refresh();
    expect([w.requests, await w.revoked()]).toEqual([['b 404'], [true, null]]);
    w.publish('b', { thisUpdate: START - 3 * DAY });
    await w.refresh();
    expect([await w.revoked(), await w.faults()]).toEqual([[true, false], { b: '' }]);
    w.publish('b');
    await w.refresh();
    expect([await w.revoked(), await w.changes(), await w.entryCount()]).toEqual([[false, false], WITHDRAWN, 0]);
  });

  test('an older one clears nothing even after the old one has gone', async (context) => {
    const w = await moved(context);
    w.publish('b', { thisUpdate: START - DAY });
    w.time.now += 3 * DAY;
    await w.refresh();
    expect([await w.revoked(), await w.changes(), await w.entryCount()]).toEqual([[null, false], [[1, 6]], 0]);
    w.publish('b');
    await w.refresh();
    expect([await w.revoked(), await w.changes()]).toEqual([[false, false], WITHDRAWN]);
  });

  test('and moves it back, it is fetched again', async (context) => {
    const w = await moved(context);
    await w.refresh();
    w.disclose(['a']);
    await w.refresh();
    expect([w.requests, await w.revoked(), await w.changes()]).toEqual([['a 200'], [true, false], [[1, 6]]]);
  });
});
