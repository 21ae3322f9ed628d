// Finds issuances by serial number, which is how CRLs name them.
import type { Database, Queries } from '../db/database.js';
import { issuanceOf, type StoredIssuance } from './issuance.js';

/** A 47-bit digest of a serial number, to keep its index small. CAs put their random bytes at either end. */
export function serialKey(serial: Uint8Array): number {
  let low = 0x811c9dc5;
  let high = 0;
  for (const byte of serial) {
    low = Math.imul(low ^ byte, 0x01000193);
    high = Math.imul(high ^ (low >>> 11), 0x9e3779b1);
  }
  return (high >>> 17) * 2 ** 32 + (low >>> 0);
}

/** An issuer's issuances with any of these serials, in the form that `TbsCertificate.serial` gives. */
export async function issuancesWithSerials(
  database: Database,
  queries: Queries,
  issuerId: number,
  serials: readonly Buffer[],
): Promise<StoredIssuance[]> {
  const rows = await queries
    .selectFrom('issuances')
    .selectAll()
    .where(database.isAnyOf('serial_key', serials.map(serialKey)))
    .execute();
  const candidates = rows.filter((row) => row.issuer === issuerId).map(issuanceOf);
  const wanted = new Set(candidates.length > 0 ? serials.map((serial) => serial.toString('latin1')) : []);
  return candidates.filter(({ certificate }) => certificate && wanted.has(certificate.serial.toString('latin1')));
}
