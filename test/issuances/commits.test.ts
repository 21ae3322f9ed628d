import { sql } from 'kysely';
import { describe, expect, test, vi } from 'vitest';
import { MIGRATIONS } from '../../src/app/schema.js';
import { CertwrightError } from '../../src/core/errors.js';
import { migrate } from '../../src/db/migrate.js';
import { issuancesAfter } from '../../src/issuances/feed.js';
import { searchIssuances } from '../../src/issuances/search.js';
import { listLogs } from '../../src/logs/log-status.js';
import { ENGINES, newDatabaseOpener } from '../support/databases.js';
import { newWorld, numbered, PATIENTLY } from '../support/world.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('a client that pages while three writers commit misses nothing and sees nothing twice', async (context) => {
    const world = await newWorld(context);
    const open = await newDatabaseOpener(context, engine);
    const reader = open();
    await migrate(reader, MIGRATIONS);
    const logs = [world.addLog('static'), world.addLog('rfc6962'), world.addLog('static')];
    // Two of the writers follow the same log, and so race for its position too.
    const stops = [[0], [1, 2], [2]].map((own) =>
      world.follow({ database: open(), poll: 5, onlyLog: own.map((i) => logs[i]!.name) }),
    );
    const names = numbered(240);
    const seen: { id: number; dnsNames: string[] }[] = [];
    const query = { domain: 'example.com', includeSubdomains: true, matchWildcards: false, includeExpired: false };
    const poll = async () => seen.push(...(await searchIssuances(reader, query, seen.at(-1)?.id ?? 0, world.clock())));
    for (const [i, name] of names.entries()) {
      const issuance = world.issue(name);
      for (const log of i % 4 === 3 ? logs : [logs[i % 4]!]) log.addPrecertificate(issuance);
      await poll();
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    await expect.poll(poll, PATIENTLY).toBe(names.length);
    await Promise.all(stops.map((stop) => stop()));
    expect(seen.flatMap(({ dnsNames }) => dnsNames).sort()).toEqual(names.toSorted());
    expect(await issuancesAfter(reader.queries, 0, 1000)).toHaveLength(names.length);
  });

  test('a position does not move when its issuances cannot be stored', async (context) => {
    const world = await newWorld(context, engine);
    const logs = [world.addLog('static'), world.addLog('rfc6962')];
    for (const name of numbered(10)) {
      const issuance = world.issue(name);
      for (const log of logs) log.addPrecertificate(issuance);
    }
    await sql`alter table issuance_names rename to away`.execute(world.database.queries);
    await expect(world.sync()).rejects.toThrow(/issuance_names/);
    expect(await world.stored()).toEqual([]);
    expect((await listLogs(world.database.queries)).filter(({ position }) => position)).toEqual([]);
    await sql`alter table away rename to issuance_names`.execute(world.database.queries);
    await world.sync();
    expect(await world.names()).toEqual(numbered(10));
  });

  test.for(['before', 'after'])(
    'following resumes whole when the database fails just %s a commit',
    async (when, context) => {
      const world = await newWorld(context, engine);
      const log = world.addLog('static');
      world.follow();
      await expect.poll(() => world.statusOf(log), PATIENTLY).toMatchObject({ position: 0 });
      const { database } = world;
      const { insertMany, transaction } = {
        insertMany: database.insertMany.bind(database),
        transaction: database.transaction.bind(database),
      };
      const failure = new CertwrightError('database_unavailable', 'the disk is full');
      let state = 'armed';
      let writer: unknown;
      vi.spyOn(database, 'insertMany').mockImplementation(async (queries, table, ...rest) => {
        if (table === 'issuance_names' && state === 'armed') {
          state = 'fired';
          writer = queries;
          if (when === 'before') throw failure;
        }
        return insertMany(queries, table, ...rest);
      });
      vi.spyOn(database, 'transaction').mockImplementation(async (work) => {
        const [result, queries] = await transaction(async (queries) => [await work(queries), queries]);
        if (queries === writer) throw failure;
        return result;
      });
      world.fill(log, numbered(5));
      await expect.poll(() => world.messages.join(), PATIENTLY).toContain('the disk is full; work is paused');
      world.fill(log, ['later.example']);
      await expect.poll(world.names, PATIENTLY).toEqual([...numbered(5), 'later.example']);
    },
  );
});
