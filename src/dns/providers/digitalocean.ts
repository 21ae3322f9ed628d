import { MINUTE } from '../../core/time.js';
import type { DnsProvider, OAuthApplication, ProviderClient, ProviderContext, Zone } from '../provider.js';
import { type Dialect, notFound, type Query, withQuery } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { fromZoneFile, plainName, relativeName, toZoneFile } from './record-text.js';
import { singleRecordClient, type TokenCall, tokenCaller, tokenField } from './single-records.js';
import { allPages } from './zones.js';

/** The API cannot say when a record is served. */
const SETTLING_TIME = MINUTE;
const READING = 'the scope domain:read';
const WRITING = 'the scope domain:update';

const DIGITALOCEAN: Dialect = {
  title: 'DigitalOcean',
  problem: (body) => ({ code: body.optional('id'), message: body.optional('message') }),
  resetHeader: 'ratelimit-reset',
};

export interface DigitalOceanSettings {
  application?: OAuthApplication | undefined;
  endpoint?: string | undefined;
}

export function digitalOceanProvider({ application, endpoint }: DigitalOceanSettings = {}): DnsProvider {
  const base = `${endpoint ?? 'https://api.digitalocean.com'}/v2`;
  const oauth = `${endpoint ?? 'https://cloud.digitalocean.com'}/v1/oauth`;
  return {
    name: 'digitalocean',
    title: DIGITALOCEAN.title,
    fields: [tokenField('a personal access token with the scopes domain:read and domain:update')],
    oauth: application && {
      ...application,
      authorizeUrl: `${oauth}/authorize`,
      tokenUrl: `${oauth}/token`,
      scope: 'domain:read domain:update',
    },
    connect: ({ token = '' }, context) => connect(context, tokenCaller(context, DIGITALOCEAN, base, token)),
  };
}

function connect(context: ProviderContext, call: TokenCall): ProviderClient {
  const domainPath = (name: string): string => `/domains/${encodeURIComponent(name)}`;
  const recordsOf = (zone: Zone): string => `${domainPath(zone.name)}/records`;
  const shortName = (name: string, zone: Zone): string => relativeName(name, zone) || '@';
  const asZone = (domain: ApiDocument): Zone => ({ name: plainName(domain.text('name')), id: domain.text('name') });

  const readAll = (path: string, key: string, query: Query, limit?: number): Promise<ApiDocument[]> =>
    allPages<ApiDocument, number>(async (page = 1) => {
      const { body } = await call('GET', withQuery(path, { ...query, per_page: 200, page }), READING);
      // The link itself is not followed, so that the token goes nowhere else.
      return { items: body.list(key), next: body.has('links', 'pages', 'next') ? page + 1 : undefined };
    }, limit);

  return singleRecordClient({
    shortestTtl: 30,
    unusedId: '0',
    async listZones(name, limit) {
      if (name === undefined) return (await readAll('/domains', 'domains', {}, limit)).map(asZone);
      const { ok, body } = await call('GET', domainPath(name), READING, { expected: notFound });
      return ok ? [asZone(body.at('domain'))] : [];
    },
    async read(zone, name) {
      // The filter takes the full name, but records carry the short one.
      return (await readAll(recordsOf(zone), 'domain_records', { name }))
        .filter((record) => record.text('name').toLowerCase() === shortName(name, zone))
        .map((record) => {
          const [type, data] = [record.text('type'), record.optional('data') ?? ''];
          const value = type !== 'TXT' && data === '@' ? zone.name : fromZoneFile(type, data);
          return { id: record.text('id'), type, value, ttl: Number(record.text('ttl')) };
        });
    },
    async create(zone, record, ttl) {
      const { name, type, value } = record;
      const json = { name: shortName(name, zone), type, data: type === 'TXT' ? value : toZoneFile(record), ttl };
      return (await call('POST', recordsOf(zone), WRITING, { json })).body.text('domain_record', 'id');
    },
    erase: (zone, id, expected) =>
      call('DELETE', `${recordsOf(zone)}/${encodeURIComponent(id)}`, WRITING, { expected }),
    waitUntilLive: () => context.sleep(SETTLING_TIME),
  });
}
