import { CertwrightError, type ErrorCode } from '../core/errors.js';
import { MINUTE, SECOND } from '../core/time.js';
import { discardBody, type HttpClient, type HttpResponse, type RequestOptions } from '../net/http-client.js';
import { type CrlFault, type CrlFaultCode, crlFault } from '../pki/crl/crl.js';
import { MAX_CRL_BYTES } from '../pki/crl/reader.js';

export const IDLE_TIMEOUT = 15 * SECOND;
const TIMEOUT = 10 * MINUTE;

export type CrlResponse = HttpResponse<AsyncIterable<Buffer>>;

export function requestCrl(http: HttpClient, url: string, options: RequestOptions): Promise<CrlResponse> {
  const { timeoutMs = TIMEOUT, idleTimeoutMs = IDLE_TIMEOUT } = options;
  return http.stream(url, { ...options, timeoutMs, idleTimeoutMs, maxBytes: MAX_CRL_BYTES });
}

/** Throws `http_status` unless the response has a CRL to read. */
export async function bodyOf({ status, body }: CrlResponse): Promise<AsyncIterable<Buffer>> {
  if (status === 200) return body;
  await discardBody(body);
  throw new CertwrightError('http_status', `the server answered with HTTP status ${status}`);
}

const FAULTS: Partial<Record<ErrorCode, CrlFaultCode>> = {
  malformed_crl: 'malformed',
  response_too_large: 'too_large',
  http_status: 'http_status',
  address_refused: 'blocked',
  proxy_failed: 'blocked',
};

/** For what was thrown while a CRL was being fetched or read. Whatever is not an expected failure is thrown on. */
export function faultOf(error: unknown): CrlFault {
  if (!(error instanceof CertwrightError) || error.code === 'lease_lost') throw error;
  return crlFault(FAULTS[error.code] ?? 'unreachable', error.message);
}
