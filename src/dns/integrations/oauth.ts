// The authorization-code flow (RFC 6749 section 4.1) with PKCE (RFC 7636).
//
// The browser's return completes nothing. The account that began must itself hand in the address at which the browser
// landed. Otherwise it could send its link to someone else, and be given their zones when they consent.
import { createHmac, hash, randomBytes } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { printable } from '../../core/text.js';
import { type Clock, HOUR, MINUTE, SECOND } from '../../core/time.js';
import type { Queries } from '../../db/database.js';
import type { HttpClient } from '../../net/http-client.js';
import type { DnsProvider, ProviderOAuth } from '../provider.js';
import { blankOut } from './fields.js';
import type { Credentials } from './store.js';

export const OAUTH_CALLBACK_PATH = '/v1/dns/oauth/callback';
const STATE_LIFETIME = 15 * MINUTE;

export interface OAuthContext {
  queries: Queries;
  http: HttpClient;
  clock: Clock;
  redirectUri(): string;
}

export interface OAuthStart {
  url: string;
  expiresAt: number;
}

const failure = (message: string): CertwrightError => new CertwrightError('oauth_failed', message);
/** Neither the database nor the address, which holds the state, gives it away alone. */
const verifierOf = (salt: Buffer, state: string): string =>
  createHmac('sha256', salt).update(state).digest('base64url');

function applicationOf({ oauth, title }: DnsProvider): ProviderOAuth {
  if (oauth) return oauth;
  throw new CertwrightError('dns_provider_unavailable', `this server has no OAuth application for ${title}`);
}

export async function beginOAuth(context: OAuthContext, account: number, provider: DnsProvider): Promise<OAuthStart> {
  const { queries, clock, redirectUri } = context;
  const { authorizeUrl, clientId, scope } = applicationOf(provider);
  const [state, salt, expiresAt] = [randomBytes(32).toString('base64url'), randomBytes(32), clock() + STATE_LIFETIME];
  await queries.deleteFrom('dns_oauth_states').where('expires_at', '<=', clock()).execute();
  const row = { state_sha256: hash('sha256', state, 'buffer'), account, provider: provider.name, salt };
  await queries
    .insertInto('dns_oauth_states')
    .values({ ...row, expires_at: expiresAt })
    .execute();
  const url = new URL(authorizeUrl);
  const parameters = {
    response_type: 'code',
    client_id: clientId,
    redirect_uri: redirectUri(),
    ...(scope && { scope }),
    state,
    code_challenge: hash('sha256', verifierOf(salt, state), 'base64url'),
    code_challenge_method: 'S256',
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return { url: url.href, expiresAt };
}

/** `landedAt` is the address to which the provider sent the browser. */
export async function finishOAuth(
  context: OAuthContext,
  account: number,
  provider: DnsProvider,
  landedAt: string,
): Promise<Credentials> {
  const { repeatsState } = applicationOf(provider);
  const reply = new URLSearchParams(/\?([^#\s]*)/.exec(landedAt)?.[1]);
  const [state, code] = [reply.get('state'), reply.get('code')];
  if (!state) throw failure(`give the whole address to which ${provider.title} sent the browser, with its "state"`);
  const begun = await context.queries
    .deleteFrom('dns_oauth_states')
    .where('state_sha256', '=', hash('sha256', state, 'buffer'))
    .where('account', '=', account)
    .where('provider', '=', provider.name)
    .returning(['salt', 'expires_at'])
    .executeTakeFirst();
  if (!begun || begun.expires_at <= context.clock()) {
    throw failure('this authorization has expired, was used already, or was not begun by this account; begin again');
  }
  if (!code) throw failure(`${provider.title} gave no access: ${reasonIn(Object.fromEntries(reply), [])}`);
  return requestToken(context, provider, {
    grant_type: 'authorization_code',
    code,
    redirect_uri: context.redirectUri(),
    code_verifier: verifierOf(begun.salt, state),
    ...(repeatsState && { state }),
  });
}

/** RFC 6749 section 6. The old refresh token stands unless a new one comes. */
export function refreshOAuth(context: OAuthContext, provider: DnsProvider, token: string): Promise<Credentials> {
  return requestToken(context, provider, { grant_type: 'refresh_token', refresh_token: token });
}

/** It takes no signal: the grant works once, so an answer that is on its way must not be dropped. */
async function requestToken(
  { http, clock }: OAuthContext,
  provider: DnsProvider,
  grant: Record<string, string>,
): Promise<Credentials> {
  const { tokenUrl, clientId, clientSecret } = applicationOf(provider);
  const { status, body } = await http.request(tokenUrl, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded', accept: 'application/json' },
    body: new URLSearchParams({ ...grant, client_id: clientId, client_secret: clientSecret }).toString(),
    trusted: true,
    maxRedirects: 0,
    maxBytes: 2 ** 20,
    timeoutMs: 20 * SECOND,
  });
  const answer = objectIn(body);
  const { access_token: token, refresh_token: next = grant.refresh_token, expires_in } = answer;
  if (status !== 200 || typeof token !== 'string' || !/^[!-~]+$/.test(token)) {
    const reason = reasonIn(answer, [clientSecret, grant.code, grant.refresh_token, grant.code_verifier]);
    const message = `${provider.title} gave no token (HTTP ${status}): ${reason}`;
    if (status !== 400 && status !== 401 && status !== 403) throw new CertwrightError('dns_provider_failed', message);
    if (!grant.refresh_token) throw failure(message);
    throw new CertwrightError('dns_access_denied', `${message}; add the integration again to authorize it anew`);
  }
  const lifetime = Number(expires_in) * SECOND;
  if (typeof next !== 'string' || !(lifetime > 0)) return { values: { token } };
  return { values: { token }, refresh: { token: next, at: clock() + lifetime - Math.min(HOUR, lifetime / 2) } };
}

function objectIn(body: Buffer): Record<string, unknown> {
  try {
    return Object(JSON.parse(body.toString()));
  } catch {
    return {};
  }
}

function reasonIn({ error, error_description }: Record<string, unknown>, secrets: (string | undefined)[]): string {
  const parts = [error, error_description].filter((part) => typeof part === 'string' && part !== '');
  return printable(blankOut(parts.join(': '), secrets).slice(0, 300)) || 'it did not say why';
}
