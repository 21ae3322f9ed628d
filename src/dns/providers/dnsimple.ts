import { CertwrightError } from '../../core/errors.js';
import type { DnsProvider, FieldValues, OAuthApplication, ProviderClient, ProviderContext, Zone } from '../provider.js';
import { type Dialect, notFound, type Query, withQuery } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { matching, noSuchZone } from './fields.js';
import { fromZoneFile, plainName, relativeName } from './record-text.js';
import { singleRecordClient, type TokenCall, tokenCaller, tokenField } from './single-records.js';
import { allPages, pollUntil } from './zones.js';

const DNSIMPLE: Dialect = {
  title: 'DNSimple',
  problem(body) {
    const details = ['base', 'name', 'content', 'ttl'].flatMap((field) => body.items('errors', field));
    return { message: [body.at('message'), ...details].map((part) => part.optional()).join(': ') };
  },
  resetHeader: 'x-ratelimit-reset',
};

const zoneName = matching(/^[a-z\d_-]+(\.[a-z\d-]+)+\.?$/i, "a zone's name in ASCII, such as example.com");

export interface DnsimpleSettings {
  application?: OAuthApplication | undefined;
  endpoint?: string | undefined;
}

export function dnsimpleProvider({ application, endpoint }: DnsimpleSettings = {}): DnsProvider {
  const base = `${endpoint ?? 'https://api.dnsimple.com'}/v2`;
  return {
    name: 'dnsimple',
    title: DNSIMPLE.title,
    fields: [
      tokenField('an account access token with full access to zones'),
      {
        name: 'account_id',
        description: 'the account, if the token is that of a user with several',
        optional: true,
        parse: matching(/^\d{1,18}$/, 'a number'),
      },
      {
        name: 'zone_id',
        description: 'the name of the one zone to use, if the token is limited to it',
        optional: true,
        parse: (text) => plainName(zoneName(text)),
      },
    ],
    oauth: application && {
      ...application,
      authorizeUrl: `${endpoint ?? 'https://dnsimple.com'}/oauth/authorize`,
      tokenUrl: `${base}/oauth/access_token`,
      repeatsState: true,
    },
    connect: (values, context) => connect(values, context, tokenCaller(context, DNSIMPLE, base, values.token ?? '')),
  };
}

async function findAccount(call: TokenCall): Promise<string> {
  const own = (await call('GET', '/whoami', 'access to its account')).body.optional('data', 'account', 'id');
  if (own) return own;
  const { body } = await call('GET', '/accounts', 'access to an account');
  const ids = body.list('data').map((account) => account.text('id'));
  if (ids[0] && ids.length === 1) return ids[0];
  const message = `account_id is needed: the token is that of a user whose DNSimple accounts are ${ids.map(Number).join(', ') || 'none'}`;
  throw new CertwrightError('missing_parameter', message, { field: 'account_id' });
}

function connect(values: FieldValues, context: ProviderContext, callApi: TokenCall): ProviderClient {
  let account = values.account_id;
  const call: TokenCall = async (method, path, ...rest) => {
    account ??= await findAccount(callApi);
    return callApi(method, `/${encodeURIComponent(account)}${path}`, ...rest);
  };
  const zonePath = (name: string): string => `/zones/${encodeURIComponent(name)}`;
  const recordsOf = (zone: Zone): string => `${zonePath(zone.name)}/records`;
  const scope = (name: string, level: string): string => `the scope zones:${name}:${level}`;

  const readAll = (path: string, needs: string, query: Query, limit?: number): Promise<ApiDocument[]> =>
    allPages<ApiDocument, number>(async (page = 1) => {
      const { body } = await call('GET', withQuery(path, { ...query, per_page: 100, page }), needs);
      return {
        items: body.list('data'),
        next: page < Number(body.text('pagination', 'total_pages')) ? page + 1 : undefined,
      };
    }, limit);

  const served = (zones: ApiDocument[]): Zone[] =>
    zones
      .filter((zone) => zone.optional('active') !== 'false' && zone.optional('secondary') !== 'true')
      .map((zone) => ({ name: plainName(zone.text('name')), id: zone.text('name') }));

  async function zonesNamed(name: string): Promise<Zone[]> {
    const { ok, body } = await call('GET', zonePath(name), scope(name, 'read'), { expected: notFound });
    return ok ? served([body.at('data')]) : [];
  }

  return singleRecordClient({
    shortestTtl: 60,
    unusedId: '0',
    async listZones(name, limit) {
      const only = values.zone_id;
      if (name !== undefined) return only && name !== only ? [] : zonesNamed(name);
      if (!only)
        return served(await readAll('/zones', `${scope('*', 'read')}, or the integration a zone_id`, {}, limit));
      const zones = await zonesNamed(only);
      if (zones.length === 0) throw noSuchZone(DNSIMPLE.title, only);
      return zones;
    },
    async read(zone, name) {
      const short = relativeName(name, zone);
      return (await readAll(recordsOf(zone), scope(zone.name, 'read'), { name: short }))
        .filter((record) => record.text('name').toLowerCase() === short)
        .map((record) => ({
          id: record.text('id'),
          type: record.text('type'),
          value: fromZoneFile(record.text('type'), record.text('content')),
          ttl: Number(record.text('ttl')),
        }));
    },
    async create(zone, { name, type, value }, ttl) {
      const json = { name: relativeName(name, zone), type, content: value, ttl };
      return (await call('POST', recordsOf(zone), scope(zone.name, 'write'), { json })).body.text('data', 'id');
    },
    erase: (zone, id, expected) =>
      call('DELETE', `${recordsOf(zone)}/${encodeURIComponent(id)}`, scope(zone.name, 'write'), { expected }),
    waitUntilLive(zone, record, id) {
      const path = `${id ? `${recordsOf(zone)}/${encodeURIComponent(id)}` : zonePath(zone.name)}/distribution`;
      const isDistributed = async (): Promise<boolean> => {
        // With 504, the check could not reach one of the name servers.
        const { body } = await call('GET', path, scope(zone.name, 'read'), {
          expected: ({ status }) => status === 504,
        });
        return body.optional('data', 'distributed') === 'true';
      };
      return pollUntil(context, isDistributed, `DNSimple has not distributed ${record.name} to all its name servers`);
    },
  });
}
