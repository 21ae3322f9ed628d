// What happens to a watched certificate after its verdict: it is revoked, it nears expiry, it is pruned.
import { DAY, HOUR } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { searchIssuances } from '../issuances/search.js';
import { isWithin } from '../pki/domain.js';
import { revocationStatuses } from '../revocation/crl-status.js';
import { revocationChangesAfter } from '../revocation/revocation-changes.js';
import { type AlertDraft, raiseAlerts, resolveAlerts } from './alert-store.js';
import { expiryAlert, expirySubject, revocationAlert, revocationSubject } from './alert-text.js';
import { lockWatchState, readWatchState, saveWatchState } from './tables.js';
import { governing } from './verdict.js';
import { alertsOn } from './watch.js';
import { isNews, loadWatched, updateVerdicts, type WatchContext, type WatchedIssuance } from './watched-issuance.js';

const CHANGES_AT_A_TIME = 2000;
const EXPIRIES_AT_A_TIME = 100;
const LONGEST_WARNING = 21 * DAY;

/** A revocation from before the watch is part of the inventory, unless the certificate itself is news. */
export function revocationAlerts(watched: WatchedIssuance, foundAt = 0): AlertDraft[] {
  const revocation = watched.status?.revocation;
  if (!revocation) return [];
  // A CA backdates a revocation for key compromise, so one that turns up for a certificate long known counts too.
  const isLate = watched.row.judged_at !== null && foundAt > watched.row.found_at + DAY;
  const match = governing(watched.matches).find(
    ({ watch }) =>
      alertsOn(watch, 'revoked') && (isLate || isNews(watched) || revocation.time >= watch.createdAt - 1000),
  );
  return match ? [revocationAlert(watched, match.name, revocation)] : [];
}

/** Reads one batch of changes of status. An issuance with no verdict row yet is checked when it is judged. */
export async function followRevocations(context: WatchContext): Promise<boolean> {
  const { database, clock } = context;
  const { revocation_cursor: cursor } = await readWatchState(database.queries);
  const changes = await revocationChangesAfter(database.queries, cursor, CHANGES_AT_A_TIME);
  const last = changes.at(-1);
  if (!last) return false;
  const latest = new Map(changes.map((change) => [change.issuanceId, change]));
  const rows = await database.queries
    .selectFrom('verdicts')
    .selectAll()
    .where(database.isAnyOf('issuance', [...latest.keys()]))
    .execute();
  const { watched } = await loadWatched(context, rows);
  await database.transaction(async (transaction) => {
    if ((await lockWatchState(transaction)).revocation_cursor !== cursor) return;
    const drafts = watched.flatMap((item) => {
      // The change is the authority: the CRL may have gone stale since.
      const { revocation, foundAt = 0 } = latest.get(item.issuance.id) ?? {};
      return revocationAlerts({ ...item, status: { revocation, checkedAt: foundAt } }, foundAt);
    });
    await resolveAlerts(
      transaction,
      rows.filter(({ issuance }) => !latest.get(issuance)?.revocation).map(revocationSubject),
      clock(),
    );
    await raiseAlerts(context, transaction, drafts);
    await saveWatchState(transaction, { revocation_cursor: last.id });
  });
  return true;
}

/** Clients renew with a third of the lifetime left, so at a sixth a renewal is overdue. */
export function expiryCheckTime(watched: WatchedIssuance, now: number): number | null {
  const { notBefore, notAfter } = watched.issuance;
  const at = Math.round(notAfter - Math.min(LONGEST_WARNING, Math.max(0, notAfter - notBefore) / 6));
  return at > now || isNews(watched) ? at : null;
}

/** Looks for the successors of one batch of certificates that are near expiry. */
export async function checkExpiries(context: WatchContext): Promise<boolean> {
  const { database, clock } = context;
  const now = clock();
  const rows = await database.queries
    .selectFrom('verdicts')
    .selectAll()
    .where('expiry_at', '<=', now)
    .limit(EXPIRIES_AT_A_TIME)
    .execute();
  if (rows.length === 0) return false;
  const lapsing = new Map<(typeof rows)[number], AlertDraft>();
  const expired = new Set(rows.filter((row) => (row.not_after ?? 0) < now));
  for (const item of (
    await loadWatched(
      context,
      rows.filter((row) => !expired.has(row)),
    )
  ).watched) {
    const names = await namesWithoutSuccessor(database, item, now);
    if (names.length > 0) lapsing.set(item.row, expiryAlert(item, names, now));
  }
  await database.transaction(async (transaction) => {
    await lockWatchState(transaction);
    // One that has no successor is looked at again, so that its alert resolves itself after a renewal.
    await updateVerdicts(
      database,
      transaction,
      rows.map((row) => [row, { expiry_at: lapsing.has(row) ? now + HOUR : null }]),
    );
    await resolveAlerts(
      transaction,
      rows.filter((row) => !lapsing.has(row) && !expired.has(row)).map(expirySubject),
      now,
    );
    await raiseAlerts(context, transaction, [...lapsing.values()]);
  });
  return true;
}

async function namesWithoutSuccessor(database: Database, watched: WatchedIssuance, now: number): Promise<string[]> {
  const { row, status, matches } = watched;
  // Nobody wants a revoked or unwanted certificate renewed.
  if (row.verdict === 'violation' || status?.revocation) return [];
  const wanted = governing(matches).filter(({ watch }) => alertsOn(watch, 'expiring'));
  // Of a wildcard that only covers a watched name, it is the watched name that needs a certificate.
  const names = new Set(wanted.map(({ name, watch }) => (isWithin(name, watch.domain) ? name : watch.domain)));
  const lapsing: string[] = [];
  for (const name of names) if (!(await hasSuccessor(database, watched, name, now))) lapsing.push(name);
  return lapsing;
}

async function hasSuccessor(
  database: Database,
  { row, issuance }: WatchedIssuance,
  domain: string,
  now: number,
): Promise<boolean> {
  const query = { domain, includeSubdomains: false, matchWildcards: true, includeExpired: false };
  // Of twins that expire together, such as an RSA and an ECDSA certificate, the later one speaks for both.
  const outlasts = ({ id, notAfter }: StoredIssuance): boolean =>
    notAfter > issuance.notAfter || (notAfter === issuance.notAfter && id > issuance.id);
  // A successor is nearly always discovered later, so look there first.
  for (const [from, to] of [
    [issuance.id, Infinity],
    [0, issuance.id],
  ] as const) {
    for (let after: number | undefined = from; after !== undefined && after < to; ) {
      const page = await searchIssuances(database, query, after, now);
      after = page.at(-1)?.id;
      const later = page.filter(outlasts);
      const statuses = await revocationStatuses(database, later, now);
      const verdicts = await database.queries
        .selectFrom('verdicts')
        .select(['issuance', 'account', 'verdict'])
        .where(
          database.isAnyOf(
            'issuance',
            later.map(({ id }) => id),
          ),
        )
        .execute();
      const isUnwanted = (id: number): boolean =>
        verdicts.some(
          (other) => other.issuance === id && other.account === row.account && other.verdict === 'violation',
        );
      if (later.some(({ id }, i) => !statuses[i]?.revocation && !isUnwanted(id))) return true;
    }
  }
  return false;
}

/** Deletes the verdicts of issuances that have been pruned. */
export async function pruneVerdicts(database: Database, now: number): Promise<void> {
  await database.transaction(async (transaction) => {
    await lockWatchState(transaction);
    await transaction
      .deleteFrom('verdicts')
      .where('not_after', '<', now)
      .where((row) =>
        row.not(
          row.exists(row.selectFrom('issuances').select('id').whereRef('issuances.id', '=', 'verdicts.issuance')),
        ),
      )
      .execute();
  });
}
