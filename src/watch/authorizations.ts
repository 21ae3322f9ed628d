// What an account declares its own. Only the TBS hash and the key are safe for that: a CA can forge all the rest.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { formatTime } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { lockWatchState, saveWatchState, type WatchState } from './tables.js';

type Row = Tables['authorizations'];
export type Declaration = Pick<Row, 'kind' | 'sha256'>;

export interface AuthorizationJson extends Declaration {
  id: string;
  note: string;
  created_at: string;
}

const jsonOf = ({ id, kind, sha256, note, created_at }: Row): AuthorizationJson => ({
  id: String(id),
  kind,
  sha256,
  note,
  created_at: formatTime(created_at),
});

export function declarationOf(kind: Declaration['kind'], hex: string): Declaration {
  const sha256 = hex.trim().replaceAll(':', '').toLowerCase();
  if (/^[\da-f]{64}$/.test(sha256)) return { kind, sha256 };
  throw new CertwrightError('bad_parameter', `${quote(hex)} is not a SHA-256 hash in hex`, { field: `${kind}_sha256` });
}

/** Declaring something twice changes nothing. Call it inside the transaction that learns of the certificate. */
export async function authorize(
  transaction: Queries,
  account: number,
  declaration: Declaration,
  note: string,
  now: number,
): Promise<AuthorizationJson> {
  if (!/^\P{Cc}{0,200}$/u.test(note))
    throw new CertwrightError('bad_parameter', 'a note is one line of at most 200 characters', { field: 'note' });
  const state = await lockWatchState(transaction);
  const { kind, sha256 } = declaration;
  const known = await transaction
    .selectFrom('authorizations')
    .selectAll()
    .where('sha256', '=', sha256)
    .where('account', '=', account)
    .where('kind', '=', kind)
    .executeTakeFirst();
  if (known) return jsonOf(known);
  const row = { id: state.last_authorization_id + 1, account, kind, sha256, note, created_at: now };
  await transaction.insertInto('authorizations').values(row).execute();
  await saveWatchState(transaction, { last_authorization_id: row.id });
  await judgeAgain(transaction, state, row, now);
  return jsonOf(row);
}

export function authorizeAll(
  database: Database,
  account: number,
  declarations: readonly Declaration[],
  note: string,
  now: number,
): Promise<AuthorizationJson[]> {
  return database.transaction(async (transaction) => {
    const stored: AuthorizationJson[] = [];
    for (const declaration of declarations) stored.push(await authorize(transaction, account, declaration, note, now));
    return stored;
  });
}

export function removeAuthorization(
  database: Database,
  account: number,
  id: number,
  now: number,
): Promise<AuthorizationJson> {
  return database.transaction(async (transaction) => {
    const state = await lockWatchState(transaction);
    const row = await transaction
      .deleteFrom('authorizations')
      .where('id', '=', id)
      .where('account', '=', account)
      .returningAll()
      .executeTakeFirst();
    if (!row) throw new CertwrightError('not_found', `there is no authorization with the id ${id}`);
    await judgeAgain(transaction, state, row, now);
    return jsonOf(row);
  });
}

export async function listAuthorizations(
  queries: Queries,
  account: number,
  after: number,
  limit: number,
): Promise<AuthorizationJson[]> {
  const rows = await queries
    .selectFrom('authorizations')
    .selectAll()
    .where('account', '=', account)
    .where('id', '>', after)
    .orderBy('id')
    .limit(limit)
    .execute();
  return rows.map(jsonOf);
}

type Hashes = Record<`${Row['kind']}_sha256`, string | null>;

/** What an account has declared of one issuance: itself, its key, or both. */
export async function authorizationsFor(
  database: Database,
  account: number,
  hashes: Hashes,
): Promise<AuthorizationJson[]> {
  const rows = await database.queries
    .selectFrom('authorizations')
    .selectAll()
    .where(database.isAnyOf('sha256', [hashes.tbs_sha256 ?? '', hashes.pubkey_sha256 ?? '']))
    .where('account', '=', account)
    .orderBy('id')
    .execute();
  return rows.filter(({ kind, sha256 }) => hashes[`${kind}_sha256`] === sha256).map(jsonOf);
}

/** Loads the declarations of these hashes, and gives a function that says which, if any, an account made. */
export async function findDeclarations(
  database: Database,
  hashes: readonly string[],
): Promise<(account: number, hashes: Hashes) => Row['kind'] | undefined> {
  const rows = await database.queries
    .selectFrom('authorizations')
    .selectAll()
    .where(database.isAnyOf('sha256', hashes))
    .execute();
  const declared = new Set(rows.map(({ account, kind, sha256 }) => `${account} ${kind} ${sha256}`));
  return (account, own) =>
    (['tbs', 'pubkey'] as const).find((kind) => declared.has(`${account} ${kind} ${own[`${kind}_sha256`]}`));
}

async function judgeAgain(
  transaction: Queries,
  state: WatchState,
  { account, kind, sha256 }: Row,
  now: number,
): Promise<void> {
  await transaction
    .updateTable('verdicts')
    .set((row) => ({
      judge_at: now,
      attempts: 0,
      quiet: row.case().when('judge_at', 'is', null).then(1).else(row.ref('quiet')).end(),
    }))
    .where(`${kind}_sha256`, '=', sha256)
    .where('account', '=', account)
    .execute();
  await saveWatchState(transaction, { policy_version: state.policy_version + 1 });
}
