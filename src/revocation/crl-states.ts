// How each CRL in use is faring, for the CA health report.
import type { Database } from '../db/database.js';
import type { CrlFault } from '../pki/crl/crl.js';
import { faultsAt } from '../pki/crl/rules.js';
import type { Role } from './crl-coverage.js';
import { groupBy } from './crl-status.js';
import { SUBSCRIBER } from './crl-subjects.js';
import './crl-tables.js';

export interface CrlState {
  issuerId: number;
  url: string;
  role: Role;
  lastAttemptAt: number | null;
  lastSuccessAt: number | null;
  /** These three describe the CRL that is held, and are null until one has been accepted. */
  thisUpdate: number | null;
  nextUpdate: number | null;
  entryCount: number | null;
  /** Whether a fresh, verified CRL is held. It can be, even though the last attempt failed. */
  isUsable: boolean;
  faults: CrlFault[];
}

/** By issuer id, in the order of their URLs. An issuer for which no CRL is fetched is left out. */
export async function listCrlStates(database: Database, now: number): Promise<Map<number, CrlState[]>> {
  const rows = await database.queries
    .selectFrom('crl_sources as s')
    .leftJoin('crl_lists as l', 'l.id', 's.list')
    .select(['s.issuer', 's.url', 's.role', 's.tried_at', 's.succeeded_at', 's.faults', 's.failure'])
    .select(['l.this_update', 'l.next_update', 'l.fresh_until', 'l.entry_count', 'l.only_for'])
    .where('s.retired', '=', 0)
    .execute();
  rows.sort((a, b) => a.issuer - b.issuer || (a.url < b.url ? -1 : 1));
  const states = rows.map((row): CrlState => {
    const { this_update: thisUpdate, next_update: nextUpdate } = row;
    const failure: CrlFault[] = JSON.parse(row.failure ?? '[]');
    const scope = { only: row.only_for ?? undefined };
    const held =
      thisUpdate === null
        ? []
        : faultsAt(
            { thisUpdate, nextUpdate: nextUpdate ?? undefined, scope, faults: JSON.parse(row.faults) },
            now,
            SUBSCRIBER,
          );
    return {
      issuerId: row.issuer,
      url: row.url,
      role: row.role,
      lastAttemptAt: row.tried_at,
      lastSuccessAt: row.succeeded_at,
      thisUpdate,
      nextUpdate,
      entryCount: row.entry_count,
      isUsable: (row.fresh_until ?? 0) >= now,
      faults: [...failure, ...held.filter(({ code }) => !failure.some((fault) => fault.code === code))],
    };
  });
  return groupBy(states, ({ issuerId }) => issuerId);
}
