// Passwords are stored as scrypt hashes (RFC 7914) that carry their own cost, so the cost can rise later.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import type { Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import './tables.js';

export const MIN_PASSWORD_LENGTH = 12;
const MAX_PASSWORD_LENGTH = 256;

interface Cost {
  logN: number;
  r: number;
  p: number;
}

/** As hard as N=2^17 with p=1, in a quarter of the memory: 32 MiB. */
const COST: Cost = { logN: 15, r: 8, p: 3 };
const SALT_BYTES = 16;
const HASH_BYTES = 32;

function derive(password: string, salt: Buffer, { logN, r, p }: Cost): Promise<Buffer> {
  const options = { N: 2 ** logN, r, p, maxmem: 2 * 128 * r * 2 ** logN };
  // Keyboards and systems spell one accented letter in different ways.
  return new Promise((resolve, reject) =>
    scrypt(password.normalize('NFKC'), salt, HASH_BYTES, options, (error, hash) =>
      error ? reject(error) : resolve(hash),
    ),
  );
}

/** Refuses a password that is too weak, or that could not be typed. */
export async function hashPassword(password: string): Promise<string> {
  const { length } = [...password.normalize('NFKC')];
  const refuse = (rule: string): never => {
    throw new CertwrightError('bad_parameter', `a password must ${rule}`, { field: 'password' });
  };
  if (length < MIN_PASSWORD_LENGTH) refuse(`have at least ${MIN_PASSWORD_LENGTH} characters`);
  if (length > MAX_PASSWORD_LENGTH) refuse(`have at most ${MAX_PASSWORD_LENGTH} characters`);
  if (/\p{Cc}/u.test(password)) refuse('hold no tab, line break or other control character');
  const salt = randomBytes(SALT_BYTES);
  const hash = await derive(password, salt, COST);
  return ['scrypt', COST.logN, COST.r, COST.p, salt.toString('base64'), hash.toString('base64')].join('$');
}

/** With nothing stored it takes just as long, so that the time does not tell which accounts exist. */
export async function matchesPassword(password: string, stored: string | undefined): Promise<boolean> {
  if (stored === undefined) return derive(password, Buffer.alloc(SALT_BYTES), COST).then(() => false);
  const [, logN, r, p, salt = '', hash = ''] = stored.split('$');
  const cost = { logN: Number(logN), r: Number(r), p: Number(p) };
  return timingSafeEqual(await derive(password, Buffer.from(salt, 'base64'), cost), Buffer.from(hash, 'base64'));
}

/** Differs for each password that an account is given, even the same one twice, since each has its own salt. */
export const stampOf = (hash: string | null | undefined): Buffer => sha256(hash ?? '');

export async function storedPassword(queries: Queries, account: number): Promise<string | undefined> {
  return (await queries.selectFrom('passwords').select('hash').where('account', '=', account).executeTakeFirst())?.hash;
}

/** `hash` comes from `hashPassword`. The account's sessions end. */
export async function storePassword(queries: Queries, account: number, hash: string, now: number): Promise<void> {
  await queries
    .insertInto('passwords')
    .values({ account, hash, set_at: now })
    .onConflict((conflict) => conflict.column('account').doUpdateSet({ hash, set_at: now }))
    .execute();
  await endSessionsOf(queries, account);
}

export async function removePassword(queries: Queries, account: number): Promise<void> {
  await queries.deleteFrom('passwords').where('account', '=', account).execute();
  await endSessionsOf(queries, account);
}

async function endSessionsOf(queries: Queries, account: number): Promise<void> {
  await queries.deleteFrom('sessions').where('account', '=', account).execute();
}

/** When each account that has a password was given it. */
export async function passwordTimes(queries: Queries): Promise<Map<number, number>> {
  const rows = await queries.selectFrom('passwords').select(['account', 'set_at']).execute();
  return new Map(rows.map(({ account, set_at }) => [account, set_at]));
}
