// DigitalOcean's API v2, after its OpenAPI description and its OAuth reference.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { type Clock, DAY } from '../../../src/core/time.js';
import { FakeConsent } from './oauth.js';
import {
  allowQuery,
  bearerOf,
  contractZones,
  type FakeAnswer,
  type FakeRequest,
  jsonOf,
  pageOf,
  startService,
  zoneAccess,
} from './service.js';

export const DIGITALOCEAN_TOKENS = { edit: 'dop_v1_edit', read: 'dop_v1_read' };

const failure = (status: number, id: string, message: string) => ({ status, body: { id, message } });
const NOT_FOUND = failure(404, 'not_found', 'The resource you requested could not be found.');

function listed(key: string, all: unknown[], { query, path }: FakeRequest) {
  expect(Number(query.per_page)).toBeLessThanOrEqual(200);
  const { items, page, pages } = pageOf(all, query.page);
  const links = page < pages ? { pages: { next: `https://elsewhere.invalid${path}?page=${page + 1}` } } : {};
  return { status: 200, body: { [key]: items, links, meta: { total: all.length } } };
}

export async function startDigitalOcean(clock: Clock) {
  const zones = contractZones(clock, 30_000);
  const tokens = new Map([
    [DIGITALOCEAN_TOKENS.edit, { scope: 'domain:read domain:update', expires: Infinity }],
    [DIGITALOCEAN_TOKENS.read, { scope: 'domain:read', expires: Infinity }],
  ]);
  const refreshable = new Map<string, string>();
  const consent = new FakeConsent();

  function grant(request: FakeRequest) {
    const { form, asked } = consent.redeem(request);
    const scope =
      form.grant_type === 'refresh_token' ? refreshable.get(form.refresh_token!) : asked && (asked.scope ?? 'read');
    if (!scope) return { status: 401, body: { error: 'invalid_grant' } };
    refreshable.delete(form.refresh_token!);
    const [access_token, refresh_token] = [`doo_v1_${randomUUID()}`, `dor_v1_${randomUUID()}`];
    tokens.set(access_token, { scope, expires: clock() + 30 * DAY });
    refreshable.set(refresh_token, scope);
    return { status: 200, body: { access_token, refresh_token, token_type: 'bearer', expires_in: 2_592_000, scope } };
  }

  function handle(request: FakeRequest): FakeAnswer {
    const { method, path, query } = request;
    if (path === '/v1/oauth/authorize') return consent.authorize(request);
    if (path === '/v1/oauth/token') return grant(request);
    const token = tokens.get(bearerOf(request));
    if (!token || token.expires <= clock()) return failure(401, 'Unauthorized', 'Unable to authenticate you');
    if (!token.scope.split(' ').includes(method === 'GET' ? 'domain:read' : 'domain:update')) {
      return failure(403, 'Forbidden', 'You are not authorized to perform this operation');
    }
    if (path === '/v2/domains')
      return listed(
        'domains',
        zones.map(({ name }) => ({ name, ttl: 1800 })),
        request,
      );
    const [, zoneName, records, id] = /^\/v2\/domains\/([^/]+)(\/records)?(?:\/(\d+))?$/.exec(path) ?? [];
    const zone = zones.find(({ name }) => name === zoneName);
    if (!zone) return NOT_FOUND;
    if (!records) return { status: 200, body: { domain: { name: zone.name, ttl: 1800 } } };
    if (method === 'GET') {
      allowQuery(request, 'name', 'type', 'page', 'per_page');
      const shown = zone.records(query.name).map(({ id, name, type, data, ttl }) => {
        return { id, type, name: name === zone.name ? '@' : name.replace(`.${zone.name}`, ''), data, ttl };
      });
      return listed('domain_records', shown, request);
    }
    if (method === 'DELETE') return zone.drop(Number(id)) ? { status: 204 } : NOT_FOUND;
    const { name: short, type, data, ttl } = jsonOf(request);
    const name = short === '@' ? zone.name : `${short}.${zone.name}`;
    const invalid = (message: string) => failure(422, 'unprocessable_entity', message);
    if (ttl < 30) return invalid('Ttl must be at least 30');
    if (type !== 'TXT' && !data.endsWith('.')) return invalid('Data needs to end with a dot (.)');
    if (zone.clashes({ name, type })) return invalid('CNAME records cannot share a name with other records.');
    // A duplicate is accepted.
    const added = zone.add({ name, type, ttl, data: type === 'TXT' ? data : data.slice(0, -1) });
    return { status: 201, body: { domain_record: { id: added.id, type, name: short, data: added.data, ttl } } };
  }

  const service = await startService(clock, handle, (until) => ({
    ...failure(429, 'too_many_requests', 'API Rate limit exceeded.'),
    headers: { 'ratelimit-remaining': '0', 'ratelimit-reset': String(Math.ceil(until / 1000)) },
  }));
  return Object.assign(
    service,
    zoneAccess(zones, ({ value }) => value),
  );
}
