import { SECOND } from '../../core/time.js';
import type { DnsProvider, ProviderClient, ProviderContext, Zone } from '../provider.js';
import { type Dialect, type Query, withQuery } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { conflict, fromZoneFile, plainName, toZoneFile } from './record-text.js';
import { singleRecordClient, type TokenCall, tokenCaller, tokenField } from './single-records.js';
import { allPages, type Page } from './zones.js';

/** The API cannot say when a record is served. */
const SETTLING_TIME = 30 * SECOND;
/** A malformed Authorization header, or a token that is invalid here. The last code also serves for a missing right. */
const BAD_TOKEN = ['6003', '6111', '9109'];
/** An address, CNAME or NS record is at the name, or an NS record cannot join what is. */
const CLASHES = ['81053', '81054', '81055', '81056'];

const CLOUDFLARE: Dialect = {
  title: 'Cloudflare',
  problem(body) {
    const [error] = body.items('errors');
    const chain = error ? [error, ...error.items('error_chain')] : [];
    return { code: error?.optional('code'), message: chain.map((link) => link.optional('message')).join(': ') };
  },
  isUnknown: ({ status, code, message }) =>
    status === 401 || (BAD_TOKEN.includes(code) && !message.includes('Unauthorized to access')),
};

export function cloudflareProvider({
  endpoint = 'https://api.cloudflare.com',
}: {
  endpoint?: string | undefined;
} = {}): DnsProvider {
  return {
    name: 'cloudflare',
    title: CLOUDFLARE.title,
    fields: [tokenField('an API token with Zone Read and DNS Edit')],
    connect: ({ token = '' }, context) =>
      connect(context, tokenCaller(context, CLOUDFLARE, `${endpoint}/client/v4`, token)),
  };
}

function connect(context: ProviderContext, call: TokenCall): ProviderClient {
  const recordsOf = (zone: Zone): string => `/zones/${encodeURIComponent(zone.id)}/dns_records`;
  const editing = (zone: Zone): string => `the permission Zone / DNS / Edit for ${zone.name}`;

  async function readPage(path: string, needs: string, query: Query, page = 1): Promise<Page<ApiDocument, number>> {
    const { body } = await call('GET', withQuery(path, { ...query, per_page: 50, page }), needs);
    return {
      items: body.list('result'),
      next: page < Number(body.text('result_info', 'total_pages')) ? page + 1 : undefined,
    };
  }

  return singleRecordClient({
    shortestTtl: 60,
    unusedId: '0'.repeat(32),
    listZones: (name, limit) =>
      allPages<Zone, number>(async (page) => {
        const { items, next } = await readPage('/zones', 'the permission Zone / Zone / Read', { name }, page);
        // The public does not get its answers from a pending, partial or internal zone, and a secondary one is a copy.
        const served = items.filter((zone) => zone.optional('status') === 'active' && zone.optional('type') === 'full');
        return { items: served.map((zone) => ({ name: plainName(zone.text('name')), id: zone.text('id') })), next };
      }, limit),
    async read(zone, name) {
      const found = await allPages<ApiDocument, number>((page) =>
        readPage(recordsOf(zone), editing(zone), { 'name.exact': name }, page),
      );
      return found
        .filter((record) => plainName(record.text('name')) === name)
        .map((record) => ({
          id: record.text('id'),
          type: record.text('type'),
          value: fromZoneFile(record.text('type'), record.optional('content') ?? ''),
          ttl: Number(record.text('ttl')),
        }));
    },
    async create(zone, record, ttl) {
      const { name, type, value } = record;
      const reply = await call('POST', recordsOf(zone), editing(zone), {
        json: { name, type, content: type === 'TXT' ? toZoneFile(record) : value, ttl, proxied: false },
        expected: ({ code }) => CLASHES.includes(code),
      });
      if (!reply.ok) throw conflict(record, reply.message);
      return reply.body.text('result', 'id');
    },
    erase: (zone, id, expected) =>
      call('DELETE', `${recordsOf(zone)}/${encodeURIComponent(id)}`, editing(zone), { expected }),
    waitUntilLive: () => context.sleep(SETTLING_TIME),
  });
}
