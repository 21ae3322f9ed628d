// What is asked of one URL, and how a redirect changes it.
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { basicCredentials, parseHttpUrl } from './endpoint.js';
import type { RequestOptions } from './options.js';

export interface Hop {
  /** Without credentials. */
  url: URL;
  method: string;
  /** By lower-case name. */
  headers: Record<string, string>;
  body: Uint8Array | string | undefined;
  trusted: boolean;
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const ORIGIN_BOUND = new Set(['authorization', 'proxy-authorization', 'cookie', 'cookie2', 'host']);
/** These state a length even when it is 0 (RFC 9110, section 8.6). */
const WITH_CONTENT = new Set(['POST', 'PUT', 'PATCH']);
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/** RFC 9110, section 9.2.2. */
export const isIdempotent = ({ method }: Hop): boolean => IDEMPOTENT.has(method);

export const isRedirect = (status: number): boolean => REDIRECTS.has(status);

export function isValidHeader(name: string, value: string): boolean {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return true;
  } catch {
    return false;
  }
}

export function firstHop(url: string, options: RequestOptions, userAgent: string | undefined): Hop {
  const { method = 'GET', body, trusted = false } = options;
  if (!/^[A-Za-z-]+$/.test(method)) throw new CertwrightError('bad_request', `${quote(method)} is not an HTTP method`);
  const headers: Record<string, string> = { 'accept-encoding': 'gzip' };
  if (userAgent) headers['user-agent'] = userAgent;
  for (const [name, value] of Object.entries(options.headers ?? {})) {
    if (!isValidHeader(name, value)) {
      throw new CertwrightError('bad_request', `the header ${quote(name)} holds a character that HTTP does not allow`);
    }
    headers[name.toLowerCase()] = value;
  }
  // Only the true length may frame the body: a false one would make the rest of it a second request.
  delete headers['transfer-encoding'];
  delete headers['content-length'];
  if (body !== undefined || WITH_CONTENT.has(method.toUpperCase())) {
    headers['content-length'] = String(Buffer.byteLength(body ?? ''));
  }
  return moveCredentials({ url: parseHttpUrl(url), method: method.toUpperCase(), headers, body, trusted });
}

/** RFC 9110, section 15.4. Trust and credentials that are lost do not return with a later redirect back. */
export function nextHop(hop: Hop, status: number, location: string): Hop {
  // Header bytes are read as Latin-1, but servers mean UTF-8.
  const url = parseHttpUrl(Buffer.from(location, 'latin1').toString(), hop.url);
  const sameOrigin = url.origin === hop.url.origin;
  const becomesGet = status === 303 ? hop.method !== 'HEAD' : status < 303 && hop.method === 'POST';
  const kept = Object.entries(hop.headers).filter(
    ([name]) => (sameOrigin || !ORIGIN_BOUND.has(name)) && !(becomesGet && name.startsWith('content-')),
  );
  return moveCredentials({
    url,
    method: becomesGet ? 'GET' : hop.method,
    headers: Object.fromEntries(kept),
    body: becomesGet ? undefined : hop.body,
    trusted: hop.trusted && sameOrigin,
  });
}

function moveCredentials(hop: Hop): Hop {
  const credentials = basicCredentials(hop.url);
  if (credentials) {
    hop.headers.authorization ??= credentials;
    hop.url.username = '';
    hop.url.password = '';
  }
  return hop;
}
