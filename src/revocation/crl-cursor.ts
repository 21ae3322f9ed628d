// Reads new issuances to learn which CRLs are needed, and which issuances arrive already revoked.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { HOUR } from '../core/time.js';
import type { Database } from '../db/database.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { lastIssuanceId } from '../issuances/feed.js';
import { Form } from '../issuances/tables.js';
import { parseCertificate, parseTbsCertificate, type TbsCertificate } from '../pki/certificate.js';
import { groupBy, statusesOf } from './crl-status.js';
import { type Demand, SubjectReader } from './crl-subjects.js';
import { demandTransaction, keyOf } from './crl-tables.js';
import { type ChangeContext, reviewIssuances } from './revocation-changes.js';

const CURSOR = 'crl_cursor';
const BATCH_SIZE = 4096;
const UNPROVEN_PER_LOOK = 1000;
const COLUMNS = ['id', 'issuer', 'form', 'not_after', 'der'] as const;

interface Row {
  id: number;
  issuer: number;
  form: Form;
  not_after: number;
  der: Buffer;
}

/** Every step can be repeated, so the position is stored last, and two machines may share it. */
export async function advanceCursor(context: ChangeContext, signal: AbortSignal): Promise<void> {
  const { queries } = context.database;
  const last = await lastIssuanceId(queries);
  let after = Number((await readProperty(queries, CURSOR)) ?? 0);
  for (; after < last && !signal.aborted; await yieldToOthers()) {
    const rows = await queries
      .selectFrom('issuances')
      .select(COLUMNS)
      .where('id', '>', after)
      .where('not_after', '>=', context.clock())
      .orderBy('id')
      .limit(BATCH_SIZE)
      .execute();
    await takeIn(context, rows);
    after = Math.max(rows.at(-1)?.id ?? 0, rows.length < BATCH_SIZE ? last : 0);
    await writeProperty(queries, CURSOR, String(after));
  }
}

/** Takes in the issuances whose issuer has been proven or replaced since the cursor passed: the latest ones, or all. */
export async function revisitUnproven(context: ChangeContext, all: boolean, signal: AbortSignal): Promise<void> {
  const { database } = context;
  const { queries } = database;
  for (let before = Number.MAX_SAFE_INTEGER; !signal.aborted; await yieldToOthers()) {
    const waiting = await queries
      .selectFrom('unproven_issuances as u')
      .leftJoin('issuances as i', 'i.id', 'u.issuance')
      .select(['u.issuance', 'u.issuer as was', 'i.issuer'])
      .where('u.issuance', '<', before)
      .orderBy('u.issuance', 'desc')
      .limit(UNPROVEN_PER_LOOK)
      .execute();
    const changed = waiting.filter(({ issuer, was }) => issuer !== was);
    if (changed.length > 0) {
      const rows = await queries
        .selectFrom('issuances')
        .select(COLUMNS)
        .where(
          database.isAnyOf(
            'id',
            changed.map(({ issuance }) => issuance),
          ),
        )
        .where('not_after', '>=', context.clock())
        .execute();
      await takeIn(context, rows);
      // The former issuer's CRL may have said otherwise.
      await reviewIssuances(
        context,
        rows.map(({ id }) => id),
      );
      // One whose issuer has changed again meanwhile has another `was`, and stays.
      for (const [was, own] of groupBy(changed, (row) => row.was)) {
        const ids = own.map(({ issuance }) => issuance);
        await queries
          .deleteFrom('unproven_issuances')
          .where(database.isAnyOf('issuance', ids))
          .where('issuer', '=', was)
          .execute();
      }
    }
    if (!all || waiting.length < UNPROVEN_PER_LOOK) return;
    before = waiting.at(-1)?.issuance as number;
  }
}

/** Those without an issuer key are passed over. The write path has noted them for `revisitUnproven`. */
async function takeIn(context: ChangeContext, rows: readonly Row[]): Promise<void> {
  if (rows.length === 0) return;
  const { database, clock } = context;
  const keyless = await database.queries
    .selectFrom('issuers')
    .select('id')
    .where(database.isAnyOf('id', [...new Set(rows.map(({ issuer }) => issuer))]))
    .where('key_sha256', 'is', null)
    .execute();
  const unproven = new Set(keyless.map(({ id }) => id));

  const reader = new SubjectReader();
  const neededUntil = new Map<Demand, number>();
  const subjects = rows.map((row) => {
    const subject = unproven.has(row.issuer) ? undefined : reader.read(row.issuer, certificateOf(row));
    if (subject) neededUntil.set(subject.demand, Math.max(row.not_after, neededUntil.get(subject.demand) ?? 0));
    return subject;
  });
  await storeDemands(database, neededUntil);

  // A load reviews the issuances that it can see once its entries are visible, and this covers all the others.
  const statuses = await statusesOf(database, database.queries, subjects, clock());
  const revoked = rows.filter((_, i) => statuses[i]?.revocation).map(({ id }) => id);
  await reviewIssuances(context, revoked);
}

function certificateOf({ form, der }: Row): TbsCertificate | undefined {
  try {
    return form === Form.raw ? parseTbsCertificate(der) : parseCertificate(der);
  } catch {
    return undefined;
  }
}

async function storeDemands(database: Database, neededUntil: Map<Demand, number>): Promise<void> {
  const wanted = new Map<string, { issuer: number; urls: string; until: number }>();
  for (const [{ issuerId, urls }, notAfter] of neededUntil) {
    const json = JSON.stringify(urls);
    const key = keyOf(issuerId, json);
    // Rounding up spares a write for nearly every new certificate.
    const until = Math.max(Math.ceil(notAfter / HOUR) * HOUR, wanted.get(key)?.until ?? 0);
    wanted.set(key, { issuer: issuerId, urls: json, until });
  }
  const stored = await database.queries
    .selectFrom('crl_demands')
    .select(['key', 'needed_until'])
    .where(database.isAnyOf('key', [...wanted.keys()]))
    .execute();
  for (const { key, needed_until } of stored) if (needed_until >= (wanted.get(key)?.until ?? 0)) wanted.delete(key);
  if (wanted.size === 0) return;
  const values = [...wanted].flatMap(([key, { issuer, urls, until }]) => [key, issuer, urls, until, 0]);
  await demandTransaction(database, (transaction) =>
    database.insertMany(
      transaction,
      'crl_demands',
      ['key', 'issuer', 'urls', 'needed_until', 'planned'],
      values,
      `on conflict (key) do update set needed_until = excluded.needed_until
        where excluded.needed_until > crl_demands.needed_until`,
    ),
  );
}
