import { sql } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import type { ColumnTypes, Database, Queries } from './database.js';

/** One step of the schema. Once released, a migration never changes. */
export interface Migration {
  name: string;
  up(transaction: Queries, types: ColumnTypes): Promise<void>;
}

const MIGRATION_LOCK = 0x63657274;

/** Applies what is missing in one transaction, so that neither a crash nor a second process sees half a schema. */
export async function migrate(database: Database, migrations: readonly Migration[]): Promise<void> {
  if ((await isSetUp(database)) && (await missingMigrations(database.queries, migrations)).length === 0) return;
  await database.transaction(async (transaction) => {
    if (database.engine === 'postgres') await sql`select pg_advisory_xact_lock(${MIGRATION_LOCK})`.execute(transaction);
    await sql`create table if not exists migrations (name text primary key)`.execute(transaction);
    await sql`create table if not exists properties (name text primary key, value text not null)`.execute(transaction);
    for (const migration of await missingMigrations(transaction, migrations)) {
      await migration.up(transaction, database.types);
      await transaction.insertInto('migrations').values({ name: migration.name }).execute();
    }
  });
}

async function isSetUp(database: Database): Promise<boolean> {
  const table =
    database.engine === 'sqlite'
      ? sql`select 1 from sqlite_master where name = 'migrations'`
      : sql`select 1 from pg_tables where tablename = 'migrations' and schemaname = current_schema()`;
  return (await table.execute(database.queries)).rows.length > 0;
}

async function missingMigrations(queries: Queries, known: readonly Migration[]): Promise<Migration[]> {
  const applied = (await queries.selectFrom('migrations').select('name').execute()).map(({ name }) => name);
  const unknown = applied.find((name) => !known.some((migration) => migration.name === name));
  if (unknown !== undefined) {
    throw new CertwrightError(
      'database_too_new',
      `this database was written by a newer Certwright, or by another program (it has the migration "${unknown}")`,
    );
  }
  return known.filter(({ name }) => !applied.includes(name));
}
