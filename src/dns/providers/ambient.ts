// Reading from the metadata service of the machine's cloud, which happens only where the operator asks for it.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { SECOND } from '../../core/time.js';
import type { ProviderContext } from '../provider.js';
import { ApiDocument } from './api-document.js';

export type Environment = Readonly<Record<string, string | undefined>>;

const SERVICE = 'the metadata service';

export async function readMetadata(
  { http, signal }: ProviderContext,
  url: string,
  headers: Record<string, string>,
  method = 'GET',
): Promise<string> {
  const unavailable = (reason: string): CertwrightError =>
    new CertwrightError('dns_provider_failed', `the server got no credentials from ${SERVICE}: ${reason}`);
  const limits = { trusted: true, maxRedirects: 0, timeoutMs: 5 * SECOND, maxBytes: 2 ** 16 };
  const { status, body } = await http.request(url, { method, headers, signal, ...limits }).catch((error) => {
    throw hasCode(error, 'connection_failed', 'name_not_resolved', 'timeout') ? unavailable(error.message) : error;
  });
  if (status !== 200) throw unavailable(`HTTP status ${status}`);
  return body.toString().trim();
}

/** Text that is not JSON lacks every field. The parser's message would quote it. */
export function secretJson(text: string, source = SERVICE): ApiDocument {
  try {
    return new ApiDocument(JSON.parse(text), source);
  } catch {
    return new ApiDocument(undefined, source);
  }
}
