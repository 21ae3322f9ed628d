// Gathers all that the checks on an issuance need, for a batch of verdict rows at once.
import type { Selectable } from 'kysely';
import { accountFlags } from '../accounts/accounts.js';
import type { Reporter } from '../core/reporter.js';
import type { Clock } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { issuancesWithIds } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { type LogStatus, listLogs } from '../logs/log-status.js';
import { revocationStatuses } from '../revocation/crl-status.js';
import type { Match, WatchList } from './watch-list.js';

export interface WatchContext {
  database: Database;
  clock: Clock;
  reporter: Reporter;
  list: WatchList;
}

export type VerdictRow = Selectable<Tables['verdicts']>;

/** An issuance as one account's watches see it. */
export interface WatchedIssuance {
  row: VerdictRow;
  issuance: StoredIssuance;
  issuer: Issuer;
  status: RevocationStatus | undefined;
  log: LogStatus | undefined;
  /** What a command needs at its end in order to act for the account. */
  accountFlag: string;
  /** Never empty. */
  matches: Match[];
}

/** `gone` are the rows whose issuance has been pruned, or is no longer watched. */
export async function loadWatched(
  { database, clock, list }: WatchContext,
  rows: readonly VerdictRow[],
): Promise<{ watched: WatchedIssuance[]; gone: VerdictRow[] }> {
  const issuances = await issuancesWithIds(
    database,
    rows.map(({ issuance }) => issuance),
  );
  const issuers = await lookUpIssuers(
    database,
    issuances.map(({ issuerId }) => issuerId),
  );
  const statuses = await revocationStatuses(database, issuances, clock());
  const allMatches = await list.match(issuances.map(({ dnsNames }) => dnsNames));
  const logs = await listLogs(database.queries);
  const flags = await accountFlags(database.queries);
  const positions = new Map(issuances.map(({ id }, i) => [id, i]));

  const watched: WatchedIssuance[] = [];
  const gone: VerdictRow[] = [];
  for (const row of rows) {
    const i = positions.get(row.issuance) ?? -1;
    const issuance = issuances[i];
    const matches = allMatches[i]?.filter(({ watch }) => watch.account === row.account) ?? [];
    if (!issuance || matches.length === 0) gone.push(row);
    else {
      const log = logs.find(({ id }) => id === issuance.entry?.log);
      watched.push({
        row,
        issuance,
        issuer: issuers.get(issuance.issuerId) as Issuer,
        status: statuses[i],
        log,
        matches,
        accountFlag: flags.get(row.account) ?? '',
      });
    }
  }
  return { watched, gone };
}

/** False for inventory: what the index, a log or a history source held before any of the matching watches was made. */
export function isNews({ issuance, matches }: WatchedIssuance): boolean {
  // A time alone would not do, since a CA or a log can backdate one.
  const existedBy = issuance.isBackfill ? (issuance.entry?.loggedAt ?? issuance.notBefore) : Infinity;
  return matches.some(({ watch }) => issuance.id > watch.afterIssuance && existedBy > watch.createdAt);
}

/** Each change has the same columns. */
export function updateVerdicts(
  database: Database,
  transaction: Queries,
  changes: readonly [VerdictRow, Partial<VerdictRow>][],
): Promise<void> {
  const rows = changes.map(([{ issuance, account }, change]) => ({ issuance, account, ...change }));
  return database.updateEach(transaction, 'verdicts', ['issuance', 'account'], rows);
}

export async function deleteVerdicts(transaction: Queries, rows: readonly VerdictRow[]): Promise<void> {
  for (const { issuance, account } of rows) {
    await transaction.deleteFrom('verdicts').where('issuance', '=', issuance).where('account', '=', account).execute();
  }
}
