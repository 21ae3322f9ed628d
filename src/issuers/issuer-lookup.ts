// Answers who is behind an issuer. Facts are joined on the name and the key together, so a name alone earns none.
import type { Database, Queries } from '../db/database.js';
import { formatName } from '../pki/distinguished-name.js';
import { type Issuer, type IssuerFacts, type IssuerKey, issuerIdentity, unknownIssuer } from './issuer.js';
import './tables.js';

export { findSigningKey } from './signing-keys.js';

/** The issuers with these ids, and who is behind each. */
export async function lookUpIssuers(database: Database, ids: readonly number[]): Promise<Map<number, Issuer>> {
  return new Map(ids.length > 0 ? await readIssuers(database, [...new Set(ids)]) : []);
}

/** Whether CCADB's records are loaded, so that an issuer's absence from them means something. */
export async function hasCcadb(queries: Queries): Promise<boolean> {
  return (
    (await queries.selectFrom('ccadb_issuers').select('identity').where('facts', 'is not', null).limit(1).execute())
      .length > 0
  );
}

/** Every issuer in the index, by id. */
export async function listIssuers(database: Database): Promise<(Issuer & { id: number })[]> {
  return (await readIssuers(database)).map(([id, issuer]) => ({ id, ...issuer })).sort((a, b) => a.id - b.id);
}

/** For an issuer that need not be in the index. Give a `keyHash` only if that key is known to have signed. */
export async function describeIssuer(database: Database, { name, keyHash, publicKey }: IssuerKey): Promise<Issuer> {
  const known = await database.queries
    .selectFrom('ccadb_issuers')
    .select(['public_key', 'facts'])
    .where('identity', '=', issuerIdentity(name, keyHash))
    .executeTakeFirst();
  return issuerOf({ name, keyHash, publicKey: publicKey ?? known?.public_key ?? null }, known?.facts ?? null);
}

async function readIssuers(database: Database, ids?: readonly number[]): Promise<[number, Issuer][]> {
  const all = database.queries
    .selectFrom('issuers as i')
    .leftJoin('ccadb_issuers as c', 'c.identity', 'i.identity')
    .select(['i.id', 'i.name', 'i.key_sha256 as keyHash', 'c.facts'])
    .select((row) => row.fn.coalesce('i.public_key', 'c.public_key').as('publicKey'));
  const rows = await (ids ? all.where(database.isAnyOf('i.id', ids)) : all).execute();
  return rows.map(({ id, facts, ...key }) => [id, issuerOf(key, facts)]);
}

function issuerOf(key: IssuerKey, facts: string | null): Issuer {
  return facts ? { ...key, nameText: formatName(key.name), ...(JSON.parse(facts) as IssuerFacts) } : unknownIssuer(key);
}
