// Cloudflare's API v4, after the types of its own TypeScript SDK and the error codes that users report.
import { expect } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import { PRIVATE_ZONE } from '../provider-contract.js';
import {
  allowQuery,
  bearerOf,
  contractZones,
  type FakeAnswer,
  type FakeRequest,
  inZoneFile,
  jsonOf,
  PAGE,
  pageOf,
  startService,
  zoneAccess,
} from './service.js';

export const CLOUDFLARE_TOKENS = { edit: 'cf-Edit_0123456789', read: 'cf-Read_0123456789' };

const hex = (id: number) => id.toString(16).padStart(32, '0');
const failure = (status: number, code: number, message: string) => ({
  status,
  body: { success: false, errors: [{ code, message }], messages: [], result: null },
});
const success = (result: unknown, more = {}) => ({ status: 200, body: { success: true, errors: [], result, ...more } });

function listed(all: unknown[], { query }: FakeRequest) {
  const { items, page, pages } = pageOf(all, query.page);
  return success(items, {
    result_info: { page, per_page: PAGE, count: items.length, total_count: all.length, total_pages: pages },
  });
}

export async function startCloudflare(clock: Clock) {
  const zones = contractZones(clock, 10_000, [PRIVATE_ZONE, 'example.org']);

  function handle(request: FakeRequest): FakeAnswer {
    const { method, path, query } = request;
    const token = bearerOf(request);
    if (!token) return failure(400, 6003, 'Invalid request headers');
    if (!Object.values(CLOUDFLARE_TOKENS).includes(token)) return failure(403, 9109, 'Invalid access token');
    if (method === 'GET' && path === '/client/v4/zones') {
      allowQuery(request, 'name', 'page', 'per_page');
      expect(Number(query.per_page)).toBeLessThanOrEqual(50);
      const found = zones.filter(({ name }) => name === (query.name ?? name));
      const state = (name: string) => (name === PRIVATE_ZONE ? { type: 'partial' } : { status: 'pending' });
      return listed(
        found.map(({ id, name, hidden }) => ({
          id: hex(id),
          name,
          status: 'active',
          type: 'full',
          ...(hidden && state(name)),
        })),
        request,
      );
    }
    const [, zoneId, recordId] = /^\/client\/v4\/zones\/(\w{32})\/dns_records(?:\/(\w{32}))?$/.exec(path) ?? [];
    const zone = zones.find(({ id }) => hex(id) === zoneId);
    if (!zone) return failure(404, 7003, 'Could not route to that path, perhaps your object identifier is invalid?');
    if (method === 'GET') {
      allowQuery(request, 'name.exact', 'type', 'page', 'per_page');
      const found = zone.records(query['name.exact']);
      return listed(
        found.map(({ id, name, type, data, ttl }) => ({ id: hex(id), name, type, content: data, ttl })),
        request,
      );
    }
    if (token !== CLOUDFLARE_TOKENS.edit) return failure(403, 10000, 'Authentication error');
    if (method === 'DELETE') {
      return zone.drop(Number.parseInt(recordId!, 16))
        ? success({ id: recordId })
        : failure(404, 81044, 'Record does not exist.');
    }
    const { name, type, content, ttl, proxied } = jsonOf(request);
    expect([method, proxied, `.${name}`.endsWith(`.${zone.name}`)]).toEqual(['POST', false, true]);
    expect(content).toMatch(type === 'TXT' ? /^".*"$/ : /[^.]$/);
    if (ttl !== 1 && ttl < 60)
      return failure(400, 9021, 'Invalid TTL. Must be between 60 and 86400 seconds, or 1 for Automatic.');
    const beside = zone.records(name);
    if (beside.some((one) => one.type === type && one.data === content))
      return failure(400, 81058, 'An identical record already exists.');
    if (zone.clashes({ name, type }))
      return failure(400, 81053, 'An A, AAAA, or CNAME record with that host already exists.');
    if (name !== zone.name && beside.some((one) => (one.type === 'NS') !== (type === 'NS')))
      return failure(400, 81056, 'NS records with that host already exist.');
    return success({ id: hex(zone.add({ name, type, data: content, ttl }).id), name, type, content, ttl });
  }

  const service = await startService(clock, handle, (until) => ({
    ...failure(429, 971, 'Please wait and consider throttling your request speed'),
    headers: { 'retry-after': String(Math.ceil((until - clock()) / 1000)) },
  }));
  return Object.assign(
    service,
    zoneAccess(zones, (record) => (record.type === 'TXT' ? inZoneFile(record) : record.value)),
  );
}
