import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import type { Database, Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import type { KeyScope } from './tables.js';

const MAX_NAME_LENGTH = 100;

export interface ApiKey {
  id: number;
  account: number;
  name: string;
  scope: KeyScope;
  created_at: number;
  revoked_at: number | null;
}

const COLUMNS = ['id', 'account', 'name', 'scope', 'created_at', 'revoked_at'] as const;

/** The secret is returned once and never stored. It has 192 random bits, so a fast hash is enough to protect it. */
export async function createApiKey(
  database: Database,
  account: number,
  name: string,
  now: number,
  scope: KeyScope = 'write',
): Promise<ApiKey & { secret: string }> {
  if (name.length > MAX_NAME_LENGTH || /\p{Cc}/u.test(name)) {
    const message = `a key's name is one line of at most ${MAX_NAME_LENGTH} characters`;
    throw new CertwrightError('bad_parameter', message, { field: 'name' });
  }
  // SSLMate's clients expect the account's number, an underscore, and no further punctuation.
  const secret = `${account}_${randomBytes(24).toString('hex')}`;
  const key = await database.queries
    .insertInto('api_keys')
    .values({ account, name, scope, secret_sha256: sha256(secret), created_at: now })
    .returning(COLUMNS)
    .executeTakeFirstOrThrow();
  return { ...key, secret };
}

export const looksLikeApiKey = (text: string): boolean => /^\d+_[0-9a-f]{48}$/.test(text);

/** Those of one account, or of all. */
export function listApiKeys(queries: Queries, account?: number): Promise<ApiKey[]> {
  const all = queries.selectFrom('api_keys').select(COLUMNS).orderBy('id');
  return (account === undefined ? all : all.where('account', '=', account)).execute();
}

export async function revokeKeysOf(queries: Queries, account: number, now: number): Promise<void> {
  const working = queries.updateTable('api_keys').where('account', '=', account).where('revoked_at', 'is', null);
  await working.set({ revoked_at: now }).execute();
}

/** With `account`, another account's key is not found. */
export async function revokeApiKey(queries: Queries, id: number, now: number, account?: number): Promise<ApiKey> {
  const key = await queries
    .updateTable('api_keys')
    .set((row) => ({ revoked_at: row.fn.coalesce('revoked_at', row.val(now)) }))
    .where('id', '=', id)
    .$if(account !== undefined, (query) => query.where('account', '=', account as number))
    .returning(COLUMNS)
    .executeTakeFirst();
  if (!key) throw new CertwrightError('not_found', `there is no API key with the id ${id}`);
  return key;
}

export async function authenticate(queries: Queries, secret: string): Promise<ApiKey> {
  const key = await queries
    .selectFrom('api_keys')
    .select(COLUMNS)
    .where('secret_sha256', '=', sha256(secret))
    .executeTakeFirst();
  if (!key) throw new CertwrightError('bad_api_key', 'this API key is not known here');
  if (key.revoked_at !== null) throw new CertwrightError('bad_api_key', 'this API key has been revoked');
  return key;
}
