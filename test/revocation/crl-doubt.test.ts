// Cases in which a sound CRL is still no ground for `false`.
import { describe, expect, test, vi } from 'vitest';
import { DAY } from '../../src/core/time.js';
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
