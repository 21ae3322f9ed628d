// Edits for a provider whose API replaces whole record sets. Each edit swaps the set that was read for a new one, in
// one change that fails if the set has changed since, so a value that someone else adds meanwhile is not lost.
import { CertwrightError } from '../../core/errors.js';
import type { ProviderClient, ProviderContext, Zone, ZoneRecord } from '../provider.js';
import { backoff } from './api-call.js';
import { asZoneRecords, checkRoom, conflict, fromZoneFile, type Neighbour, toZoneFile } from './record-text.js';

const TTL = 10;
const MAX_SWAPS = 8;

export interface RecordSet {
  name: string;
  type: string;
  ttl: number;
  /** As the provider spells them, so that other people's go back untouched. */
  data: string[];
  /** An alias, or a set whose answer depends on a routing policy. */
  routed?: boolean;
}

export interface RecordSetApi {
  /** Of every type, at exactly this name. */
  read(zone: Zone, name: string): Promise<RecordSet[]>;
  /** Resolves to the change's id, or to nothing if `old` is no longer what the zone holds. */
  swap(zone: Zone, old: RecordSet | undefined, next: RecordSet | undefined): Promise<string | undefined>;
}

const valuesOf = (sets: RecordSet[]): Neighbour[] =>
  sets.flatMap(({ type, data, routed }) =>
    // An alias has no data of its own, yet it occupies the name.
    (routed && data.length === 0 ? [''] : data).map((one) => ({ type, value: fromZoneFile(type, one) })),
  );

/** `publish` resolves to nothing if the value was there already. */
export function recordSetEditor(
  context: ProviderContext,
  api: RecordSetApi,
): Required<Pick<ProviderClient, 'list' | 'publish' | 'remove'>> {
  async function edit(zone: Zone, record: ZoneRecord, wanted: boolean): Promise<string | undefined> {
    const { name, type, value } = record;
    for (let attempt = 0; attempt < MAX_SWAPS; attempt++) {
      if (attempt > 0) await context.sleep(backoff(attempt - 2));
      const sets = await api.read(zone, name);
      const old = sets.find((set) => set.type === type);
      if (wanted) checkRoom(zone, record, valuesOf(sets));
      if (old?.routed) {
        if (wanted) throw conflict(record, `its ${type} record is an alias or has a routing policy`);
        return undefined;
      }
      const { ttl = TTL, data: before = [] } = old ?? {};
      const others = before.filter((one) => fromZoneFile(type, one) !== value);
      const isThere = others.length < before.length;
      if (isThere === wanted) return undefined;
      const data = wanted ? [...others, toZoneFile(record)] : others;
      const change = await api.swap(zone, old, data.length > 0 ? { name, type, ttl, data } : undefined);
      if (change !== undefined) return change;
    }
    throw new CertwrightError('dns_provider_failed', `something else keeps changing the ${type} records at ${name}`);
  }
  return {
    list: async (zone, name) => asZoneRecords(name, valuesOf(await api.read(zone, name))),
    publish: (zone, record) => edit(zone, record, true),
    remove: async (zone, record) => void (await edit(zone, record, false)),
  };
}
