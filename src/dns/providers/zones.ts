// What the cloud providers do alike: page, choose a zone, test access and wait.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { MINUTE, SECOND } from '../../core/time.js';
import { type ProviderContext, type Zone, zoneCandidates } from '../provider.js';

const MAX_PAGES = 200;
const MAX_LISTED_ZONES = 100;
const LIVE_PATIENCE = 6 * MINUTE;

export interface Page<Item, Cursor> {
  items: Item[];
  next: Cursor | undefined;
}

export async function allPages<Item, Cursor>(
  read: (cursor: Cursor | undefined) => Promise<Page<Item, Cursor>>,
  limit = Number.POSITIVE_INFINITY,
): Promise<Item[]> {
  const found: Item[] = [];
  let cursor: Cursor | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { items, next } = await read(cursor);
    found.push(...items);
    if (next === undefined || found.length >= limit) return found.slice(0, limit);
    cursor = next;
  }
  throw new CertwrightError('dns_provider_failed', `the provider's list has no end after ${MAX_PAGES} pages`);
}

/** The zones that the provider serves to the public: those of one name, or else the first `limit`. */
export type ListZones = (name: string | undefined, limit?: number) => Promise<Zone[]>;

export async function mostSpecificZone(listZones: ListZones, name: string): Promise<Zone | undefined> {
  for (const candidate of zoneCandidates(name)) {
    const zones = (await listZones(candidate)).filter((zone) => zone.name === candidate);
    if (zones.length > 1) {
      // Only one of them is delegated to, and the API does not say which.
      const ids = zones.map(({ id }) => id).join(', ');
      const message = `several public zones are named ${candidate} (${ids}): add the integration with the zone_id of the one in use`;
      throw new CertwrightError('dns_provider_failed', message);
    }
    if (zones[0]) return zones[0];
  }
  return undefined;
}

/**
 * Credentials often list more zones than they may edit. It is enough that one passes `probe`; those that failed before
 * it are left out, and those after it are not tried, to spare the rate limit.
 */
export async function zonesInReach(listZones: ListZones, probe: (zone: Zone) => Promise<unknown>): Promise<string[]> {
  const zones = await listZones(undefined, MAX_LISTED_ZONES);
  let denial: CertwrightError | undefined;
  for (const [at, zone] of zones.entries()) {
    try {
      await probe(zone);
      return zones.slice(at).map(({ name }) => name);
    } catch (error) {
      if (!hasCode(error, 'dns_access_denied')) throw error;
      denial ??= error;
    }
  }
  if (denial) throw denial;
  return [];
}

/** Asks ever less often until `isDone`. `state` completes "after N minutes, …". */
export async function pollUntil(
  context: ProviderContext,
  isDone: () => Promise<boolean>,
  state: string,
  patience = LIVE_PATIENCE,
): Promise<void> {
  const deadline = context.clock() + patience;
  for (let interval = 2 * SECOND; !(await isDone()); interval = Math.min(interval + SECOND, 15 * SECOND)) {
    if (context.clock() >= deadline) {
      throw new CertwrightError('dns_provider_failed', `after ${patience / MINUTE} minutes, ${state}`);
    }
    await context.sleep(interval);
  }
}
