import pg from 'pg';
import type { TestProject } from 'vitest/node';
import { MIGRATIONS } from '../../src/app/schema.js';
import { migrate } from '../../src/db/migrate.js';
import { openPostgres } from '../../src/db/postgres.js';
import { startPostgres } from './postgres-server.mjs';

declare module 'vitest' {
  interface ProvidedContext {
    postgresUrl: string | undefined;
  }
}

/** A database with the whole schema. Copying it takes a quarter of the time that migrating does. */
export const MIGRATED = 'migrated';

async function createMigrated(url: string) {
  const client = new pg.Client(url);
  await client.connect();
  await client.query(`create database ${MIGRATED}`).finally(() => client.end());
  const database = openPostgres(url.replace(/postgres$/, MIGRATED));
  await migrate(database, MIGRATIONS).finally(() => database.close());
}

export default async function setup(project: TestProject) {
  const server = await startPostgres();
  if (server) await createMigrated(server.url);
  project.provide('postgresUrl', server?.url);
  return () => server?.stop();
}
