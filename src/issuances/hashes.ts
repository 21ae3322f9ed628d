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
export type HashKind = 'cert' | 'tbs' | 'pubkey';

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

function hasHash(issuance: StoredIssuance, row: IssuanceRow, kind: HashKind, hash: Buffer, prefix: number): boolean {
  if (kind === 'tbs') return issuance.tbsHash.equals(hash);
  if (kind === 'pubkey')
    return issuance.certificate !== undefined && sha256(issuance.certificate.publicKey).equals(hash);
  // Of a precertificate that its certificate has replaced, only the prefix is left to compare.
  return sha256(issuance.der).equals(hash) || (row.cert_prefix !== null && row.precert_prefix === prefix);
}
