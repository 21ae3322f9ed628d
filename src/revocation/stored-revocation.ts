// What the index knows against a certificate that need not be in it.
import type { Database } from '../db/database.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import { issuerIdentity } from '../issuers/issuer.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { sha256 } from '../pki/hash.js';
import { statusesOf } from './crl-status.js';
import { SubjectReader } from './crl-subjects.js';
import { markKeyOf } from './crl-tables.js';

interface Issuer {
  name: Buffer;
  publicKey: Buffer;
}

function findIssuer({ queries }: Database, { name, publicKey }: Issuer): Promise<{ id: number } | undefined> {
  const identity = issuerIdentity(name, sha256(publicKey));
  return queries.selectFrom('issuers').select('id').where('identity', '=', identity).executeTakeFirst();
}

/** For one issuer's certificates. Undefined where no fresh CRL that is stored covers one. */
export async function storedStatuses(
  database: Database,
  certificates: readonly TbsCertificate[],
  issuer: Issuer,
  now: number,
): Promise<(RevocationStatus | undefined)[]> {
  const [row, reader] = [await findIssuer(database, issuer), new SubjectReader()];
  const subjects = certificates.map((certificate) => row && reader.read(row.id, certificate));
  return statusesOf(database, database.queries, subjects, now);
}

/** From a stored CRL, or else from one that has since gone stale. Undefined if it is not known to be revoked. */
export async function storedRevocation(
  database: Database,
  certificate: TbsCertificate,
  issuer: Issuer,
  now: number,
): Promise<RevocationStatus | undefined> {
  const { queries } = database;
  const row = await findIssuer(database, issuer);
  const subject = row && new SubjectReader().read(row.id, certificate);
  if (!subject) return undefined;
  const [status] = await statusesOf(database, queries, [subject], now);
  if (status) return status.revocation && status;
  const last = await queries
    .selectFrom('crl_marks as m')
    .innerJoin('revocation_changes as c', 'c.issuance', 'm.issuance')
    .select(['c.revoked_at', 'c.reason', 'c.found_at'])
    .where('m.key', '=', markKeyOf(row.id, subject.serialHex))
    .orderBy('c.id', 'desc')
    .executeTakeFirst();
  if (!last || last.revoked_at === null) return undefined;
  return { revocation: { time: last.revoked_at, reason: last.reason ?? 0 }, checkedAt: last.found_at };
}
