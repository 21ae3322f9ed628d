// An account's DNS integrations. Another account's id is not found.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { checkProviderSettings, createConnector } from '../app/integrations.js';
import { createHttpClient } from '../app/network.js';
import { CertwrightError } from '../core/errors.js';
import { childOf, type Task } from '../core/tasks.js';
import { formatTime, MINUTE } from '../core/time.js';
import { Integrations, providerJson } from '../dns/integrations/integrations.js';
import { OAUTH_CALLBACK_PATH } from '../dns/integrations/oauth.js';
import { accountOf } from './access.js';
import { spend } from './allowance.js';
import type { Api, ApiContext } from './context.js';
import * as shapes from './integration-schemas.js';
import { FAILURES, idOf, listOf, NO_CONTENT, named, IdParameter as params } from './shapes.js';

const LONGEST_CHECK = 2 * MINUTE;

const CALLBACK_PAGE = `To finish, copy this page's whole address from the address bar, and paste it where you began,
such as at the prompt of "certwright dns add".

If somebody else sent you here, close this page and show its address to nobody: it would give them your DNS.
`;

export async function addIntegrationRoutes(api: Api, context: ApiContext): Promise<void> {
  await checkProviderSettings(context.settings, context.reporter);
  const http = createHttpClient(context.settings);
  const connector = createConnector({ ...context, http });
  const closing = new AbortController();
  api.addHook('preClose', () => {
    closing.abort(new CertwrightError('dns_check_failed', 'the server stopped during the check; try again'));
    return http.close();
  });
  api.addSchema(shapes.DnsProvider).addSchema(shapes.DnsIntegration);

  const integrationsOf = (request: FastifyRequest): Integrations =>
    new Integrations(connector, { account: accountOf(request), isOperator: false });

  /** Bounds how often, and for how long, an account can make us contact a provider. */
  async function contact<T>(reply: FastifyReply, work: Task<T>): Promise<T> {
    await spend(context, reply, 'DNS access checks');
    const stop = childOf(closing.signal);
    const late = new CertwrightError('dns_check_failed', 'the provider took more than two minutes; try again');
    const timer = setTimeout(() => stop.abort(late), LONGEST_CHECK);
    return work(stop.signal).finally(() => {
      clearTimeout(timer);
      stop.abort();
    });
  }

  api.get(
    '/v1/dns/providers',
    {
      schema: {
        operationId: 'listDnsProviders',
        summary: 'List DNS providers and their fields',
        response: { 200: listOf('DnsProvider', 'All of them.'), ...FAILURES },
      },
    },
    async () => (await connector.context.providers()).map(providerJson),
  );

  api.post(
    '/v1/dns/providers/:name/identity',
    {
      schema: {
        operationId: 'getDnsIdentity',
        summary: "Give the account's identity at a provider, which is made if need be",
        params: shapes.ProviderName,
        response: { 200: shapes.Identity, ...FAILURES },
      },
    },
    (request, reply) => contact(reply, (signal) => integrationsOf(request).identity(request.params.name, signal)),
  );

  api.post(
    '/v1/dns/providers/:name/oauth',
    {
      schema: {
        operationId: 'beginDnsOAuth',
        summary: 'Begin an OAuth authorization',
        params: shapes.ProviderName,
        response: { 200: shapes.OAuthStart, ...FAILURES },
      },
    },
    async (request, reply) => {
      const { url, expiresAt } = await contact(reply, () => integrationsOf(request).beginOAuth(request.params.name));
      return { url, expires_at: formatTime(expiresAt) };
    },
  );

  api.get(OAUTH_CALLBACK_PATH, { config: { access: 'public' }, schema: { hide: true } }, (_request, reply) =>
    reply.header('referrer-policy', 'no-referrer').type('text/plain; charset=utf-8').send(CALLBACK_PAGE),
  );

  api.get(
    '/v1/dns/integrations',
    {
      schema: {
        operationId: 'listDnsIntegrations',
        summary: 'List DNS integrations',
        response: { 200: listOf('DnsIntegration', 'Oldest first. They all fit one page.'), ...FAILURES },
      },
    },
    (request) => integrationsOf(request).list(),
  );

  api.post(
    '/v1/dns/integrations',
    {
      schema: {
        operationId: 'createDnsIntegration',
        summary: 'Test access to a DNS provider, and add the integration if it works',
        body: shapes.NewIntegration,
        response: { 201: named('DnsIntegration', 'The integration.'), ...FAILURES },
      },
    },
    async (request, reply) => {
      const { provider, fields = {}, oauth_redirect: oauthRedirect } = request.body;
      const added = await contact(reply, (signal) =>
        integrationsOf(request).add({ provider, fields, oauthRedirect }, signal),
      );
      return reply.code(201).header('location', `/v1/dns/integrations/${added.id}`).send(added);
    },
  );

  const response = { 200: named('DnsIntegration', 'The integration.'), ...FAILURES };
  api.get(
    '/v1/dns/integrations/:id',
    { schema: { operationId: 'getDnsIntegration', summary: 'Show a DNS integration', params, response } },
    async (request) => integrationsOf(request).get(idOf(request, 'DNS integration')),
  );

  api.post(
    '/v1/dns/integrations/:id/test',
    {
      schema: {
        operationId: 'testDnsIntegration',
        summary: 'Test access again; `last_error` has the outcome',
        params,
        response,
      },
    },
    async (request, reply) => {
      const id = idOf(request, 'DNS integration');
      return contact(reply, (signal) => integrationsOf(request).test(id, signal));
    },
  );

  api.delete(
    '/v1/dns/integrations/:id',
    {
      schema: {
        operationId: 'deleteDnsIntegration',
        summary: 'Remove a DNS integration, and clean up its TXT records',
        params,
        response: NO_CONTENT,
      },
    },
    async (request, reply) => {
      await integrationsOf(request).remove(idOf(request, 'DNS integration'));
      return reply.code(204).send(null);
    },
  );
}
