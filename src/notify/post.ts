// One POST to a URL that an account supplied. Of the answer, only the status and Retry-After are ever read.
import { CertwrightError, type ErrorCode } from '../core/errors.js';
import { type Clock, SECOND } from '../core/time.js';
import { discardBody, type HttpClient } from '../net/http-client.js';
import { retryAfterMs } from '../net/retry-after.js';
import { SendFailure } from './failure.js';

export interface Post {
  url: string;
  /** JSON. */
  body: string;
  headers?: Record<string, string>;
}

const TIME_LIMIT = 20 * SECOND;
const ABOUT_THE_MESSAGE = [400, 413, 422];

// The client's own words for these name internal addresses, the resolver or the proxy.
const DISCREETLY: Partial<Record<ErrorCode, string>> = {
  address_refused: 'is refused: its address is not public, and the operator has not opened it with --allow-net',
  name_not_resolved: 'cannot be resolved',
  proxy_failed: 'cannot be reached through the proxy',
};

export async function post(http: HttpClient, clock: Clock, request: Post, signal: AbortSignal): Promise<void> {
  const { url, body } = request;
  const { host } = new URL(url);
  const headers = { 'content-type': 'application/json', ...request.headers };
  // Standard Webhooks counts a redirect as a failure. Following one would also drop the body, or show it to a stranger.
  const options = { method: 'POST', headers, body, maxRedirects: 0, timeoutMs: TIME_LIMIT, signal };
  const response = await http.stream(url, options).catch((cause) => {
    if (!(cause instanceof CertwrightError)) throw cause;
    const reason = DISCREETLY[cause.code];
    throw reason
      ? new SendFailure(cause.code, `${host} ${reason}`, { cause })
      : new SendFailure(cause.code, cause.message);
  });
  await discardBody(response.body);
  const { status } = response;
  if (status >= 200 && status < 300) return;
  const note = status >= 300 && status < 400 ? '; redirects are refused, so give the final URL' : '';
  throw new SendFailure('http_status', `${host} answered HTTP ${status}${note}`, {
    fault: ABOUT_THE_MESSAGE.includes(status) ? 'message' : 'receiver',
    retryAfter: retryAfterMs(response.headers['retry-after'], clock()),
  });
}
