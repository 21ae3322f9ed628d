// An account's channels and deliveries. Another account's id is not found.
import { basename } from 'node:path';
import { Type } from 'typebox';
import { createHttpClient } from '../app/network.js';
import { createChannel, senderContext } from '../app/notifier.js';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import * as channels from '../notify/channels.js';
import { getDelivery, listDeliveries, retryDelivery } from '../notify/deliveries.js';
import { NO_MAIL_SERVER, testChannel } from '../notify/sender.js';
import { accountOf } from './access.js';
import { spend } from './allowance.js';
import * as shapes from './channel-schemas.js';
import type { Api, ApiContext } from './context.js';
import { type ById, FAILURES, idOf, isId, listOf, named, IdParameter as params } from './shapes.js';

export function addChannelRoutes(api: Api, context: ApiContext): void {
  const { database, clock, settings, reporter } = context;
  const { queries } = database;
  const http = createHttpClient(settings);
  const closing = new AbortController();
  api.addHook('preClose', () => {
    closing.abort(new CertwrightError('delivery_failed', 'the server stopped during a test-send'));
    return http.close();
  });
  api.addSchema(shapes.Channel).addSchema(shapes.Delivery);

  const channelOf = (request: ById): Promise<channels.Channel> =>
    channels.findChannel(queries, accountOf(request), idOf(request, 'channel'));

  /** Where a script lies is the operator's business. */
  const present = (channel: channels.Channel): Promise<channels.ChannelJson> =>
    channels.channelJson(
      queries,
      channel.kind === 'script' ? { ...channel, target: basename(channel.target) } : channel,
    );

  api.get(
    '/v1/channels',
    {
      schema: {
        operationId: 'listChannels',
        summary: 'List channels',
        querystring: shapes.ChannelQuery,
        response: { 200: listOf('Channel', 'Oldest first. They all fit one page.'), ...FAILURES },
      },
    },
    async (request) => {
      const after = numberIn(request.query.after, 'after');
      return Promise.all((await channels.listChannels(queries, accountOf(request), after)).map(present));
    },
  );

  api.post(
    '/v1/channels',
    {
      schema: {
        operationId: 'createChannel',
        summary: 'Add a channel',
        body: shapes.NewChannel,
        response: { 201: named('Channel', 'The channel, with its secret if it is a webhook.'), ...FAILURES },
      },
    },
    async (request, reply) => {
      const { kind } = request.body;
      if (kind === 'script') throw operatorOnly('add');
      if (kind === 'email' && !settings.smtp) throw new CertwrightError('mail_not_configured', NO_MAIL_SERVER);
      await spend(context, reply, 'new channels');
      const channel = await createChannel(context, accountOf(request), request.body);
      return reply.code(201).header('location', `/v1/channels/${channel.id}`).send(channel);
    },
  );

  api.get(
    '/v1/channels/:id',
    {
      schema: {
        operationId: 'getChannel',
        summary: 'Show a channel',
        params,
        response: { 200: named('Channel', 'The channel.'), ...FAILURES },
      },
    },
    async (request) => present(await channelOf(request)),
  );

  api.delete(
    '/v1/channels/:id',
    {
      schema: {
        operationId: 'deleteChannel',
        summary: 'Remove a channel, and give up what it has waiting',
        params,
        response: { 204: Type.Null({ description: 'It is gone.' }), ...FAILURES },
      },
    },
    async (request, reply) => {
      const { id, account, kind } = await channelOf(request);
      if (kind === 'script') throw operatorOnly('remove');
      await channels.removeChannel(database, account, id, clock());
      return reply.code(204).send(null);
    },
  );

  api.post(
    '/v1/channels/:id/test',
    {
      schema: {
        operationId: 'testChannel',
        summary: 'Send a test message and wait for the outcome',
        params,
        response: { 200: shapes.ChannelTest, ...FAILURES },
      },
    },
    async (request, reply) => {
      const channel = await channelOf(request);
      await spend(context, reply, 'test-sends');
      const failure = await testChannel(senderContext({ ...context, http }), channel, closing.signal);
      if (!failure) return { delivered: true, error: null };
      reporter.warn(`the test of channel ${channel.id} (${channel.kind}) failed: ${failure.forOperator}`);
      return { delivered: false, error: { code: failure.code, message: failure.message } };
    },
  );

  api.post(
    '/v1/channels/:id/retry',
    {
      schema: {
        operationId: 'retryChannel',
        summary: 'Queue again all that a channel gave up',
        params,
        response: { 200: named('Channel', 'The channel.'), ...FAILURES },
      },
    },
    async (request, reply) => {
      const channel = await channelOf(request);
      await spend(context, reply, 'retries');
      await channels.retryChannel(database, channel.account, channel.id, clock());
      return present(channel);
    },
  );

  addDeliveryRoutes(api, context);
}

function addDeliveryRoutes(api: Api, context: ApiContext): void {
  const { database, clock } = context;
  api.get(
    '/v1/deliveries',
    {
      schema: {
        operationId: 'listDeliveries',
        summary: 'List deliveries',
        querystring: shapes.DeliveryQuery,
        response: { 200: listOf('Delivery', 'Up to 100. An empty page is the end.'), ...FAILURES },
      },
    },
    async (request) => {
      const { after, order, channel_id, status } = request.query;
      const filter = { after: numberIn(after, 'after'), channel: numberIn(channel_id, 'channel_id'), status };
      return listDeliveries(database.queries, accountOf(request), { ...filter, newestFirst: order === 'newest' });
    },
  );

  const response = { 200: named('Delivery', 'The delivery.'), ...FAILURES };
  api.get(
    '/v1/deliveries/:id',
    { schema: { operationId: 'getDelivery', summary: 'Show a delivery', params, response } },
    async (request) => getDelivery(database.queries, accountOf(request), idOf(request, 'delivery')),
  );

  api.post(
    '/v1/deliveries/:id/retry',
    { schema: { operationId: 'retryDelivery', summary: 'Queue a delivery again', params, response } },
    async (request, reply) => {
      const id = idOf(request, 'delivery');
      await spend(context, reply, 'retries');
      return retryDelivery(database, accountOf(request), id, clock());
    },
  );
}

const operatorOnly = (verb: string): CertwrightError =>
  new CertwrightError('operator_only', `only the operator can ${verb} a script, with \`certwright channel ${verb}\``);

function numberIn(text: string | undefined, field: string): number | undefined {
  if (!text) return undefined;
  if (isId(text)) return Number(text);
  throw new CertwrightError('bad_parameter', `"${field}" must be an id, not ${quote(text)}`, { field });
}
