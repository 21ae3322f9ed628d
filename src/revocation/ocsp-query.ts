// OCSP over HTTP (RFC 6960 appendix A).
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { printable, quote } from '../core/text.js';
import { SECOND } from '../core/time.js';
import { HttpClient } from '../net/http-client.js';
import { asBuffer } from '../pki/certificate.js';

/** The time in which the Baseline Requirements (section 4.10.2) want an answer. */
export const QUERY_TIMEOUT_MS: number = 10 * SECOND;
/** Real responses take a few kilobytes. This leaves room for a chain of post-quantum certificates. */
const MAX_RESPONSE_BYTES = 256 * 1024;
const RESPONSE_TYPE = 'application/ocsp-response';

export interface OcspHttpRequest {
  method: 'POST';
  headers: Record<string, string>;
  body: Uint8Array;
  trusted: boolean;
  timeoutMs: number;
  maxBytes: number;
  signal: AbortSignal | undefined;
}

export interface OcspHttpResponse {
  status: number;
  /** By lower-case name. */
  headers: Record<string, string | undefined>;
  body: Uint8Array;
}

/** Whoever supplies one takes over the address guard and the limits of each request. */
export interface OcspHttpClient {
  request(url: string, request: OcspHttpRequest): Promise<OcspHttpResponse>;
}

export interface QueryOptions {
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
  /** None is sent if absent. */
  userAgent?: string;
  /** For the whole query. The default is `QUERY_TIMEOUT_MS`. */
  timeoutMs?: number;
  /** Private ranges or addresses that a responder may have, such as `10.0.0.0/8`. */
  allowNet?: readonly string[];
  /** Skips the address guard. Only for a certificate of your own, since it is the certificate that gives the URL. */
  trusted?: boolean;
  /** Where to read HTTP_PROXY, HTTPS_PROXY and NO_PROXY, such as `process.env`. By default no proxy is used. */
  proxyEnv?: Readonly<Record<string, string | undefined>>;
  /** Used in place of a new connection for each query. `allowNet` and `proxyEnv` then have no effect. */
  http?: OcspHttpClient;
}

/** Posts a request and gives the response in DER, unverified. */
export async function query(
  responderUrl: string,
  requestBytes: Uint8Array,
  options: QueryOptions = {},
): Promise<Buffer> {
  const { signal, userAgent, timeoutMs = QUERY_TIMEOUT_MS, trusted = false, allowNet, proxyEnv, http } = options;
  signal?.throwIfAborted();
  if (!(timeoutMs > 0)) throw new CertwrightError('bad_setting', 'timeoutMs must be more than 0');
  // A URL parser drops some of these without a word, and the query would go where the certificate did not say.
  if (/\p{Cc}/u.test(responderUrl)) {
    throw new CertwrightError('bad_url', "the OCSP responder's URL holds a control character");
  }
  const headers = { 'content-type': 'application/ocsp-request', ...(userAgent && { 'user-agent': userAgent }) };
  const request: OcspHttpRequest = {
    method: 'POST',
    headers,
    body: requestBytes,
    trusted,
    timeoutMs,
    maxBytes: MAX_RESPONSE_BYTES,
    signal,
  };
  if (http) return bodyOf(await postOnShared(http, responderUrl, request));
  const own = new HttpClient({ allowNet, proxyEnv });
  return bodyOf(await own.request(responderUrl, request).finally(() => own.close()));
}

/** The server may have just closed a connection that was kept alive, and a query is safe to repeat. */
async function postOnShared(http: OcspHttpClient, url: string, request: OcspHttpRequest): Promise<OcspHttpResponse> {
  const deadline = performance.now() + request.timeoutMs;
  try {
    return await http.request(url, request).catch((error) => {
      const timeoutMs = Math.floor(deadline - performance.now());
      if (!hasCode(error, 'connection_failed') || timeoutMs <= 0) throw error;
      return http.request(url, { ...request, timeoutMs });
    });
  } catch (cause) {
    request.signal?.throwIfAborted();
    if (cause instanceof CertwrightError) throw cause;
    throw new CertwrightError('connection_failed', `cannot query the OCSP responder: ${messageOf(cause)}`, { cause });
  }
}

function bodyOf({ status, headers, body }: OcspHttpResponse): Buffer {
  if (status !== 200) throw new CertwrightError('http_status', `the OCSP responder answered with HTTP ${status}`);
  const type = headers['content-type'];
  if (type !== RESPONSE_TYPE) {
    const sent = type === undefined ? 'no Content-Type' : `the Content-Type ${printable(quote(type))}`;
    throw new CertwrightError('bad_response', `the OCSP responder sent ${sent} in place of ${RESPONSE_TYPE}`);
  }
  return asBuffer(body);
}
