import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Queries } from '../db/database.js';
import './tables.js';

/** The account of whoever runs the command line, unless they name another. It is the administrator. */
export const OPERATOR = 'operator';

export interface Account {
  id: number;
  name: string;
  created_at: number;
}

/** The account with this name, which is made if there is none. */
export async function ensureAccount(queries: Queries, name: string, now: number): Promise<number> {
  requireAccountName(name);
  const known = await findAccount(queries, name);
  if (known !== undefined) return known;
  await queries
    .insertInto('accounts')
    .values({ name, created_at: now })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  return (await findAccount(queries, name)) as number;
}

export async function createAccount(queries: Queries, name: string, now: number): Promise<number> {
  requireAccountName(name);
  const created = await queries
    .insertInto('accounts')
    .values({ name, created_at: now })
    .onConflict((conflict) => conflict.doNothing())
    .returning('id')
    .executeTakeFirst();
  if (created) return created.id;
  const hint = `\`certwright accounts password ${name}\` sets its password`;
  throw new CertwrightError('account_exists', `there is an account ${quote(name)} already; ${hint}`);
}

function requireAccountName(name: string): void {
  if (/^[a-z0-9][a-z0-9@._-]{0,99}$/.test(name)) return;
  const rule = 'lower-case letters, digits and @._-';
  throw new CertwrightError('bad_parameter', `${quote(name)} cannot name an account; use ${rule}`, {
    field: 'account',
  });
}

export const operatorAccount = (queries: Queries, now: number): Promise<number> =>
  ensureAccount(queries, OPERATOR, now);

/** An account that must exist already, so that a mistyped name does not make a new one. The operator's always does. */
export async function accountNamed(queries: Queries, name: string, now: number): Promise<number> {
  const id = name === OPERATOR ? await operatorAccount(queries, now) : await findAccount(queries, name);
  if (id !== undefined) return id;
  throw new CertwrightError(
    'not_found',
    `there is no account ${quote(name)}; \`certwright accounts create NAME\` makes one`,
  );
}

export function listAccounts(queries: Queries): Promise<Account[]> {
  return queries.selectFrom('accounts').select(['id', 'name', 'created_at']).orderBy('id').execute();
}

/** By account, what a command needs at its end in order to act for it. */
export async function accountFlags(queries: Queries): Promise<Map<number, string>> {
  return new Map(
    (await listAccounts(queries)).map(({ id, name }) => [id, name === OPERATOR ? '' : ` --account ${name}`]),
  );
}

export const accountWithId = (queries: Queries, id: number): Promise<Account | undefined> =>
  queries.selectFrom('accounts').select(['id', 'name', 'created_at']).where('id', '=', id).executeTakeFirst();

/** For an account that is known to exist. */
export const accountName = async (queries: Queries, id: number): Promise<string> =>
  ((await accountWithId(queries, id)) as Account).name;

export async function findAccount(queries: Queries, name: string): Promise<number | undefined> {
  return (await queries.selectFrom('accounts').select('id').where('name', '=', name).executeTakeFirst())?.id;
}
