// Who may call a route. A route that says nothing needs a key or a session.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { AnonymousQuota } from '../accounts/anonymous-quota.js';
import { type ApiKey, authenticate, looksLikeApiKey } from '../accounts/api-keys.js';
import { stampOf, storedPassword } from '../accounts/passwords.js';
import { resumeSession } from '../accounts/sessions.js';
import { SignIn } from '../accounts/sign-in.js';
import type { Settings } from '../app/settings.js';
import { CertwrightError } from '../core/errors.js';
import { MINUTE, SECOND } from '../core/time.js';
import { plural } from '../core/units.js';
import { recordRefusal } from './audit-hook.js';
import type { Api, ApiContext } from './context.js';
import { isForged, isFromConsole, isFromOtherSite, isRead } from './origins.js';
import { sessionSecretOf } from './session-cookie.js';

/**
 * `optional` lets everyone in, and notes who it is.
 * `quota` lets callers without a key in, a limited number of times an hour.
 * `stream` takes no session. It also takes the key from the URL, and needs none if the operator has opened the stream.
 * `account` also takes an account's name and password.
 * `owner` takes those or a session, but no key: a key that could make credentials would outlive its own revocation.
 */
export type Access = 'public' | 'optional' | 'quota' | 'key' | 'stream' | 'account' | 'owner';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access | ((request: FastifyRequest) => Access);
  }
  interface FastifyRequest {
    apiKey: ApiKey | null;
    account: number | null;
    hasSession: boolean;
  }
}

export interface SignedIn {
  account: number;
  stamp: Buffer;
}

/** Every check of a password goes through the one that `enforceAccess` returns, so that all share its throttle. */
export type CheckPassword = (name: string, password: string, reply: FastifyReply) => Promise<SignedIn>;

const HOW_TO_GET_A_KEY = 'the operator makes one with `certwright keys create`';
const NO_CREDENTIALS: Credentials = { user: '', password: '', isBasic: false };

export function enforceAccess(api: Api, context: ApiContext): CheckPassword {
  const { database, clock, settings } = context;
  const quota = new AnonymousQuota(settings.anonymousQuota);
  const checkPassword = passwordChecker(context, new SignIn(database.queries, clock));
  const stamps = new WeakMap<FastifyRequest, Buffer>();

  async function admitKey(request: FastifyRequest, secret: string, access: Access): Promise<void> {
    request.apiKey = await authenticate(database.queries, secret);
    request.account = request.apiKey.account;
    if (request.apiKey.scope === 'read' && !isRead(request)) {
      throw new CertwrightError('read_only_key', 'this API key is read-only, and the request could change something');
    }
    if (access !== 'owner') return;
    throw new CertwrightError('password_required', "an API key cannot do this; use the account's name and password");
  }

  async function admitSession(request: FastifyRequest): Promise<boolean> {
    const secret = sessionSecretOf(request);
    // Another port of this host counts as the same site, so its pages do send the cookie.
    if (!secret || (isRead(request) && isForged(request, settings))) return false;
    const account = await resumeSession(database.queries, secret, clock());
    if (account === undefined) return false;
    if (!isRead(request)) requireConsole(request, settings);
    request.account = account;
    request.hasSession = true;
    return true;
  }

  function admitStranger(reply: FastifyReply, access: Access): void {
    const needs = (what: string): never => {
      throw new CertwrightError('authentication_required', `this needs ${what}`);
    };
    if (isFromConsole(reply.request)) needs('a session, and yours has ended; sign in again');
    if (access === 'owner') needs("an account's name and password");
    if (access === 'account') needs(`an API key, or an account's name and password; ${HOW_TO_GET_A_KEY}`);
    if (access === 'key' || quota.limit === 0) needs(`an API key; ${HOW_TO_GET_A_KEY}`);
    const wait = quota.take(reply.request.ip, clock());
    if (wait === 0) return;
    reply.header('retry-after', Math.ceil(wait / 1000));
    const limit = plural(quota.limit, 'search', 'searches');
    throw new CertwrightError('rate_limited', `the limit without an API key is ${limit} an hour; ${HOW_TO_GET_A_KEY}`);
  }

  api.decorateRequest('apiKey', null).decorateRequest('account', null).decorateRequest('hasSession', false);
  api.addHook('onRequest', async (request, reply) => {
    const rule = request.routeOptions.config.access ?? 'key';
    const access = typeof rule === 'function' ? rule(request) : rule;
    if (access === 'public' || request.is404) return;
    const takesPassword = access === 'account' || access === 'owner';
    // A browser adds the Basic credentials that it remembers, or those of a proxy, whoever is signed in.
    const { user, password, isBasic } = isFromConsole(request) ? NO_CREDENTIALS : credentialsOf(request);
    // It adds them to a form that any page sends here, too.
    if (isBasic && (takesPassword || !isRead(request)) && isForged(request, settings)) {
      throw new CertwrightError('origin_refused', 'a page on another origin cannot use Basic authentication here');
    }
    if (takesPassword && user && password && !looksLikeApiKey(user)) {
      const { account, stamp } = await checkPassword(user, password, reply);
      request.account = account;
      stamps.set(request, stamp);
      return;
    }
    const secret = user || password || (access === 'stream' && secretInUrl(request));
    if (secret) return admitKey(request, secret, access);
    if (access === 'stream') return admitToStream(request, settings.openStream);
    if (!(await admitSession(request)) && access !== 'optional') admitStranger(reply, access);
  });
  // A body may be held back until the password has changed, and must not then make a credential that outlives it.
  api.addHook('preHandler', async (request) => {
    if (request.routeOptions.config.access !== 'owner') return;
    const stamp = stamps.get(request);
    const isStillValid = stamp
      ? stamp.equals(stampOf(await storedPassword(database.queries, accountOf(request))))
      : await admitSession(request);
    if (!isStillValid) throw new CertwrightError('authentication_required', 'the sign-in ended during the request');
  });
  return checkPassword;
}

/** The guard against cross-site request forgery. */
export function requireConsole(request: FastifyRequest, settings: Settings): void {
  if (!isFromConsole(request)) {
    throw new CertwrightError('origin_refused', 'a request for a session needs the header "Certwright-Console: 1"');
  }
  if (!isForged(request, settings)) return;
  const hint = 'if that is where the console is, name it with --public-url';
  throw new CertwrightError('origin_refused', `a page on another origin cannot use a session here; ${hint}`);
}

const passwordChecker =
  (context: ApiContext, signIn: SignIn): CheckPassword =>
  async (name, password, reply) => {
    const result = await signIn.attempt(name, password, reply.request.ip);
    if (result.outcome === 'accepted') return result;
    if (result.outcome === 'refused') {
      await recordRefusal(context, reply.request, name);
      const hint = 'the operator sets a password with `certwright accounts password NAME`';
      throw new CertwrightError('bad_password', `the account name or the password is wrong; ${hint}`);
    }
    reply.header('retry-after', Math.ceil(result.wait / SECOND));
    const wait = plural(Math.ceil(result.wait / MINUTE), 'minute');
    const otherwise = isFromConsole(reply.request) ? '' : ', or use an API key';
    throw new CertwrightError('rate_limited', `too many passwords were tried; wait ${wait}${otherwise}`);
  };

function admitToStream(request: FastifyRequest, isOpen: boolean): void {
  if (!isOpen) {
    const message = `the stream needs an API key, in a header or as ?key=KEY; ${HOW_TO_GET_A_KEY}`;
    throw new CertwrightError('authentication_required', message);
  }
  if (isFromOtherSite(request)) {
    throw new CertwrightError('origin_refused', 'a page on another origin needs an API key to read the stream');
  }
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
