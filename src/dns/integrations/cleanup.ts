// The job that removes a TXT value once nobody holds it.
import { CertwrightError, hasCode, messageOf } from '../../core/errors.js';
import { HOUR, SECOND } from '../../core/time.js';
import { backoff, type JobHandler, type RunningJob } from '../../db/jobs.js';
import { LONGEST_CACHE_TIME, type Zone } from '../provider.js';
import type { Connector } from './connector.js';
import { CLEANUP_JOB, markGone, type Published } from './publications.js';
import { type Integration, integrationWithId, noteFailure } from './store.js';

/** With the delays below, about a week. */
export const CLEANUP_ATTEMPTS = 38;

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
    if (seen.gone_at !== null) return this.forget(seen.id, seen.gone_at + LONGEST_CACHE_TIME);
    const integration = await integrationWithId(database.queries, seen.integration);
    const zone = { name: seen.zone_name, id: seen.zone_id };
    return this.connector.withZone(integration, zone, job.signal, async (signal) => {
      // Its holder may have published it again while this waited.
      const row = await stored.executeTakeFirst();
      if (JSON.stringify(row) !== JSON.stringify(seen)) return clock();
      if (!(await this.isHeldByAnother(integration, seen)))
        await this.remove(integration, zone, seen, job.attempt, signal);
      await markGone(database, integration, seen.id, clock());
      return clock() + LONGEST_CACHE_TIME;
    });
  }

  private async forget(id: number, at: number): Promise<number | undefined> {
    const { database, clock } = this.connector.context;
    if (at > clock()) return at;
    const gone = database.queries.deleteFrom('dns_published').where('id', '=', id).where('gone_at', 'is not', null);
    return (await gone.returning('id').executeTakeFirst()) ? undefined : clock();
  }

  /** Two orders can share an authorization, and so a value. The last row to go takes the record with it. */
  private async isHeldByAnother({ provider }: Integration, published: Published): Promise<boolean> {
    const { database, clock } = this.connector.context;
    const { id, zone_name, zone_id, name, value } = published;
    // Some providers call a zone by its name, so an id alone does not say whose zone it is.
    const alike = database.queries.selectFrom('dns_integrations').select('id').where('provider', '=', provider);
    const same = database.queries.selectFrom('dns_published').select('id').where('integration', 'in', alike);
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
