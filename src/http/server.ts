import { type AddressInfo, isIP } from 'node:net';
import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import Fastify from 'fastify';
import type { HostPort } from '../app/setting-kinds.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { MINUTE } from '../core/time.js';
import { CidrSet } from '../net/address-guard.js';
import { enforceAccess } from './access.js';
import { addAuditRoute, addKeyRoutes, addPasswordRoute } from './account-routes.js';
import { addAdministratorRoutes } from './administrator-routes.js';
import { addAlertRoutes, addAuthorizationRoutes } from './alert-routes.js';
import { keepAuditTrail } from './audit-hook.js';
import { addCaHealthRoutes } from './ca-health-routes.js';
import { addCaaRoutes } from './caa-routes.js';
import { addChannelRoutes } from './channel-routes.js';
import { addConsoleRoutes, sendConsole, wantsConsole } from './console-routes.js';
import type { Api, ApiContext } from './context.js';
import { crtshRoute } from './crtsh-route.js';
import { sendError, validationError } from './errors.js';
import { addHealthRoutes } from './health-routes.js';
import { addHttpApprovalRoutes } from './http-approval-routes.js';
import { addIntegrationRoutes } from './integration-routes.js';
import { addIssuanceRoutes } from './issuance-routes.js';
import { ErrorObject, Issuance } from './issuance-schemas.js';
import { addLookupRoutes } from './lookup-routes.js';
import { describeRoutes } from './openapi.js';
import { addDetailRoutes, addSearchRoutes } from './search-routes.js';
import { addSessionRoutes } from './session-routes.js';
import { addStreamRoutes } from './stream-routes.js';
import { acceptWebSockets } from './stream-upgrade.js';
import { addV2Routes } from './v2/routes.js';
import { addWatchRoutes } from './watch-routes.js';

export async function buildApi(context: ApiContext): Promise<Api> {
  const { reporter, settings } = context;
  const proxies = new CidrSet(settings.trustProxy);
  const api = Fastify({
    trustProxy: settings.trustProxy.length > 0 && ((address) => isIP(address) > 0 && proxies.contains(address)),
    requestTimeout: MINUTE,
    // A path may hold a whole domain name, and one that is too long should be told so.
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 2048 },
    schemaErrorFormatter: validationError,
    frameworkErrors: (error, _request, reply) => sendError(error, reply, reporter),
  }).withTypeProvider<TypeBoxTypeProvider>();
  // Response schemas document the API, and tests hold it to them. Serializing by them would hide a mismatch.
  api.setSerializerCompiler(() => (data) => JSON.stringify(data));
  api.setErrorHandler((error: Error, _request, reply) => sendError(error, reply, reporter));
  api.setNotFoundHandler((request, reply) => {
    if (wantsConsole(request)) return sendConsole(reply.code(404));
    const { method, url } = request;
    throw new CertwrightError(
      'not_found',
      `there is no ${method} ${quote(url.replace(/\?.*/, ''))}; /openapi.json lists the routes`,
    );
  });
  api.addHook('onRequest', async (_request, reply) => {
    reply.header('x-content-type-options', 'nosniff').header('cache-control', 'no-store');
  });
  await acceptWebSockets(api);
  keepAuditTrail(api, context);
  const checkPassword = enforceAccess(api, context);

  await describeRoutes(api);
  api.addSchema(Issuance).addSchema(ErrorObject);
  api.get('/openapi.json', { config: { access: 'public' }, schema: { hide: true } }, async () => api.swagger());
  addIssuanceRoutes(api, context);
  addLookupRoutes(api, context);
  addSearchRoutes(api, context);
  addDetailRoutes(api, context);
  addStreamRoutes(api, context, crtshRoute(context));
  addConsoleRoutes(api);
  addChannelRoutes(api, context);
  await addIntegrationRoutes(api, context);
  addHealthRoutes(api, context);
  addCaHealthRoutes(api, context);
  await addWatchRoutes(api, context);
  addAlertRoutes(api, context);
  addAuthorizationRoutes(api, context);
  addCaaRoutes(api, context);
  if (settings.sandbox) (await import('./sandbox-routes.js')).addSandboxRoutes(api, context);
  addHttpApprovalRoutes(api, context);
  await addV2Routes(api, context);
  addSessionRoutes(api, context, checkPassword);
  addKeyRoutes(api, context);
  addPasswordRoute(api, context, checkPassword);
  addAuditRoute(api, context);
  addAdministratorRoutes(api, context);
  return api;
}

/** Resolves to the URL at which this machine reaches the server. */
export async function listen(api: Api, { host, port }: HostPort): Promise<string> {
  try {
    await api.listen({ host, port });
  } catch (cause) {
    const reason = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause);
    throw new CertwrightError(
      'listen_failed',
      `cannot listen on ${host}:${port}: ${reason}; choose another with --listen`,
      { cause },
    );
  }
  const reachable =
    host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '[::1]' : host.includes(':') ? `[${host}]` : host;
  return `http://${reachable}:${(api.server.address() as AddressInfo).port}`;
}
