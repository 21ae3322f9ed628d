// A browser's sign-in. Only a hash of its secret is stored, so a copy of the database signs nobody in.
import { randomBytes } from 'node:crypto';
import { DAY, HOUR, MINUTE } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import { stampOf } from './passwords.js';

export const SESSION_IDLE_LIMIT = 12 * HOUR;
export const SESSION_LIFETIME = 7 * DAY;
export const MAX_SESSIONS = 50;

/** Use is noted no more often, so that reading a page does not write. */
const USE_PRECISION = 5 * MINUTE;

/** `stamp` is that of the password that was checked: if it was changed meanwhile, the session is void from the start. */
export async function startSession(queries: Queries, account: number, stamp: Buffer, now: number): Promise<string> {
  const recent = queries
    .selectFrom('sessions')
    .select('secret_sha256')
    .where('account', '=', account)
    .orderBy('used_at', 'desc')
    .limit(MAX_SESSIONS - 1);
  await queries
    .deleteFrom('sessions')
    .where((row) =>
      row.or([
        row('created_at', '<=', now - SESSION_LIFETIME),
        row('account', '=', account).and('secret_sha256', 'not in', recent),
      ]),
    )
    .execute();
  const secret = randomBytes(32).toString('base64url');
  await queries
    .insertInto('sessions')
    .values({ secret_sha256: sha256(secret), account, password_stamp: stamp, created_at: now, used_at: now })
    .execute();
  return secret;
}

/** The account that is signed in with this secret, if any. It counts as use. */
export async function resumeSession(queries: Queries, secret: string, now: number): Promise<number | undefined> {
  const hash = sha256(secret);
  const session = await queries
    .selectFrom('sessions')
    .leftJoin('passwords', 'passwords.account', 'sessions.account')
    .select(['sessions.account', 'password_stamp', 'used_at', 'hash'])
    .where('secret_sha256', '=', hash)
    .where('created_at', '>', now - SESSION_LIFETIME)
    .where('used_at', '>', now - SESSION_IDLE_LIMIT)
    .executeTakeFirst();
  if (!session?.password_stamp.equals(stampOf(session.hash))) return undefined;
  if (now - session.used_at >= USE_PRECISION) {
    await queries.updateTable('sessions').set({ used_at: now }).where('secret_sha256', '=', hash).execute();
  }
  return session.account;
}

export async function endSession(queries: Queries, secret: string): Promise<void> {
  await queries.deleteFrom('sessions').where('secret_sha256', '=', sha256(secret)).execute();
}
