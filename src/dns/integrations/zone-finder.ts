// Which of an account's integrations holds a name.
import { CertwrightError } from '../../core/errors.js';
import { RecentMap } from '../../core/recent.js';
import { MINUTE } from '../../core/time.js';
import { isInZone, type Zone } from '../provider.js';
import { type Connector, isIntegrationFailure } from './connector.js';
import { type Integration, noteFailure } from './store.js';

export interface HeldZone {
  integration: Integration;
  zone: Zone;
}

/** One order asks about each name several times, and providers count requests. */
const REMEMBERED_FOR = MINUTE;
/** A check lists no more zones than this, so a list of this length may lack some. */
const FULL_LIST = 100;

/** Notes the failure on the integration, and gives the error that says which one it was. */
export async function blame(connector: Connector, { id, provider }: Integration, error: unknown): Promise<unknown> {
  if (!isIntegrationFailure(error)) return error;
  await noteFailure(connector.context.database.queries, id, error.message);
  return new CertwrightError(error.code, `DNS integration ${id} (${provider}): ${error.message}`);
}

export class ZoneFinder {
  private readonly connector: Connector;
  private readonly answers = new RecentMap<string, { zone: Zone | undefined; at: number }>(2000);

  constructor(connector: Connector) {
    this.connector = connector;
  }

  /**
   * The most specific zone, and among equals the newest integration's, so that new credentials take over from old.
   * An integration that fails is passed over, unless its last check listed a better zone than the others offer.
   */
  async find(integrations: readonly Integration[], name: string, signal: AbortSignal): Promise<HeldZone | undefined> {
    const outcomes = await Promise.allSettled(integrations.map((each) => this.zoneIn(each, name, signal)));
    signal.throwIfAborted();
    let best: HeldZone | undefined;
    let doubt: { length: number; error: unknown } | undefined;
    for (const [at, outcome] of outcomes.entries()) {
      const integration = integrations[at] as Integration;
      if (outcome.status === 'fulfilled') {
        const zone = outcome.value;
        if (zone && zone.name.length >= (best?.zone.name.length ?? 0)) best = { integration, zone };
        continue;
      }
      const error = await blame(this.connector, integration, outcome.reason);
      if (error === outcome.reason) throw error;
      const listed: string[] = JSON.parse(integration.zones);
      const lengths = listed.filter((zone) => isInZone(name, zone)).map((zone) => zone.length);
      const length = Math.max(listed.length >= FULL_LIST ? 1 : 0, ...lengths);
      if (length > (doubt?.length ?? 0)) doubt = { length, error };
    }
    if (doubt && doubt.length > (best?.zone.name.length ?? 0)) throw doubt.error;
    return best;
  }

  private async zoneIn(integration: Integration, name: string, signal: AbortSignal): Promise<Zone | undefined> {
    const at = this.connector.context.clock();
    const key = `${integration.id} ${name}`;
    const known = this.answers.get(key);
    if (known && at - known.at < REMEMBERED_FOR) return known.zone;
    const zone = await this.connector.withClient(integration, signal, (client) => client.findZone(name));
    this.answers.set(key, { zone, at });
    return zone;
  }
}
