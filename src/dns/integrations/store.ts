// Each account's integrations, as they are stored.
import { randomBytes } from 'node:crypto';
import type { Selectable } from 'kysely';
import { deleteSecret, type SecretStore, type SecretUse } from '../../accounts/secrets.js';
import { CertwrightError } from '../../core/errors.js';
import type { Database, Queries, Tables } from '../../db/database.js';
import { lockAccounts } from '../../notify/locks.js';
import type { FieldValues } from '../provider.js';
import './tables.js';

export const MAX_INTEGRATIONS = 20;

export type Integration = Selectable<Tables['dns_integrations']>;

/** What is stored encrypted. */
export interface Credentials {
  values: FieldValues;
  /** For an OAuth token that expires. */
  refresh?: { token: string; at: number };
}

export interface NewIntegration {
  provider: string;
  fields: FieldValues;
  credentials: Credentials;
  byOAuth: boolean;
  zones: string[];
}

const secretUse = (account: number): SecretUse => ({ account, purpose: 'dns integration' });

export async function requireRoom(queries: Queries, account: number): Promise<void> {
  if ((await listIntegrations(queries, account)).length < MAX_INTEGRATIONS) return;
  const message = `an account may have ${MAX_INTEGRATIONS} DNS integrations; remove one first`;
  throw new CertwrightError('too_many_integrations', message);
}

export function insertIntegration(
  database: Database,
  secrets: SecretStore,
  account: number,
  { provider, fields, credentials, byOAuth, zones }: NewIntegration,
  now: number,
): Promise<Integration> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    await requireRoom(transaction, account);
    return transaction
      .insertInto('dns_integrations')
      .values({
        account,
        provider,
        fields: JSON.stringify(fields),
        secret: await secrets.put(transaction, secretUse(account), JSON.stringify(credentials)),
        by_oauth: Number(byOAuth),
        zones: JSON.stringify(zones),
        created_at: now,
        last_worked_at: now,
      })
      .returningAll()
      .executeTakeFirstOrThrow();
  });
}

export function listIntegrations(queries: Queries, account: number): Promise<Integration[]> {
  const all = queries.selectFrom('dns_integrations').selectAll().where('account', '=', account);
  return all.where('removed_at', 'is', null).orderBy('id').execute();
}

export async function findIntegration(queries: Queries, account: number, id: number): Promise<Integration> {
  const found = (await listIntegrations(queries, account)).find((candidate) => candidate.id === id);
  if (!found) throw new CertwrightError('not_found', `there is no DNS integration with the id ${id}`);
  return found;
}

/** Even one that has been removed. */
export function integrationWithId(queries: Queries, id: number): Promise<Integration> {
  return queries.selectFrom('dns_integrations').selectAll().where('id', '=', id).executeTakeFirstOrThrow();
}

export async function readCredentials(queries: Queries, secrets: SecretStore, id: number): Promise<Credentials> {
  for (;;) {
    const { account, secret } = await integrationWithId(queries, id);
    if (secret === null) throw new CertwrightError('not_found', 'it has been removed');
    try {
      return JSON.parse(await secrets.get(queries, secretUse(account), secret));
    } catch (error) {
      // A refresh may have replaced the secret between the two reads.
      if ((await integrationWithId(queries, id)).secret === secret) throw error;
    }
  }
}

export function replaceCredentials(
  database: Database,
  secrets: SecretStore,
  { id, account }: Integration,
  credentials: Credentials,
): Promise<void> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    const old = (await integrationWithId(transaction, id)).secret;
    if (old === null) return;
    const secret = await secrets.put(transaction, secretUse(account), JSON.stringify(credentials));
    await transaction.updateTable('dns_integrations').set({ secret }).where('id', '=', id).execute();
    await deleteSecret(transaction, old);
  });
}

/** Deletes the credentials of a removed integration, unless cleanup still needs them. Lock the account first. */
export async function dropSpentCredentials(transaction: Queries, id: number): Promise<void> {
  const { removed_at, secret } = await integrationWithId(transaction, id);
  if (removed_at === null || secret === null) return;
  const left = transaction.selectFrom('dns_published').select('id').where('integration', '=', id);
  if (await left.where('gone_at', 'is', null).limit(1).executeTakeFirst()) return;
  await transaction.updateTable('dns_integrations').set({ secret: null }).where('id', '=', id).execute();
  await deleteSecret(transaction, secret);
}

export async function noteSuccess(queries: Queries, id: number, now: number, zones?: string[]): Promise<void> {
  const changes = { last_error: null, last_worked_at: now, zones: zones && JSON.stringify(zones) };
  await queries.updateTable('dns_integrations').set(changes).where('id', '=', id).execute();
}

export async function noteFailure(queries: Queries, id: number, message: string): Promise<void> {
  await queries.updateTable('dns_integrations').set({ last_error: message }).where('id', '=', id).execute();
}

/** Random, so that another server which shares the operator's cloud identity never gives out the same one. */
export async function accountTag(queries: Queries, account: number): Promise<string> {
  const stored = queries.selectFrom('dns_account_tags').select('tag').where('account', '=', account);
  const known = await stored.executeTakeFirst();
  if (known) return known.tag;
  await queries
    .insertInto('dns_account_tags')
    .values({ account, tag: randomBytes(12).toString('hex') })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  return (await stored.executeTakeFirstOrThrow()).tag;
}
