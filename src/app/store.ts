// Opens the database that the settings name.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Database } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { MIGRATIONS } from './schema.js';
import type { Settings } from './settings.js';

export type StoreSettings = Pick<Settings, 'data' | 'database' | 'sandbox'>;

export const stateFolder = ({ data, sandbox }: StoreSettings): string => (sandbox ? join(data, 'sandbox') : data);
const sqlitePath = (settings: StoreSettings): string => join(stateFolder(settings), 'certwright.db');

export const storeExists = (settings: StoreSettings): boolean =>
  settings.database !== undefined || existsSync(sqlitePath(settings));

/** Creates the store if need be, and brings its schema up to date. */
export async function openStore(settings: StoreSettings): Promise<Database> {
  const database = await connect(settings);
  try {
    await migrate(database, MIGRATIONS);
    await requirePurpose(database, settings.sandbox ? 'sandbox' : 'real');
    return database;
  } catch (error) {
    await database.close().catch(() => {});
    throw error;
  }
}

/** For commands that only read, where a mistyped folder must not pass for an empty index. */
export async function openExistingStore(settings: StoreSettings): Promise<Database> {
  if (storeExists(settings)) return openStore(settings);
  const hint = storeExists({ ...settings, sandbox: true })
    ? 'add --sandbox to read the sandbox'
    : 'run `certwright serve` or `certwright sync` first, or point --data at it';
  throw new CertwrightError('no_database', `there is no index in ${stateFolder(settings)}; ${hint}`);
}

export async function withStore<T>(opening: Promise<Database>, work: (database: Database) => Promise<T>): Promise<T> {
  const database = await opening;
  return work(database).finally(() => database.close());
}

async function connect(settings: StoreSettings): Promise<Database> {
  // Each driver takes a noticeable time to load, so only the one in use is imported.
  if (settings.database) return (await import('../db/postgres.js')).openPostgres(settings.database);
  try {
    mkdirSync(stateFolder(settings), { recursive: true, mode: 0o700 });
  } catch (cause) {
    throw new CertwrightError('database_unavailable', `cannot create the data folder: ${messageOf(cause)}`, { cause });
  }
  return (await import('../db/sqlite.js')).openSqlite(sqlitePath(settings));
}

async function requirePurpose(database: Database, purpose: 'sandbox' | 'real'): Promise<void> {
  const stored = await readProperty(database.queries, 'purpose');
  if (stored === undefined) return writeProperty(database.queries, 'purpose', purpose);
  if (stored === purpose) return;
  throw new CertwrightError(
    'wrong_database',
    stored === 'sandbox'
      ? 'this database holds a sandbox; add --sandbox, or use another database for real data'
      : 'this database holds real data, which the sandbox must not mix with; give it a database of its own',
  );
}
