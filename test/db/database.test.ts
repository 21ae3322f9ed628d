import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { MIGRATIONS } from '../../src/app/schema.js';
import { type Migration, migrate } from '../../src/db/migrate.js';
import { openPostgres } from '../../src/db/postgres.js';
import { readProperty, writeProperty } from '../../src/db/properties.js';
import { openSqlite } from '../../src/db/sqlite.js';
import { ENGINES, newDatabase, newDatabaseOpener } from '../support/databases.js';
import { freePort } from '../support/postgres-server.mjs';
import { scratchFolder } from '../support/scratch.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('processes that start together migrate once', async (context) => {
    const open = await newDatabaseOpener(context, engine);
    await Promise.all([open(), open(), open()].map((database) => migrate(database, MIGRATIONS)));
    expect(await open().queries.selectFrom('migrations').selectAll().execute()).toHaveLength(MIGRATIONS.length);
  });

  test('a migration that fails leaves nothing behind', async (context) => {
    const database = (await newDatabaseOpener(context, engine))();
    const failing: Migration = { name: 'failing', up: () => Promise.reject(new Error('power cut')) };
    await expect(migrate(database, [...MIGRATIONS, failing])).rejects.toThrow('power cut');
    await migrate(database, MIGRATIONS);
    expect(await database.queries.selectFrom('issuance_counter').selectAll().execute()).toHaveLength(1);
  });

  test('a database from a newer version is refused', async (context) => {
    const database = await newDatabase(context, engine, [...MIGRATIONS, { name: 'future-1', up: async () => {} }]);
    await expect(migrate(database, MIGRATIONS)).rejects.toMatchObject({ code: 'database_too_new' });
  });

  test('reads pass an open transaction without seeing it, and writes wait their turn', async (context) => {
    const open = await newDatabaseOpener(context, engine);
    const [database, other] = [open(), open()];
    await migrate(database, []);
    await writeProperty(database.queries, 'a', 'before');
    let waiting: Promise<unknown> = Promise.resolve();
    const abandoned = database.transaction(async (transaction) => {
      await writeProperty(transaction, 'a', 'inside');
      waiting = Promise.all([writeProperty(database.queries, 'b', 'same'), writeProperty(other.queries, 'c', 'other')]);
      await new Promise((resolve) => setTimeout(resolve, 30));
      throw new Error(`outside it is ${await readProperty(database.queries, 'a')}`);
    });
    await expect(abandoned).rejects.toThrow('outside it is before');
    await waiting;
    expect(await Promise.all(['a', 'b', 'c'].map((name) => readProperty(other.queries, name)))).toEqual([
      'before',
      'same',
      'other',
    ]);
  });

  test.for([0, 1, 63, 64, 4097])('a bulk insert of %i rows keeps each value as it is', async (count, context) => {
    const database = await newDatabase(context, engine, []);
    const rows = Array.from({ length: count }, (_, i) => ({
      name: `'?$1-${String(i).padStart(4, '0')}`,
      value: `é${i}`,
    }));
    await database.transaction((queries) =>
      database.insertMany(queries, 'properties', ['name', 'value'], rows.flatMap(Object.values)),
    );
    expect(await database.queries.selectFrom('properties').selectAll().orderBy('name').execute()).toEqual(rows);
  });
});

test('a PostgreSQL connection that is ended is an outage, and the next query works', async (context) => {
  const { queries } = await newDatabase(context, 'postgres', []);
  await expect(sql`select pg_terminate_backend(pg_backend_pid())`.execute(queries)).rejects.toMatchObject({
    code: 'database_unavailable',
  });
  await expect.poll(() => readProperty(queries, 'a').then(() => 'works', String)).toBe('works');
});

test('a server that is not there is named without its password', async () => {
  const database = openPostgres(`postgres://user:hunter2@127.0.0.1:${await freePort()}/index`);
  const error = await migrate(database, []).catch((error) => error);
  expect(error).toMatchObject({
    code: 'database_unavailable',
    message: expect.stringMatching(/127\.0\.0\.1:\d+\/index/),
  });
  expect(error.message).not.toContain('hunter2');
});

test('a file that is not a database is named', async () => {
  const path = join(scratchFolder(), 'certwright.db');
  writeFileSync(path, 'not a database, but long enough to have a header. '.repeat(50));
  await expect(migrate(openSqlite(path), [])).rejects.toMatchObject({
    code: 'database_unavailable',
    message: expect.stringContaining(path),
  });
});
