// Who may call a route. A route that says nothing needs a key.
import { isIP } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { AnonymousQuota } from '../accounts/anonymous-quota.js';
import { type ApiKey, authenticate, looksLikeApiKey } from '../accounts/api-keys.js';
import { SignIn } from '../accounts/sign-in.js';
import { CertwrightError } from '../core/errors.js';
import { MINUTE, SECOND } from '../core/time.js';
import { plural } from '../core/units.js';
import type { Api, ApiContext } from './context.js';

/**
 * `quota` lets callers without a key in, a limited number of times an hour.
 * `stream` also takes the key from the URL, and needs none if the operator has opened the stream.
 * `account` also takes an account's name and password.
 */
export type Access = 'public' | 'quota' | 'key' | 'stream' | 'account';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access | ((request: FastifyRequest) => Access);
  }
  interface FastifyRequest {
    apiKey: ApiKey | null;
    account: number | null;
  }
}

const HOW_TO_GET_A_KEY = 'the operator makes one with `certwright keys create`';

export function enforceAccess(api: Api, { database, clock, settings }: ApiContext): void {
  const quota = new AnonymousQuota(settings.anonymousQuota);
  const signIn = new SignIn(database.queries, clock);
  api.decorateRequest('apiKey', null).decorateRequest('account', null);
  api.addHook('onRequest', async (request, reply) => {
    const rule = request.routeOptions.config.access ?? 'key';
    const access = typeof rule === 'function' ? rule(request) : rule;
    if (access === 'public' || request.is404) return;
    const credentials = credentialsOf(request);
    if (credentials.isBasic && (access === 'account' || !isRead(request))) refuseForgery(request);
    const { user, password } = credentials;
    if (access === 'account' && user && password && !looksLikeApiKey(user)) {
      request.account = await accountWithPassword(signIn, credentials, reply);
      return;
    }
    const secret = user || password || (access === 'stream' && secretInUrl(request));
    if (secret) {
      request.apiKey = await authenticate(database.queries, secret);
      request.account = request.apiKey.account;
      if (request.apiKey.scope === 'write' || isRead(request)) return;
      throw new CertwrightError('read_only_key', 'this API key is read-only, and the request could change something');
    }
    if (access === 'account') {
      const message = `this needs an API key, or an account's name and password; ${HOW_TO_GET_A_KEY}`;
      throw new CertwrightError('authentication_required', message);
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

async function accountWithPassword(
  signIn: SignIn,
  { user, password }: Credentials,
  reply: FastifyReply,
): Promise<number> {
  const result = await signIn.attempt(user, password, reply.request.ip);
  if (result.outcome === 'accepted') return result.account;
  if (result.outcome === 'refused') {
    const hint = 'the operator sets a password with `certwright accounts password NAME`';
    throw new CertwrightError('bad_password', `the account name or the password is wrong; ${hint}`);
  }
  reply.header('retry-after', Math.ceil(result.wait / SECOND));
  const wait = plural(Math.ceil(result.wait / MINUTE), 'minute');
  throw new CertwrightError('rate_limited', `too many passwords were tried; wait ${wait}, or use an API key`);
}

const isRead = ({ method }: FastifyRequest): boolean => method === 'GET' || method === 'HEAD';

/** A browser remembers Basic credentials, and adds them to a form that any page sends here. */
function refuseForgery(request: FastifyRequest): void {
  const site = request.headers['sec-fetch-site'];
  if (site === undefined ? !isFromOtherSite(request) : site === 'same-origin' || site === 'none') return;
  throw new CertwrightError('origin_refused', 'a page on another origin cannot use Basic authentication here');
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

/** The caller's account, on a route that needs one. */
export const accountOf = (request: FastifyRequest): number => request.account as number;

interface Credentials {
  /** The key of `Bearer KEY` counts as a user name. */
  user: string;
  password: string;
  isBasic: boolean;
}

/** What is not given is empty. Some clients send the scheme alone when they have no key. */
export function credentialsOf({ headers: { authorization } }: FastifyRequest): Credentials {
  const [, scheme = '', value = ''] = /^(\S*)\s*(.*)$/.exec(authorization ?? '') ?? [];
  if (!authorization || scheme.toLowerCase() === 'bearer') return { user: value, password: '', isBasic: false };
  if (scheme.toLowerCase() !== 'basic') {
    throw new CertwrightError(
      'bad_api_key',
      'send the API key as "Authorization: Bearer KEY", or as the user name of Basic',
    );
  }
  // RFC 7617 section 2: only the first colon separates, and a password may hold others.
  const [user = '', ...rest] = Buffer.from(value, 'base64').toString().split(':');
  return { user, password: rest.join(':'), isBasic: true };
}
