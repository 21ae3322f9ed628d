import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import type { KyselyPlugin } from 'kysely';
import { describe, expect, test, vi } from 'vitest';
import { MINUTE } from '../../src/core/time.js';
import { Database, type Queries } from '../../src/db/database.js';
import { issuancesAfter } from '../../src/issuances/feed.js';
import { EntryCollector } from '../../src/pki/crl/sorted-entries.js';
import { chooseSources, MAX_UNDISCLOSED_URLS } from '../../src/revocation/crl-choice.js';
import { Disclosure } from '../../src/revocation/crl-coverage.js';
import { writeEntries } from '../../src/revocation/crl-entry-store.js';
import { revocationStatuses } from '../../src/revocation/crl-status.js';
import { planCrls, syncCrls } from '../../src/revocation/crl-upkeep.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { listed, NEVER, newCrlWorld, REVOKED_AT } from './crl-world.js';

vi.mock('../../src/issuers/disclosed-crls.js', () => import('./disclosure.js'));

const filler = (count: number, bytes = 16) =>
  Array.from({ length: count }, () => ({ serial: randomBytes(bytes).fill(1, 0, 1), revokedAt: REVOKED_AT }));

/** The same database, calling `after` each time a transaction has committed. */
function pausing(database: Database, after: () => Promise<void>) {
  const paused = new Database(database.queries, database.engine);
  paused.transaction = async <T>(work: (transaction: Queries) => Promise<T>) => {
    const result = await database.transaction(work);
    await after();
    return result;
  };
  return paused;
}

/** The same database, calling `after` with the kind of each query that has run. */
function watching(database: Database, after: (kind: string) => unknown) {
  const kinds = new WeakMap<object, string>();
  const plugin: KyselyPlugin = {
    transformQuery({ queryId, node }) {
      kinds.set(queryId, node.kind);
      return node;
    },
    async transformResult({ queryId, result }) {
      await after(kinds.get(queryId) ?? 'raw');
      return result;
    },
  };
  return new Database(database.queries.withPlugin(plugin), database.engine);
}

describe.each(ENGINES)('loading CRLs on %s', (engine) => {
  test('the rows come to equal the CRL, and only differences are written', async (context) => {
    const database = await newDatabase(context, engine);
    const anyCrl = fc.dictionary(
      fc.constantFrom('', '00', '01', '0100', '0101', '7f', 'ff', 'ff00'),
      fc.record({ revokedAt: fc.nat(1), reason: fc.nat(1) }),
    );
    const stored: Record<string, Record<string, object>> = { AAAA: {}, AAAB: {} };
    await fc.assert(
      fc.asyncProperty(fc.constantFrom('AAAA', 'AAAB'), anyCrl, async (listId, crl) => {
        const collector = new EntryCollector();
        for (const [hex, entry] of Object.entries(crl)) collector.add({ serial: Buffer.from(hex, 'hex'), ...entry });
        const write = { listId, entries: collector.sorted(), mayRemove: true, guard: async () => {} };
        const { serials } = await writeEntries(database, write);
        const before = stored[listId]!;
        stored[listId] = crl;
        const all = Object.keys({ ...before, ...crl });
        expect(serials).toEqual(all.filter((hex) => JSON.stringify(before[hex]) !== JSON.stringify(crl[hex])).sort());
        const rows = await database.queries.selectFrom('crl_entries').selectAll().execute();
        expect(
          Object.fromEntries(rows.map(({ key, revoked_at, reason }) => [key, { revokedAt: revoked_at, reason }])),
        ).toEqual(
          Object.fromEntries(
            Object.entries(stored).flatMap(([id, entries]) =>
              Object.entries(entries).map(([hex, entry]) => [id + hex, entry]),
            ),
          ),
        );
      }),
      { numRuns: 100 },
    );
  });

  test('a reader between any two commits sees no wrong answer', async (context) => {
    const w = await newCrlWorld(context, engine);
    const [first, second] = [0x7e, 0x7f].map((byte) => w.leaf('a', { serial: Buffer.of(byte) }));
    const seen = new Set<string>();
    let commits = 0;
    const database = pausing(w.database, async () => {
      commits++;
      const statuses = await w.statuses();
      seen.add(statuses.map((status) => status && `${!!status.revocation}@${status.checkedAt === w.time.now}`).join());
    });
    // Large enough to be spooled to a file.
    w.publish('a', { entries: [...filler(30_000, 60), listed(first!)] });
    await w.refresh({ database });
    expect([...seen]).toEqual([',', 'true@true,false@true']);
    expect(commits).toBeGreaterThan(10);
    seen.clear();
    w.publish('a', { entries: [...filler(5000), listed(first!), listed(second!)] });
    await w.refresh({ database });
    expect([...seen]).toEqual(['true@false,false@false', 'true@false,true@false', 'true@true,true@true']);
    expect(await w.entryCount()).toBe(5002);
  });

  test('a load that stops after any commit is completed by the next, with each change recorded once', async (context) => {
    const w = await newCrlWorld(context, engine);
    const leaves = [0x01, 0x7f].map((byte) => w.leaf('a', { serial: Buffer.of(byte) }));
    const padding = filler(4200);
    let previous = w.publish('a', { entries: [listed(leaves[0]!, 6)] });
    await w.refresh();
    const expected = [[1, 6]] as unknown[];
    for (let stopAfter = 1, wasCut = true; wasCut; stopAfter++) {
      // The hold moves from one certificate to the other each round.
      const held = stopAfter % 2;
      const next = w.publish('a', { entries: [listed(leaves[held]!, 6), ...(held ? padding : [])] });
      const stopping = new AbortController();
      let commits = 0;
      const database = pausing(w.database, async () => {
        if (w.requests.length > 0 && ++commits === stopAfter) stopping.abort();
        if (stopping.signal.aborted) throw new Error('crash');
      });
      w.requests.length = 0;
      await syncCrls({ ...w.crlContext, database }, stopping.signal);
      wasCut = stopping.signal.aborted;
      const status = (await w.statuses())[held];
      if (!status?.revocation) expect(status?.checkedAt).toBeLessThanOrEqual(w.time.now - MINUTE);

      w.files.set('a', previous);
      await w.refresh();
      expect(await w.faults()).toEqual({ a: 'went_back' });
      w.files.set('a', next);
      previous = next;
      await w.refresh();
      expect(await w.revoked()).toEqual([held === 0, held === 1]);
      const pair = [
        [1 + held, 6],
        [2 - held, null],
      ];
      expected.push(...pair);
      expect((await w.changes()).slice(-2)).toEqual(expect.arrayContaining(pair));
      expect(await w.changes()).toHaveLength(expected.length);
    }
    expect(expected.length).toBeGreaterThan(10);
  });

  test('a list that is dropped in the middle of a read gives no false', async (context) => {
    const w = await newCrlWorld(context, engine);
    const entries = [listed(w.leaf('a'))];
    w.publish('a', { entries });
    await w.refresh();
    const issuances = await issuancesAfter(w.database.queries, 0, 10);
    let queries = 0;
    const reader = watching(w.database, async () => {
      if (++queries !== 2) return;
      w.publishShard('a', { entries });
      await w.refresh();
    });
    expect(await revocationStatuses(reader, issuances, w.clock())).toEqual([undefined]);
    expect([await w.revoked(), await w.entryCount()]).toEqual([[true], 1]);
  });

  test('a page takes four queries, and planning with nothing new writes nothing', async (context) => {
    const w = await newCrlWorld(context, engine);
    for (let i = 0; i < 30; i++) w.publishShard(`s${i}`, { entries: [listed(w.leaf(`s${i}`))] });
    await w.refresh();
    const kinds: string[] = [];
    const database = watching(w.database, (kind) => kinds.push(kind));
    const statuses = await revocationStatuses(database, await issuancesAfter(w.database.queries, 0, 100), w.clock());
    expect(statuses.filter((status) => status?.revocation)).toHaveLength(30);
    expect(kinds).toHaveLength(4);
    await planCrls({ ...w.crlContext, database }, NEVER);
    expect(kinds).toEqual(Array(8).fill('SelectQueryNode'));
  });

  test('two machines that refresh at once agree', async (context) => {
    const w = await newCrlWorld(context, engine);
    const names = ['a', 'b', 'c', 'd'];
    const entries = names.map((name) => listed(w.leaf(name)));
    const der = w.publish('a', { scope: { urls: names.map(w.url) }, entries: [...entries, ...filler(5000)] });
    for (const name of names) w.files.set(name, der);
    await w.index();
    await Promise.all([1, 2].map(() => syncCrls(w.crlContext, NEVER)));
    await w.refresh();
    expect([await w.revoked(), await w.entryCount()]).toEqual([[true, true, true, true], 5004]);
    expect([(await w.changes()).length, w.messages]).toEqual([4, []]);
  });
});

test('an issuer cannot make us fetch without bound, nor push out what is in use', () => {
  const demands = Array.from({ length: 3000 }, (_, i) => [`http://crl.example/${i}`]);
  const known = new Map([['http://crl.example/2999', { isFailing: false, held: undefined }]]);
  const { sources, isCapped } = chooseSources(demands, new Disclosure(), known);
  expect([sources.size, isCapped, sources.has('http://crl.example/2999')]).toEqual([MAX_UNDISCLOSED_URLS, true, true]);
  const disclosed = new Disclosure({ full: [], partitioned: demands.flat() });
  expect(chooseSources(demands, disclosed, known).sources.size).toBe(3000);
});
