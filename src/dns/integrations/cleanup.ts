// Every TXT value is a row and a job before it is a record, so it is removed whatever happens to the process.
import type { Selectable } from 'kysely';
import { CertwrightError, hasCode, messageOf } from '../../core/errors.js';
import { DAY, HOUR, SECOND } from '../../core/time.js';
import type { Database, Queries, Tables } from '../../db/database.js';
import { backoff, type JobHandler, type JobRequest, type RunningJob, scheduleJobs } from '../../db/jobs.js';
import { lockAccounts } from '../../notify/locks.js';
import type { Zone } from '../provider.js';
import type { Connector } from './connector.js';
import { dropSpentCredentials, type Integration, integrationWithId, noteFailure } from './store.js';

type Published = Selectable<Tables['dns_published']>;

export interface Publication {
  integration: Integration;
  zone: Zone;
  name: string;
  value: string;
  holder: string;
}

const CLEANUP_JOB = 'dns-cleanup';
/** For a holder that is never released. No CA keeps a challenge open for longer. */
export const LONGEST_HOLD = 10 * DAY;
/** With the delays below, about a week. */
export const CLEANUP_ATTEMPTS = 38;

const cleanupJob = ({ id, integration }: Pick<Published, 'id' | 'integration'>, at: number): JobRequest => ({
  kind: CLEANUP_JOB,
  key: String(id),
  lane: `dns integration ${integration}`,
  party: `dns integration ${integration}`,
  at,
});

/** Call it with the zone locked. Resolves to the row's id if the row is new. */
export function recordPublication(
  database: Database,
  { integration, zone, name, value, holder }: Publication,
  now: number,
): Promise<number | undefined> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [integration.account]);
    if ((await integrationWithId(transaction, integration.id)).removed_at !== null) {
      throw new CertwrightError('not_found', 'it has been removed');
    }
    const identity = { integration: integration.id, holder, zone_name: zone.name, zone_id: zone.id, name, value };
    const held_until = now + LONGEST_HOLD;
    const again = transaction.updateTable('dns_published').set({ held_until });
    const { numUpdatedRows } = await again.where((row) => row.and(identity)).executeTakeFirstOrThrow();
    if (numUpdatedRows > 0) return undefined;
    const row = await transaction
      .insertInto('dns_published')
      .values({ ...identity, held_until })
      .returning(['id', 'integration'])
      .executeTakeFirstOrThrow();
    await scheduleJobs(transaction, [cleanupJob(row, held_until)]);
    return row.id;
  });
}

/** Call it with the zone locked, once the value is known not to be there. The row's job ends when it finds no row. */
export function forgetPublication(database: Database, integration: Integration, id: number): Promise<void> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [integration.account]);
    await transaction.deleteFrom('dns_published').where('id', '=', id).execute();
    await dropSpentCredentials(transaction, integration.id);
  });
}

/** Resolves to how many values are now to be removed. */
export async function releasePublications(
  transaction: Queries,
  whose: { holder: string } | { integration: number },
  now: number,
): Promise<number> {
  const rows = await transaction
    .updateTable('dns_published')
    .set({ held_until: 0 })
    .where((row) => row.and(whose))
    .returning(['id', 'integration'])
    .execute();
  await scheduleJobs(
    transaction,
    rows.map((row) => cleanupJob(row, now)),
  );
  return rows.length;
}

export class Cleanup implements JobHandler {
  readonly kind = CLEANUP_JOB;
  readonly retryDelay = backoff(10 * SECOND, 6 * HOUR);
  private readonly connector: Connector;

  constructor(connector: Connector) {
    this.connector = connector;
  }

  async run(job: RunningJob): Promise<number | undefined> {
    const { database, clock } = this.connector.context;
    const stored = database.queries.selectFrom('dns_published').selectAll().where('id', '=', Number(job.key));
    const seen = await stored.executeTakeFirst();
    if (!seen || seen.held_until > clock()) return seen?.held_until;
    const integration = await integrationWithId(database.queries, seen.integration);
    const zone = { name: seen.zone_name, id: seen.zone_id };
    return this.connector.withZone(integration, zone, job.signal, async (signal) => {
      // Its holder may have published it again while this waited.
      const row = await stored.executeTakeFirst();
      if (JSON.stringify(row) !== JSON.stringify(seen)) return clock();
      if (!(await this.isHeldByAnother(seen))) await this.remove(integration, zone, seen, job.attempt, signal);
      await forgetPublication(database, integration, seen.id);
      return undefined;
    });
  }

  /** Two orders can share an authorization, and so a value. The last row to go takes the record with it. */
  private async isHeldByAnother({ id, zone_name, zone_id, name, value }: Published): Promise<boolean> {
    const { database, clock } = this.connector.context;
    const same = database.queries.selectFrom('dns_published').select('id');
    const others = same.where((row) => row.and({ zone_name, zone_id, name, value })).where('id', '!=', id);
    return (await others.where('held_until', '>', clock()).limit(1).executeTakeFirst()) !== undefined;
  }

  private async remove(
    integration: Integration,
    zone: Zone,
    { name, value }: Published,
    attempt: number,
    signal: AbortSignal,
  ): Promise<void> {
    const { database, reporter } = this.connector.context;
    try {
      await this.connector.withClient(integration, signal, (client) =>
        client.remove(zone, { name, type: 'TXT', value }),
      );
    } catch (error) {
      if (signal.aborted || hasCode(error, 'database_unavailable')) throw error;
      const isLast = attempt >= CLEANUP_ATTEMPTS;
      const verb = isLast ? 'gave up removing' : 'cannot remove';
      const message = `${verb} the TXT value ${value} at ${name}: ${messageOf(error)}`;
      await noteFailure(database.queries, integration.id, message);
      if (!isLast) throw new CertwrightError('dns_provider_failed', `DNS integration ${integration.id} ${message}`);
      reporter.warn(`DNS integration ${integration.id} ${message}`);
    }
  }
}
