// One call to a provider's HTTP API: waits out throttling and brief faults, and explains a refusal without secrets.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { printable } from '../../core/text.js';
import { formatTime, MINUTE, SECOND } from '../../core/time.js';
import type { HttpResponse } from '../../net/http-client.js';
import { retryAfterMs } from '../../net/retry-after.js';
import type { ProviderContext } from '../provider.js';
import { ApiDocument } from './api-document.js';

/** How one service words its answers. */
export interface Dialect {
  title: string;
  /** JSON unless given. */
  parse?(body: string): unknown;
  problem(body: ApiDocument): { code?: string | undefined; message?: string | undefined };
  /** In place of "the status is 429". */
  isThrottled?(reply: Reply): boolean;
  /** Whether the credentials themselves are refused. In place of "the status is 401". */
  isUnknown?(reply: Reply): boolean;
  /** The header that says, in Unix seconds, when throttling ends. */
  resetHeader?: string;
}

export interface ApiRequest {
  method?: string;
  /** Built in or set by the operator, never by an account: it is not guarded. */
  url: string;
  headers?: Record<string, string>;
  body?: string;
  /** Blanked out of the reply's message, since some services quote the request. */
  secrets: readonly (string | undefined)[];
}

export interface Reply {
  ok: boolean;
  status: number;
  body: ApiDocument;
  /** The service's own error code, or nothing. */
  code: string;
  /** Fit to show. */
  message: string;
}

/** Who asked, and the permission that the call takes. */
export interface Access {
  credential: string;
  needs: string;
}

/** Longer waits are left to the job that called, so that a command does not hang. */
const THROTTLE_PATIENCE = 2 * MINUTE;
const MAX_FAULTS = 3;
const MAX_MESSAGE = 400;
const LIMITS = { trusted: true, maxRedirects: 0, timeoutMs: 30 * SECOND, maxBytes: 8 * 2 ** 20 };

/** Doubles up to 16 s. The jitter parts callers that share a rate limit. */
export const backoff = (attempt: number): number =>
  Math.ceil(2 ** Math.min(attempt, 4) * SECOND * (1 - Math.random() / 2));

/** Resolves for any refusal but throttling. `prepare` runs for each attempt, since signatures and tokens age. */
export async function send(
  context: ProviderContext,
  dialect: Dialect,
  prepare: () => ApiRequest | Promise<ApiRequest>,
): Promise<Reply> {
  const { http, clock, signal } = context;
  const deadline = clock() + THROTTLE_PATIENCE;
  for (let attempt = 0, faults = 0; ; attempt++) {
    signal.throwIfAborted();
    const { url, secrets, ...request } = await prepare();
    let wait = backoff(attempt);
    const response = await http.request(url, { ...request, ...LIMITS, signal }).catch((error) => {
      if (!hasCode(error, 'connection_failed', 'response_cut', 'timeout') || ++faults > MAX_FAULTS) throw error;
    });
    if (response) {
      const reply = readReply(response, dialect, secrets);
      if (!reply.ok && (dialect.isThrottled?.(reply) ?? reply.status === 429)) {
        wait = Math.max(wait, waitAskedFor(response, dialect, clock()));
        if (clock() + wait > deadline) {
          const message = `${dialect.title} is limiting requests: try again after ${formatTime(clock() + wait)}`;
          throw new CertwrightError('dns_provider_failed', message);
        }
      } else if (reply.status < 500 || ++faults > MAX_FAULTS) return reply;
    }
    await context.sleep(wait);
  }
}

function waitAskedFor({ headers }: HttpResponse, { resetHeader = '' }: Dialect, now: number): number {
  const asked = retryAfterMs(headers['retry-after'], now) ?? (Number(headers[resetHeader]) * SECOND - now || 0);
  return Math.min(asked, 60 * MINUTE);
}

function readReply({ status, body: bytes }: HttpResponse, dialect: Dialect, secrets: ApiRequest['secrets']): Reply {
  const ok = status >= 200 && status < 300;
  let parsed: unknown;
  try {
    parsed = (dialect.parse ?? JSON.parse)(bytes.toString());
  } catch {
    // The parser's message is dropped: it quotes the body, which may hold a token.
    if (ok && status !== 204) {
      throw new CertwrightError('dns_provider_failed', `the answer of ${dialect.title} cannot be read`);
    }
  }
  const body = new ApiDocument(parsed, dialect.title);
  const { code = '', message = '' } = ok ? {} : dialect.problem(body);
  let said = [code, message].filter(Boolean).join(': ');
  for (const secret of secrets) {
    if (secret) said = said.replaceAll(secret, '[secret]').replaceAll(encodeURIComponent(secret), '[secret]');
  }
  said = printable(said.replace(/\s+/g, ' ').trim().slice(0, MAX_MESSAGE));
  return { ok, status, body, code, message: said || `HTTP status ${status}` };
}

export const isDenial = (dialect: Dialect, reply: Reply): boolean =>
  reply.status === 403 || (dialect.isUnknown?.(reply) ?? reply.status === 401);

export function refusal(dialect: Dialect, reply: Reply, { credential, needs }: Access): CertwrightError {
  const { title } = dialect;
  if (dialect.isUnknown?.(reply) ?? reply.status === 401) {
    return new CertwrightError('dns_access_denied', `${title} does not accept ${credential} (${reply.message})`);
  }
  return reply.status === 403
    ? new CertwrightError('dns_access_denied', `${credential} needs ${needs} (${title} says ${reply.message})`)
    : new CertwrightError('dns_provider_failed', `a request to ${title} failed (${reply.message})`);
}

/** Which refusals a call resolves with instead of throwing. Denied access is never among them. */
export type Expected = (reply: Reply) => boolean;
export const notFound: Expected = ({ status }) => status === 404;
/** For a request that cannot succeed, sent to learn whether it is allowed. */
export const anyRejection: Expected = ({ status }) => status >= 400 && status < 500;

export function settle(dialect: Dialect, reply: Reply, access: Access, expected?: Expected): Reply {
  if (reply.ok || (!isDenial(dialect, reply) && expected?.(reply))) return reply;
  throw refusal(dialect, reply, access);
}

export type Query = Record<string, string | number | undefined>;

export function withQuery(url: string, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  return pairs.length > 0 ? `${url}?${pairs.join('&')}` : url;
}

export function bearerRequest(token: string, method: string, url: string, json?: unknown): ApiRequest {
  const headers = { authorization: `Bearer ${token}`, accept: 'application/json' };
  const request = { method, url, headers, secrets: [token] };
  if (json === undefined) return request;
  return { ...request, headers: { ...headers, 'content-type': 'application/json' }, body: JSON.stringify(json) };
}
