// Who may call a route. A route that says nothing needs a key.
import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { AnonymousQuota } from '../accounts/anonymous-quota.js';
import { type ApiKey, authenticate } from '../accounts/api-keys.js';
import { CertwrightError } from '../core/errors.js';
import { plural } from '../core/units.js';
import type { Api, ApiContext } from './context.js';

/**
 * `quota` lets callers without a key in, a limited number of times an hour.
 * `stream` also takes the key from the URL, and needs none if the operator has opened the stream.
 */
export type Access = 'public' | 'quota' | 'key' | 'stream';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access | ((request: FastifyRequest) => Access);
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
    const rule = request.routeOptions.config.access ?? 'key';
    const access = typeof rule === 'function' ? rule(request) : rule;
    if (access === 'public' || request.is404) return;
    const secret = secretOf(request.headers.authorization) || (access === 'stream' && secretInUrl(request));
    if (secret) {
      request.apiKey = await authenticate(database.queries, secret);
      return;
    }
    if (access === 'stream') return admitToStream(request, settings.openStream);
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

function admitToStream(request: FastifyRequest, isOpen: boolean): void {
  if (!isOpen) {
    const message = `the stream needs an API key, in a header or as ?key=KEY; ${HOW_TO_GET_A_KEY}`;
    throw new CertwrightError('authentication_required', message);
  }
  if (isFromOtherSite(request)) {
    throw new CertwrightError('origin_refused', 'a page on another origin needs an API key to read the stream');
  }
}

/** Browsers let any page open a WebSocket to any server, and leave it to the server to look at `Origin`. */
function isFromOtherSite({ headers, host, socket }: FastifyRequest): boolean {
  if (headers.origin === undefined) return false;
  if (!URL.canParse(headers.origin)) return true;
  const origin = new URL(headers.origin);
  const own = `${origin.protocol}//${host}`;
  if (!URL.canParse(own) || new URL(own).host !== origin.host) return true;
  // A site can point its own name at 127.0.0.1. A proxy brings a name there too, but with a header that no page can set.
  const isDirectLoopback = /^(::1$|(::ffff:)?127\.)/.test(socket.localAddress ?? '') && !headers['x-forwarded-for'];
  return isDirectLoopback && origin.hostname !== 'localhost' && isIP(origin.hostname.replace(/^\[|\]$/g, '')) === 0;
}

/** Stock certstream clients and browsers take a URL and nothing else. */
function secretInUrl({ query }: FastifyRequest): string | undefined {
  return [(query as { key?: string | string[] }).key].flat()[0];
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
