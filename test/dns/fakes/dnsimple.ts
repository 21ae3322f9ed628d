// DNSimple's API v2, after its developer documentation and the answers recorded there.
import { expect } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import { PRIVATE_ZONE } from '../provider-contract.js';
import { FakeConsent } from './oauth.js';
import {
  allowQuery,
  bearerOf,
  contractZones,
  type FakeAnswer,
  type FakeRequest,
  type FakeZone,
  inZoneFile,
  jsonOf,
  PAGE,
  pageOf,
  startService,
  zoneAccess,
} from './service.js';

export const DNSIMPLE_TOKENS = {
  edit: 'dnsimple_a_edit',
  read: 'dnsimple_a_read',
  /** For example.org alone. */
  scoped: 'dnsimple_a_scoped',
  user: 'dnsimple_u_one',
  userOfTwo: 'dnsimple_u_two',
};

const failure = (status: number, message: string, more = {}) => ({ status, body: { message, ...more } });
const data = (value: unknown, status = 200) => ({ status, body: { data: value } });
const shownZone = ({ id, name, hidden }: FakeZone) => ({
  id,
  account_id: 1010,
  name,
  secondary: false,
  active: !hidden,
});

function listed(all: unknown[], { query }: FakeRequest) {
  expect(Number(query.per_page)).toBeLessThanOrEqual(100);
  const { items, page, pages } = pageOf(all, query.page);
  const pagination = { current_page: page, per_page: PAGE, total_entries: all.length, total_pages: pages };
  return { status: 200, body: { data: items, pagination } };
}

export async function startDnsimple(clock: Clock, lag = 200_000) {
  const zones = contractZones(clock, lag, [PRIVATE_ZONE]);
  const consent = new FakeConsent();
  let checks = 0;

  function handle(request: FakeRequest): FakeAnswer {
    const { method, path, query } = request;
    if (path === '/oauth/authorize') return consent.authorize(request);
    if (path === '/v2/oauth/access_token') {
      const { form, asked } = consent.redeem(request);
      if (!asked || form.state !== asked.state) return { status: 400, body: { error: 'invalid_request' } };
      return {
        status: 200,
        body: { access_token: DNSIMPLE_TOKENS.edit, token_type: 'Bearer', scope: null, account_id: 1010 },
      };
    }
    const token = bearerOf(request);
    if (!Object.values(DNSIMPLE_TOKENS).includes(token)) return failure(401, 'Authentication failed');
    if (path === '/v2/whoami')
      return data(token.includes('_u_') ? { user: { id: 1 }, account: null } : { user: null, account: { id: 1010 } });
    if (path === '/v2/accounts')
      return data(token === DNSIMPLE_TOKENS.userOfTwo ? [{ id: 1009 }, { id: 1010 }] : [{ id: 1010 }]);
    const [known, zoneName, records, id, check] =
      /^\/v2\/1010\/zones(?:\/([^/]+)(\/records)?(?:\/(\d+))?(\/distribution)?)?$/.exec(path) ?? [];
    if (!known) return failure(404, 'Not found');
    if (
      (token === DNSIMPLE_TOKENS.read && method !== 'GET') ||
      (token === DNSIMPLE_TOKENS.scoped && zoneName !== 'example.org')
    ) {
      return failure(403, 'Permission Denied');
    }
    if (!zoneName) return listed(zones.map(shownZone), request);
    const zone = zones.find(({ name }) => name === zoneName);
    if (!zone) return failure(404, `Zone \`${zoneName}\` not found`);
    if (!records) return data(shownZone(zone));
    const full = (short: string) => (short ? `${short}.${zone.name}` : zone.name);
    if (id) {
      const record = zone.records().find((one) => one.id === Number(id));
      if (!record) return failure(404, `Record \`${id}\` not found`);
      if (!check) {
        expect([method, zone.drop(record.id)]).toEqual(['DELETE', true]);
        return { status: 204 };
      }
      if (checks++ % 8 < 5) return failure(504, 'Could not query zone, connection timed out');
      return data({ distributed: zone.served(record.name, record.type).includes(record.data.replaceAll('"', '')) });
    }
    if (method === 'GET') {
      allowQuery(request, 'name', 'type', 'page', 'per_page');
      const shown = zone.records(query.name ? full(query.name) : undefined).map(({ id, name, type, data, ttl }) => {
        return {
          id,
          zone_id: zone.name,
          name: name === zone.name ? '' : name.replace(`.${zone.name}`, ''),
          type,
          content: data,
          ttl,
        };
      });
      return listed(shown, request);
    }
    const { name: short, type, content, ttl } = jsonOf(request);
    const record = { name: full(short), type, ttl, data: type === 'TXT' ? `"${content}"` : content };
    const invalid = (reason: string) => failure(400, 'Validation failed', { errors: { base: [reason] } });
    if (zone.records(record.name).some((one) => one.type === type && one.data === record.data)) {
      return invalid('Matching record already exists for this zone');
    }
    if (zone.clashes(record)) return invalid('A CNAME record must be alone at its name');
    return data({ id: zone.add(record).id, name: short, type, content: record.data, ttl }, 201);
  }

  const service = await startService(clock, handle, (until) => ({
    ...failure(429, 'quota exceeded'),
    headers: { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': String(Math.ceil(until / 1000)) },
  }));
  return Object.assign(
    service,
    zoneAccess(zones, (record) => (record.type === 'TXT' ? inZoneFile(record) : record.value)),
  );
}
