// Who may call a route. A route that says nothing needs a key.
import type { FastifyRequest } from 'fastify';
import { AnonymousQuota } from '../accounts/anonymous-quota.js';
import { type ApiKey, authenticate } from '../accounts/api-keys.js';
import { CertwrightError } from '../core/errors.js';
import { plural } from '../core/units.js';
import type { Api, ApiContext } from './context.js';

/** `quota` lets callers without a key in, a limited number of times an hour. */
export type Access = 'public' | 'quota' | 'key';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
  }
  interface FastifyRequest {
    apiKey: ApiKey | null;
  }
}

const HOW_TO_GET_A_KEY = 'the operator makes one with `certwright keys create`';

export function enforceAccess(api: Api, { database, clock, settings }: ApiContext): void {
  const quota = new AnonymousQuota(settings.anonymousQuota);
  api.decorateRequest('apiKey', null);
  api.addHook('onRequest', async (request, reply) => {
    const access = request.routeOptions.config.access ?? 'key';
    if (access === 'public' || request.is404) return;
    const secret = secretOf(request.headers.authorization);
    if (secret) {
      request.apiKey = await authenticate(database.queries, secret);
      return;
    }
    if (access === 'key' || quota.limit === 0) {
      throw new CertwrightError('authentication_required', `this needs an API key; ${HOW_TO_GET_A_KEY}`);
    }
    const wait = quota.take(request.ip, clock());
    if (wait === 0) return;
    reply.header('retry-after', Math.ceil(wait / 1000));
    const limit = plural(quota.limit, 'search', 'searches');
    throw new CertwrightError('rate_limited', `the limit without an API key is ${limit} an hour; ${HOW_TO_GET_A_KEY}`);
  });
}

/** The caller's account, on a route that needs a key. */
export const accountOf = (request: FastifyRequest): number => (request.apiKey as ApiKey).account;

/** The key from `Bearer KEY`, or from Basic as the user name. Some clients send the scheme alone when they have none. */
function secretOf(header: string | undefined): string | undefined {
  if (!header) return undefined;
  const [, scheme = '', credentials = ''] = /^(\S*)\s*(.*)$/.exec(header) ?? [];
  if (scheme.toLowerCase() === 'bearer') return credentials;
  if (scheme.toLowerCase() !== 'basic') {
    throw new CertwrightError(
      'bad_api_key',
      'send the API key as "Authorization: Bearer KEY", or as the user name of Basic',
    );
  }
  const [user, password] = Buffer.from(credentials, 'base64').toString().split(':');
  return user || password;
}
