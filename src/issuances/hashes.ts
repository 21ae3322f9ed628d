// Finds issuances by hash. Each hash is indexed by its first six bytes, which keeps the index a quarter of the size.
import type { Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import { type IssuanceRow, issuanceOf, type StoredIssuance } from './issuance.js';

/** `hash` has one byte a character. The result is signed, because SQLite then stores every one in six bytes. */
export function hashPrefix(hash: string): number {
  let prefix = (hash.charCodeAt(0) << 24) >> 24;
  for (let i = 1; i < 6; i++) prefix = prefix * 256 + hash.charCodeAt(i);
  return prefix;
}

/** `cert` is the hash of a whole certificate or precertificate. */
export const HASH_KINDS = ['cert', 'tbs', 'pubkey'] as const;
export type HashKind = (typeof HASH_KINDS)[number];

/** A SHA-256 in hex of either case, with or without colons between the bytes. */
export function parseSha256(text: string): Buffer | undefined {
  const hex = text.trim();
  return /^[\da-f]{2}(:?[\da-f]{2}){31}$/i.test(hex) ? Buffer.from(hex.replaceAll(':', ''), 'hex') : undefined;
}

const COLUMNS = {
  cert: ['cert_prefix', 'precert_prefix'],
  tbs: ['tbs_prefix'],
  pubkey: ['key_prefix'],
} as const satisfies Record<HashKind, readonly (keyof IssuanceRow)[]>;

/** Up to `limit` issuances with this SHA-256, after the id `after`. Only the last page is short. */
export async function issuancesByHash(
  queries: Queries,
  kind: HashKind,
  hash: Buffer,
  after: number,
  limit: number,
): Promise<StoredIssuance[]> {
  const prefix = hashPrefix(hash.toString('latin1'));
  const found: StoredIssuance[] = [];
  for (let cursor = after; found.length < limit; ) {
    const rows = await queries
      .selectFrom('issuances')
      .selectAll()
      .where((row) => row.or(COLUMNS[kind].map((column) => row(column, '=', prefix))))
      // One key can be on any number of certificates, so its index is in id order. The others match a row or two.
      .$if(kind === 'pubkey', (query) => query.where('id', '>', cursor).orderBy('id').limit(limit))
      .execute();
    for (const row of rows.filter(({ id }) => id > cursor).sort((a, b) => a.id - b.id)) {
      const issuance = issuanceOf(row);
      if (hasHash(issuance, row, kind, hash, prefix)) found.push(issuance);
      cursor = row.id;
    }
    if (kind !== 'pubkey' || rows.length < limit) break;
  }
  return found.slice(0, limit);
}

/** What a bare hash is the hash of, if the index has it at all. No two kinds share one. */
export async function kindOfHash(queries: Queries, hash: Buffer): Promise<HashKind | undefined> {
  for (const kind of HASH_KINDS) if ((await issuancesByHash(queries, kind, hash, 0, 1)).length > 0) return kind;
  return undefined;
}

/** The last `limit` ids below `before` that are filed under a key's hash, newest first. Check each issuance with `hasKey`. */
export async function newestIdsByKey(
  queries: Queries,
  hash: Buffer,
  limit: number,
  before = Number.MAX_SAFE_INTEGER,
): Promise<number[]> {
  const rows = await queries
    .selectFrom('issuances')
    .select('id')
    .where('key_prefix', '=', hashPrefix(hash.toString('latin1')))
    .where('id', '<', before)
    .orderBy('id', 'desc')
    .limit(limit)
    .execute();
  return rows.map(({ id }) => id);
}

export function hasKey({ certificate }: StoredIssuance, hash: Buffer): boolean {
  return certificate !== undefined && sha256(certificate.publicKey).equals(hash);
}

function hasHash(issuance: StoredIssuance, row: IssuanceRow, kind: HashKind, hash: Buffer, prefix: number): boolean {
  if (kind === 'tbs') return issuance.tbsHash.equals(hash);
  if (kind === 'pubkey') return hasKey(issuance, hash);
  // Of a precertificate that its certificate has replaced, only the prefix is left to compare.
  return sha256(issuance.der).equals(hash) || (row.cert_prefix !== null && row.precert_prefix === prefix);
}
