// Challenges are rows, so that any process can answer one that another has presented.
import { HOUR } from '../core/time.js';
import type { Database, Queries } from '../db/database.js';
import { isWithin } from '../pki/domain.js';
import type { Challenge } from './approval.js';
import { accountWithLabel, isProbe, probeAnswer } from './labels.js';
import './approval-tables.js';

/** Also how long a check of a delegation is relied on. */
export const CHALLENGE_LIFETIME = HOUR;
/** CAs refuse an oversized answer. */
const MAX_VALUES = 50;

export interface DnsValue {
  account: number;
  name: string;
  holder: string;
  value: string;
}

export async function addDnsValue(queries: Queries, row: DnsValue, now: number): Promise<void> {
  const expires_at = now + CHALLENGE_LIFETIME;
  await queries.deleteFrom('dns_challenges').where('expires_at', '<=', now).execute();
  await queries
    .insertInto('dns_challenges')
    .values({ ...row, expires_at })
    .onConflict((conflict) => conflict.columns(['name', 'account', 'holder', 'value']).doUpdateSet({ expires_at }))
    .execute();
}

/**
 * A query does not say which NS record led to us. So an account's value is given out only below its own host name,
 * where its CNAMEs point, or at a name that the parent zone delegates to that host.
 */
export async function servedValues(queries: Queries, name: string, domain: string, now: number): Promise<string[]> {
  const rows = await queries
    .selectFrom('dns_challenges')
    .innerJoin('approval_labels', 'approval_labels.account', 'dns_challenges.account')
    .select(['label', 'value'])
    .where('name', '=', name)
    .where('expires_at', '>', now)
    .orderBy('expires_at', 'desc')
    .execute();
  const targets = rows.length === 0 || isWithin(name, domain) ? [] : await delegationOf(queries, name);
  const mayServe = (host: string): boolean => isWithin(name, host) || targets.includes(host);
  const values = rows.filter(({ label }) => mayServe(`${label}.${domain}`)).map(({ value }) => value);
  return [...new Set(values)].slice(0, MAX_VALUES);
}

/** Sorted. */
export async function delegationOf(queries: Queries, name: string): Promise<string[]> {
  const query = queries.selectFrom('dns_delegations').select('target').where('name', '=', name).orderBy('target');
  return (await query.execute()).map(({ target }) => target);
}

/** `targets` are sorted. The values of an account that they no longer name stop being served at once. */
export async function recordDelegation(database: Database, name: string, targets: readonly string[]): Promise<void> {
  if ((await delegationOf(database.queries, name)).join() === targets.join()) return;
  await database.transaction(async (transaction) => {
    await transaction.deleteFrom('dns_delegations').where('name', '=', name).execute();
    if (targets.length === 0) return;
    await transaction
      .insertInto('dns_delegations')
      .values(targets.map((target) => ({ name, target })))
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  });
}

export async function addHttpValue(
  queries: Queries,
  account: number,
  challenge: Challenge,
  now: number,
): Promise<void> {
  const { holder, token, keyAuthorization: value } = challenge;
  const expires_at = now + CHALLENGE_LIFETIME;
  await queries.deleteFrom('http_challenges').where('expires_at', '<=', now).execute();
  await queries
    .insertInto('http_challenges')
    .values({ account, token, holder, value, expires_at })
    .onConflict((conflict) => conflict.columns(['account', 'token', 'holder']).doUpdateSet({ value, expires_at }))
    .execute();
}

/** What to send for a token that was asked for at an account's address, if anything. */
export async function httpAnswer(
  queries: Queries,
  label: string,
  token: string,
  now: number,
): Promise<string | undefined> {
  const account = /^[\w-]+$/.test(token) ? await accountWithLabel(queries, label) : undefined;
  if (account === undefined) return undefined;
  if (isProbe(token)) return probeAnswer(token, label);
  const row = await queries
    .selectFrom('http_challenges')
    .select('value')
    .where('account', '=', account)
    .where('token', '=', token)
    .where('expires_at', '>', now)
    .executeTakeFirst();
  return row?.value;
}

export async function removeChallenges(transaction: Queries, holder: string): Promise<void> {
  await transaction.deleteFrom('dns_challenges').where('holder', '=', holder).execute();
  await transaction.deleteFrom('http_challenges').where('holder', '=', holder).execute();
}
