import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/core/time.js';
import type { Database } from '../../src/db/database.js';
import { coverageOf } from '../../src/issuances/coverage.js';
import { sweepExpired } from '../../src/issuances/expiry.js';
import { termsOf } from '../../src/issuances/name-terms.js';
import { type DomainQuery, searchIssuances } from '../../src/issuances/search.js';
import { removeWatch } from '../../src/watch/watch-store.js';
import { ENGINES } from '../support/databases.js';
import { newWorld, PATIENTLY, START } from '../support/world.js';

async function pages(database: Database, query: DomainQuery, now: number) {
  const found: number[][] = [];
  for (let page = await searchIssuances(database, query, 0, now); page.length > 0; ) {
    found.push(page.map(({ id }) => id));
    page = await searchIssuances(database, query, page.at(-1)!.id, now);
  }
  return found;
}

describe.each(ENGINES)('on %s', (engine) => {
  test('every search equals a naive one, in full pages, before and after a sweep', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('static');
    const label = fc.constantFrom('a', 'b', 'a-b', 'ab');
    const domain = fc.array(label, { minLength: 1, maxLength: 3 }).map((labels) => `${labels.join('.')}.test`);
    const name = fc.oneof(
      domain,
      domain.map((text) => `*.${text}`),
    );
    const all = fc.sample(
      fc.record({ names: fc.array(name, { minLength: 1, maxLength: 3 }), days: fc.constantFrom(-1, 1, 9) }),
      900,
    );
    for (const { names, days } of all) log.addPrecertificate(world.issue(names, { notAfter: START + days * DAY }));
    await world.sync({ keepExpired: true });

    const now = START + 2 * DAY;
    const query = fc.record({
      domain: name,
      includeSubdomains: fc.boolean(),
      matchWildcards: fc.boolean(),
      includeExpired: fc.boolean(),
    });
    let longest = 0;
    const agrees = fc.asyncProperty(query, async (query) => {
      const matches = (name: string) =>
        name === query.domain ||
        (query.includeSubdomains && name.endsWith(`.${query.domain}`)) ||
        (query.matchWildcards && name === query.domain.replace(/^[^.]+/, '*'));
      const expected = all.flatMap(({ names, days }, i) =>
        names.some(matches) && (query.includeExpired || days > 2) ? [i + 1] : [],
      );
      const found = await pages(world.database, query, now);
      expect(found.flat()).toEqual(expected);
      expect(found.slice(0, -1).filter((page) => page.length !== 100)).toEqual([]);
      longest = Math.max(longest, found.length);
    });
    await fc.assert(agrees, { numRuns: 80 });
    expect(await sweepExpired(world.database, now, true)).toBe(all.filter(({ days }) => days === 1).length);
    await fc.assert(agrees, { numRuns: 80 });
    expect(longest).toBeGreaterThan(2);
  });

  test('coverage begins when a domain is first watched, and ends with a gap', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('static');
    const coverage = (domain: string) => coverageOf(world.database, domain, world.clock());
    const step = async (watch: string[], removed: number[] = []) => {
      world.fill(log, ['x.example']);
      world.time.now += HOUR;
      for (const id of removed) await removeWatch(world.database, 1, id);
      return world.sync({ watch });
    };
    await step(['shop.a.example']);
    expect(await coverage('www.shop.a.example')).toEqual({ status: 'complete', since: 'start', logs: 1, behind: 0 });
    expect(await coverageOf(world.database, 'shop.a.example', world.clock(), true)).toMatchObject({
      status: 'partial',
    });
    expect(await coverage('a.example')).toMatchObject({ status: 'none', since: undefined });

    await step(['a.example', 'b.example'], [1]);
    expect(await coverage('shop.a.example')).toMatchObject({ status: 'complete' });
    expect(await coverage('a.example')).toMatchObject({ status: 'partial', since: START + 2 * HOUR });
    await step(['www.b.example'], [2, 3]);
    expect(await coverage('www.b.example')).toMatchObject({ since: START + 2 * HOUR });
    expect(await coverage('shop.a.example')).toMatchObject({ status: 'none' });
    await step(['shop.a.example']);
    expect(await coverage('shop.a.example')).toMatchObject({ status: 'partial', since: START + 4 * HOUR });
  });

  test('a server does not skip what another process has claimed to cover', async (context) => {
    const world = await newWorld(context, engine);
    const log = world.addLog('static');
    world.follow({ watch: ['a.example'] });
    await expect.poll(() => world.statusOf(log), PATIENTLY).toMatchObject({ position: 0 });
    await world.sync({ watch: ['b.example'], all: true });
    world.fill(log, ['c.example', 'b.example']);
    await expect.poll(world.names, PATIENTLY).toEqual(['b.example']);
    expect(await coverageOf(world.database, 'c.example', world.clock())).toMatchObject({ status: 'none' });
  });

  test('whatever a watch keeps, a search with wildcards finds', async (context) => {
    const world = await newWorld(context, engine);
    const odd = [
      'w*.example.com',
      '?.example.com',
      '\x01.example.com',
      'www.*.com',
      'www.exam\x01ple.com',
      'a.www.?.?',
    ];
    world.fill(world.addLog('static'), ['x*.example.com', 'ftp.*.com', '?.?.other.com', ...odd]);
    await world.sync();
    const query = { domain: 'www.example.com', includeSubdomains: true, matchWildcards: true, includeExpired: false };
    expect(await pages(world.database, query, START)).toEqual([[4, 5, 6, 7, 8, 9]]);
    expect(await pages(world.database, { ...query, includeSubdomains: false }, START)).toEqual([[4, 5, 6, 7, 8]]);
    expect(await pages(world.database, { ...query, matchWildcards: false }, START)).toEqual([]);
  });

  test('coverage is partial for a log that was begun at its end, or is behind', async (context) => {
    const world = await newWorld(context, engine);
    world.fill(world.addLog('static'), ['a.example']);
    await world.sync();
    world.time.now += 2 * HOUR;
    expect(await coverageOf(world.database, 'a.example', world.clock())).toEqual({
      status: 'partial',
      since: 'start',
      logs: 1,
      behind: 1,
    });
    world.fill(world.addLog('rfc6962'), ['a.example']);
    await world.sync({ from: 'end' });
    expect(await coverageOf(world.database, 'a.example', world.clock())).toEqual({
      status: 'partial',
      since: world.clock(),
      logs: 2,
      behind: 0,
    });
  });
});

test('a name of any length is filed under the domains that can be searched, and no others', () => {
  const terms = [...termsOf([`${'a.'.repeat(100_000)}example.com`])];
  expect(terms.slice(0, 2)).toEqual(['com.example.', 'com.example.a.']);
  expect(terms.length).toBeLessThan(128);
  expect([...termsOf(['localhost', '', '.example.com'])]).toEqual(['com.example.']);
});
