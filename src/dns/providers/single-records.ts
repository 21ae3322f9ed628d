// The client of a provider whose API takes a token and edits one record at a time.

import { hasCode } from '../../core/errors.js';
import type { ProviderClient, ProviderContext, ProviderField, Zone, ZoneRecord } from '../provider.js';
import {
  anyRejection,
  bearerRequest,
  type Dialect,
  type Expected,
  notFound,
  type Reply,
  send,
  settle,
} from './api-call.js';
import { asZoneRecords, checkRoom, isSame, type Neighbour } from './record-text.js';
import { type ListZones, mostSpecificZone, zonesInReach } from './zones.js';

export interface StoredRecord extends Neighbour {
  id: string;
  ttl: number;
}

export interface SingleRecordApi {
  shortestTtl: number;
  listZones: ListZones;
  /** Of every type, at exactly this name. */
  read(zone: Zone, name: string): Promise<StoredRecord[]>;
  /** Resolves to the record's id. */
  create(zone: Zone, record: ZoneRecord, ttl: number): Promise<string>;
  erase(zone: Zone, id: string, expected: Expected): Promise<unknown>;
  /** Well formed, and the id of no record: erasing it tests the right to write. */
  unusedId: string;
  waitUntilLive: ProviderClient['waitUntilLive'];
}

export function singleRecordClient(api: SingleRecordApi): ProviderClient {
  const copiesOf = async (zone: Zone, record: ZoneRecord): Promise<StoredRecord[]> =>
    (await api.read(zone, record.name)).filter((found) => isSame(found, record));
  return {
    checkAccess: () =>
      zonesInReach(api.listZones, async (zone) => {
        await api.read(zone, `_acme-challenge.${zone.name}`);
        await api.erase(zone, api.unusedId, anyRejection);
      }),
    findZone: (name) => mostSpecificZone(api.listZones, name),
    list: async (zone, name) => asZoneRecords(name, await api.read(zone, name)),
    async publish(zone, record) {
      const found = await api.read(zone, record.name);
      checkRoom(zone, record, found);
      const same = found.find((one) => isSame(one, record));
      if (same) return same.id;
      // The records of a set share one TTL (RFC 2181, section 5.2).
      const ttl = found.find(({ type }) => type === record.type)?.ttl ?? api.shortestTtl;
      try {
        return await api.create(zone, record, ttl);
      } catch (error) {
        // If an answer was lost, the request's repeat is refused as a duplicate.
        const [made] = hasCode(error, 'dns_provider_failed') ? await copiesOf(zone, record) : [];
        if (!made) throw error;
        return made.id;
      }
    },
    waitUntilLive: api.waitUntilLive,
    async remove(zone, record) {
      for (const { id } of await copiesOf(zone, record)) await api.erase(zone, id, notFound);
    },
  };
}

export type TokenCall = (
  method: string,
  path: string,
  needs: string,
  options?: { json?: unknown; expected?: Expected },
) => Promise<Reply>;

export function tokenCaller(context: ProviderContext, dialect: Dialect, base: string, token: string): TokenCall {
  return async (method, path, needs, { json, expected } = {}) => {
    const reply = await send(context, dialect, () => bearerRequest(token, method, `${base}${path}`, json));
    return settle(dialect, reply, { credential: 'the token', needs }, expected);
  };
}

export const tokenField = (description: string): ProviderField => ({
  name: 'token',
  description,
  secret: true,
  parse(text) {
    const token = text.trim().replace(/^Bearer\s+/i, '');
    // RFC 6750, section 2.1.
    if (!/^[\w.~+/-]+=*$/.test(token)) throw new Error('must be the token alone, without quotes or spaces');
    return token;
  },
});
