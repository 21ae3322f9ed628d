// What one CA can cost the others, in time and in space.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { scheduleJobs } from '../../src/db/jobs.js';
import { drainJobs } from '../../src/db/jobs-runner.js';
import { EntryReader } from '../../src/pki/crl/entries.js';
import { SyncBudget } from '../../src/revocation/crl-budget.js';
import { CrlJob, fetchJob } from '../../src/revocation/crl-jobs.js';
import { Spool, SpoolSpace } from '../../src/revocation/crl-spool.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { ENGINES } from '../support/databases.js';
import { newCrlWorld, REVOKED_AT } from './crl-world.js';

vi.mock('../../src/issuers/disclosed-crls.js', () => import('./disclosure.js'));

const names = (count: number) => Array.from({ length: count }, (_, i) => `s${i}`);

describe('time', () => {
  const delayed = async ({ path }) => void (path.startsWith('crl/') && (await sleep(1100)));

  test.for(['404', 'rubbish'])('a host that is slow to answer with %s is soon left alone', async (what, context) => {
    const w = await newCrlWorld(context);
    for (const name of names(32)) {
      w.leaf(name);
      if (what === 'rubbish') w.files.set(name, '<html>');
    }
    w.server.intercept = delayed;
    await w.refresh({ idleTimeoutMs: 3000 });
    expect(w.requests.length).toBeLessThanOrEqual(12);
    expect(w.messages).toContainEqual(expect.stringContaining('keep failing slowly'));
  });

  test('sync leaves a slow CA for the next run, which begins with what was left', async (context) => {
    const w = await newCrlWorld(context);
    for (const name of names(8)) {
      w.leaf(name);
      w.publishShard(name);
    }
    w.server.intercept = delayed;
    const limits = { idleTimeoutMs: 3000, syncBudgetMs: 1000 };
    await w.refresh(limits);
    expect([w.requests.length, w.messages]).toEqual([4, [expect.stringContaining('4 CRLs on slow hosts were left')]]);
    expect(new Set(Object.values(await w.faults()))).toEqual(new Set(['']));
    w.time.now += 1000;
    await w.refresh(limits);
    expect(await w.revoked()).toEqual(Array(8).fill(false));
  });

  test('a spent budget stops neither other CAs nor a prompt host of the slow one', () => {
    const budget = new SyncBudget(Number.MIN_VALUE * 2);
    budget.noteSlow('slow', 1, 1000);
    budget.notePrompt('prompt');
    const admits = (issuer: number, host: string) => budget.admits({ key: host, issuer }, host);
    expect([admits(1, 'slow'), admits(1, 'new'), admits(1, 'prompt'), admits(2, 'new')]).toEqual([
      false,
      false,
      true,
      true,
    ]);
  });

  test.for(ENGINES)('neither ports nor many names win a CA more slots, on %s', async (engine, context) => {
    const w = await newCrlWorld(context, engine);
    const jobs = (issuer: number, url: (i: number) => string) =>
      names(40).map((name, i) => fetchJob({ key: `${issuer} ${name}`, issuer, url: url(i) }, 0));
    await scheduleJobs(w.database.queries, [
      ...jobs(1, (i) => `http://one.example${i % 2 ? '.' : ''}:${8000 + i}/`),
      ...jobs(2, (i) => `http://${i}.example/`),
      fetchJob({ key: '3', issuer: 3, url: 'http://last.example/' }, 1),
    ]);
    // Nothing is fetched: each job waits until the last one has been given a slot.
    const begun: string[] = [];
    const stop = new AbortController();
    const run = async ({ key, signal }) => {
      begun.push(key[0]);
      if (key === '3') stop.abort();
      await sleep(30_000, undefined, { signal });
      return undefined;
    };
    await drainJobs({ ...w.crlContext, handlers: [{ kind: CrlJob.fetch, run }] }, stop.signal);
    expect(begun.sort().join('')).toBe('1111222222223');
  });
});

describe('space', () => {
  test('the entries of a large CRL are read only once its signature has been verified', async (context) => {
    const w = await newCrlWorld(context);
    const reading = vi.spyOn(EntryReader.prototype, 'read');
    context.onTestFinished(() => reading.mockRestore());
    const entries = Array(30_000).fill({ serial: Buffer.alloc(64, 1), revokedAt: REVOKED_AT });
    w.leaf('a');
    w.publish('a', { entries }, TestAuthority.root({ name: w.ca.subject }));
    await w.refresh();
    expect([await w.faults(), reading.mock.calls.length]).toEqual([{ a: 'bad_signature' }, 0]);
    w.publish('a', { entries });
    await w.refresh();
    expect([await w.revoked(), reading.mock.calls.length]).toEqual([[false], 1]);
  });

  test('spools are capped for each issuer and in all, until one is closed', async (context) => {
    const space = new SpoolSpace(8 * 2 ** 20);
    const fill = async (issuerId: number) => {
      const spool = new Spool(space, issuerId);
      context.onTestFinished(() => spool.close());
      await spool.fill(Readable.from([Buffer.alloc(3 * 2 ** 20)]));
      return spool;
    };
    const first = await fill(1);
    await expect(fill(1)).rejects.toThrow('too many are waiting');
    await fill(2);
    await expect(fill(3)).rejects.toThrow('too many are waiting');
    await first.close();
    expect((await fill(1)).isLarge).toBe(true);
  });
});
