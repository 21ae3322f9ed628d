// certstream's three WebSockets.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import { lastIssuanceId } from '../issuances/feed.js';
import { searchableDomain } from '../issuances/searchable-domain.js';
import { Hub } from '../stream/hub.js';
import type { Shape } from '../stream/messages.js';
import type { Subscription } from '../stream/subscriber.js';
import type { Access } from './access.js';
import type { Api, ApiContext } from './context.js';
import { cursorOf } from './paging.js';
import { STREAM_PATHS } from './stream-upgrade.js';

/** What answers a GET that is not a WebSocket. */
export interface PlainRoute {
  access(request: FastifyRequest): Access;
  handler(request: FastifyRequest, reply: FastifyReply): Promise<unknown>;
}

const PARAMETERS = ['domain', 'after', 'key'];
const MAX_DOMAINS = 100;

const WEBSOCKET_ONLY: PlainRoute = {
  access: () => 'public',
  handler: async ({ routeOptions }) => {
    throw new CertwrightError('bad_request', `${routeOptions.url} is a WebSocket; connect with ws:// or wss://`);
  },
};

/** certstream has one of its sockets at `/`, so that route is made here, and `root` answers the rest of it. */
export function addStreamRoutes(api: Api, { database, clock, reporter, settings }: ApiContext, root: PlainRoute): void {
  const hub = new Hub({
    database,
    clock,
    reporter,
    window: settings.firehoseWindow,
    maxClients: settings.streamClients,
  });
  api.addHook('preClose', () => hub.close());
  const admitted = new WeakMap<FastifyRequest, Subscription>();

  for (const [shape, url] of Object.entries(STREAM_PATHS) as [Shape, string][]) {
    const plain = url === '/' ? root : WEBSOCKET_ONLY;
    api.route({
      method: 'GET',
      url,
      schema: { hide: true },
      config: { access: (request) => (request.ws ? 'stream' : plain.access(request)) },
      // Before the handshake, so that a refusal is an HTTP error, and so that all issued after it is sent.
      preHandler: async (request) => {
        if (!request.ws) return;
        admitted.set(request, subscriptionOf(request, shape, await lastIssuanceId(database.queries)));
        hub.requireRoom(request.apiKey !== null);
      },
      wsHandler: (socket, request) => hub.add(socket, admitted.get(request) as Subscription),
      handler: plain.handler,
    });
  }
}

function subscriptionOf({ url, apiKey }: FastifyRequest, shape: Shape, tip: number): Subscription {
  const query = new URL(url, 'http://localhost').searchParams;
  const refuse = (field: string, message: string): never => {
    throw new CertwrightError('bad_parameter', message, { field });
  };
  // A mistyped filter or cursor would otherwise give the wrong stream without a word.
  for (const name of query.keys()) {
    if (PARAMETERS.includes(name)) continue;
    refuse(name, `the stream has no parameter ${quote(name)}${didYouMean(name, PARAMETERS)}`);
  }
  if (query.getAll('after').length > 1) refuse('after', '"after" may be given only once');
  const after = cursorOf(query.get('after') ?? undefined) ?? tip;
  if (after > tip) refuse('after', `"after" is past the last id in this index, ${tip}; is it from another server?`);
  const domains = query.getAll('domain').map((domain) => searchableDomain(domain.replace(/^\*?\./, ''), 'domain'));
  if (domains.length > MAX_DOMAINS) refuse('domain', `a stream can be filtered by at most ${MAX_DOMAINS} domains`);
  return { shape, after, domains, key: apiKey?.id };
}
