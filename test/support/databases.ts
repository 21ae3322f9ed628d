import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import pg from 'pg';
import { inject, onTestFinished, type TestContext } from 'vitest';
import { MIGRATIONS } from '../../src/app/schema.js';
import type { Engine } from '../../src/db/database.js';
import { type Migration, migrate } from '../../src/db/migrate.js';
import { openPostgres } from '../../src/db/postgres.js';
import { openSqlite } from '../../src/db/sqlite.js';
import { MIGRATED } from './global-setup.js';
import { missing } from './needs.js';
import { scratchFolder } from './scratch.js';

/** Every storage test runs on both: `describe.each(ENGINES)`. */
export const ENGINES: Engine[] = ['sqlite', 'postgres'];

export async function newPostgresUrl(context: TestContext, template = 'template1') {
  const server = inject('postgresUrl') ?? missing(context, 'needs PostgreSQL: apt-get install postgresql');
  const name = `test_${randomUUID().slice(0, 8)}`;
  const client = new pg.Client(server);
  await client.connect();
  await client.query(`create database ${name} template ${template}`).finally(() => client.end());
  return server.replace(/postgres$/, name);
}

/** An empty database. Each call of the result connects to it anew, as another process would. */
export async function newDatabaseOpener(context: TestContext, engine: Engine, template?: string) {
  const location = engine === 'sqlite' ? join(scratchFolder(), 'test.db') : await newPostgresUrl(context, template);
  return () => {
    const database = engine === 'sqlite' ? openSqlite(location) : openPostgres(location);
    onTestFinished(() => database.close());
    return database;
  };
}

export async function newDatabase(context: TestContext, engine: Engine, migrations: readonly Migration[] = MIGRATIONS) {
  const template = migrations === MIGRATIONS ? MIGRATED : undefined;
  const database = (await newDatabaseOpener(context, engine, template))();
  await migrate(database, migrations);
  return database;
}

/** The flags that give a command an empty store. */
export async function newStoreFlags(context: TestContext, engine: Engine) {
  return ['--data', scratchFolder(), ...(engine === 'postgres' ? ['--database', await newPostgresUrl(context)] : [])];
}
