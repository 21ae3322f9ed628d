// Gives issuances the key that signed them, when that became known only after they were stored.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Database, Queries } from '../db/database.js';
import { IssuerRegistry } from '../issuers/issuer-registry.js';
import { findSigningKey } from '../issuers/signing-keys.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { lockIssuances } from './store-issuances.js';

const BATCH_SIZE = 100;

interface Keyless {
  id: number;
  issuer: number;
  name: Buffer;
  der: Buffer;
}

/** Resolves to how many got a key. They stay in `unproven_issuances` until CRL planning has seen them. */
export async function creditLateKeys(database: Database, signal: AbortSignal): Promise<number> {
  const { queries } = database;
  // A commit that is under way may have looked for keys before they were there.
  await database.transaction(lockIssuances);
  let count = 0;
  for (let after = 0; !signal.aborted; await yieldToOthers()) {
    const rows = await keylessAfter(queries, after);
    const signed: [Keyless, Buffer][] = [];
    for (const row of rows) {
      const certificate = readable(row.der);
      const key = certificate && (await findSigningKey(queries, certificate));
      if (key) signed.push([row, key]);
    }
    if (signed.length > 0) await database.transaction((transaction) => credit(transaction, signed));
    count += signed.length;
    if (rows.length < BATCH_SIZE) break;
    after = rows.at(-1)?.id as number;
  }
  return count;
}

function keylessAfter(queries: Queries, after: number): Promise<Keyless[]> {
  return queries
    .selectFrom('unproven_issuances as u')
    .innerJoin('issuances as i', 'i.id', 'u.issuance')
    .innerJoin('issuers as r', 'r.id', 'i.issuer')
    .select(['i.id', 'i.issuer', 'r.name', 'i.der'])
    .where('u.issuance', '>', after)
    .where('r.key_sha256', 'is', null)
    .orderBy('u.issuance')
    .limit(BATCH_SIZE)
    .execute();
}

async function credit(transaction: Queries, signed: readonly [Keyless, Buffer][]): Promise<void> {
  await lockIssuances(transaction);
  const issuers = new IssuerRegistry();
  for (const [{ id, issuer, name }, key] of signed) {
    const credited = await issuers.creditKey(transaction, name.toString('latin1'), key);
    await transaction
      .updateTable('issuances')
      .set({ issuer: credited.id })
      .where('id', '=', id)
      // Another copy may have brought a key meanwhile.
      .where('issuer', '=', issuer)
      .execute();
  }
}

function readable(der: Buffer): Certificate | undefined {
  try {
    return parseCertificate(der);
  } catch {
    return undefined;
  }
}
