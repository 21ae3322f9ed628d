// Finds the key that signed a certificate among those known for its issuer's name.
import type { Queries } from '../db/database.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256 } from '../pki/hash.js';
import { isSignedBy } from '../pki/signature.js';
import './tables.js';

/** Anyone who can get a certificate logged can add a key to a name in the index, and each costs a verification. */
const MAX_INDEXED_KEYS = 16;

export interface KnownKeys {
  /** In CCADB. */
  disclosed: Buffer[];
  /** Only in the index, oldest first. */
  indexed: Buffer[];
}

export async function keysOfName(queries: Queries, name: Buffer): Promise<KnownKeys> {
  const hash = sha256(name);
  const inCcadb = await queries
    .selectFrom('ccadb_issuers')
    .select('public_key')
    .where('name_sha256', '=', hash)
    .execute();
  const inIndex = await queries
    .selectFrom('issuers')
    .select('public_key')
    .where('name_sha256', '=', hash)
    .where('public_key', 'is not', null)
    .orderBy('id')
    .limit(MAX_INDEXED_KEYS)
    .execute();
  const disclosed = inCcadb.map(({ public_key }) => public_key);
  return {
    disclosed,
    indexed: inIndex.flatMap(({ public_key }) => public_key ?? []).filter((key) => !holds(disclosed, key)),
  };
}

/** An issuer of the index, beside what CCADB has under its name. */
export interface Standing {
  /** One byte a character. */
  keyHash: string | undefined;
  publicKey: Buffer | null;
  isDisclosed: boolean;
  /** All of CCADB's keys for the name, with the issuer's own first. */
  disclosed: Buffer[];
}

export async function standingOf(queries: Queries, issuerId: number): Promise<Standing> {
  const rows = await queries
    .selectFrom('issuers as i')
    .leftJoin('ccadb_issuers as c', 'c.name_sha256', 'i.name_sha256')
    .select(['i.key_sha256', 'i.public_key', 'c.public_key as disclosed'])
    .where('i.id', '=', issuerId)
    .execute();
  const { key_sha256, public_key } = rows[0] ?? {};
  const keys = rows.flatMap(({ disclosed }) => disclosed ?? []);
  const own = keys.find((key) => key_sha256?.equals(sha256(key)));
  return {
    keyHash: key_sha256?.toString('latin1'),
    publicKey: public_key ?? own ?? null,
    isDisclosed: own !== undefined,
    disclosed: own ? [own, ...keys.filter((key) => key !== own)] : keys,
  };
}

const holds = (keys: readonly Buffer[], key: Buffer): boolean => keys.some((other) => other.equals(key));

/**
 * The order in which to try keys. A signature does not single out one key: from any ECDSA or RSA signature, another
 * key that verifies it can be worked out. So a key that came with the certificate is tried only after all that were
 * known before. It still serves as a hint, which keeps the usual cost at one verification.
 */
export function keysToTry({ disclosed, indexed }: KnownKeys, offered: readonly Buffer[]): Buffer[] {
  const hintedFirst = (keys: Buffer[]): Buffer[] =>
    keys.length > 1 ? keys.toSorted((a, b) => Number(holds(offered, b)) - Number(holds(offered, a))) : keys;
  const known = [...hintedFirst(disclosed), ...hintedFirst(indexed)];
  return [...known, ...offered.filter((key) => !holds(known, key))];
}

/** The SubjectPublicKeyInfo that signed it: one that CCADB or the index knows, or else one of those `offered`. */
export async function findSigningKey(
  queries: Queries,
  certificate: Certificate,
  offered: readonly Buffer[] = [],
): Promise<Buffer | undefined> {
  return keysToTry(await keysOfName(queries, certificate.issuer), offered).find((key) => isSignedBy(certificate, key));
}
