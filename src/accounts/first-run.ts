// Until the administrator has a password, whoever can read the server's output may choose it, once.
import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { DAY } from '../core/time.js';
import type { Database, Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import { findAccount, OPERATOR, operatorAccount } from './accounts.js';
import { hashPassword, stampOf, storedPassword, storePassword } from './passwords.js';
import { forgetFailures } from './sign-in.js';

export const FIRST_RUN_LIFETIME = DAY;

export async function isFirstRun(queries: Queries): Promise<boolean> {
  const account = await findAccount(queries, OPERATOR);
  return account === undefined || (await storedPassword(queries, account)) === undefined;
}

/** Voids the earlier links. Resolves to the secret of a new one, unless the first run is over. */
export function offerFirstRun(database: Database, now: number): Promise<string | undefined> {
  return database.transaction(async (transaction) => {
    await transaction.deleteFrom('first_run_links').execute();
    if (!(await isFirstRun(transaction))) return undefined;
    const secret = randomBytes(24).toString('base64url');
    const link = { secret_sha256: sha256(secret), expires_at: now + FIRST_RUN_LIFETIME };
    await transaction.insertInto('first_run_links').values(link).execute();
    return secret;
  });
}

/** A password that is refused leaves the link good. */
export async function completeFirstRun(
  database: Database,
  secret: string,
  password: string,
  now: number,
): Promise<{ account: number; stamp: Buffer }> {
  // Before the password is hashed, so that a stranger cannot make the server work.
  const link = await database.queries
    .selectFrom('first_run_links')
    .select('secret_sha256')
    .where('secret_sha256', '=', sha256(secret))
    .where('expires_at', '>', now)
    .executeTakeFirst();
  if (!link) throw badLink();
  const hash = await hashPassword(password);
  return database.transaction(async (transaction) => {
    const used = await transaction.deleteFrom('first_run_links').returning('secret_sha256').execute();
    const isOurs = used.some(({ secret_sha256 }) => secret_sha256.equals(link.secret_sha256));
    if (!isOurs || !(await isFirstRun(transaction))) throw badLink();
    const account = await operatorAccount(transaction, now);
    await storePassword(transaction, account, hash, now);
    await forgetFailures(transaction, OPERATOR);
    return { account, stamp: stampOf(hash) };
  });
}

const badLink = (): CertwrightError =>
  new CertwrightError(
    'bad_first_run_link',
    'this link is used, expired or incomplete; restart the server for a new one, or run `certwright accounts password`',
  );
