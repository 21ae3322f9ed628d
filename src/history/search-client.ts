// A client of any service that speaks the CT Search API. Of each answer it takes only the bytes, and no conclusions.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Clock } from '../core/time.js';
import type { HttpClient } from '../net/http-client.js';
import { retryAfterMs } from '../net/retry-after.js';

export interface HistorySource {
  url: string;
  key: string | undefined;
}

export interface Offered {
  der: Buffer;
  issuerKey: Buffer | undefined;
}

export type SourcePage =
  { kind: 'page'; offered: Offered[]; lastId: string } | { kind: 'end' | 'limited'; retryAfter: number | undefined };

/** The source as it is stored and shown: its base URL, without credentials. */
export function sourceName(url: string): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname.replace(/\/+$/, '').replace(/\/v1(\/issuances)?$/, '');
}

export async function fetchPage(
  { http, clock }: { http: HttpClient; clock: Clock },
  source: HistorySource,
  { domain, after }: { domain: string; after: string },
  signal: AbortSignal,
): Promise<SourcePage> {
  const query = new URLSearchParams({
    domain,
    include_subdomains: 'true',
    match_wildcards: 'true',
    ...(after && { after }),
  });
  for (const field of ['cert_der', 'issuer', 'issuer.pubkey_der']) query.append('expand', field);
  const key = source.key ?? decodeURIComponent(new URL(source.url).username);
  const { status, headers, body } = await http.request(`${sourceName(source.url)}/v1/issuances?${query}`, {
    headers: key ? { authorization: `Bearer ${key}` } : {},
    trusted: true,
    timeoutMs: 45_000,
    signal,
  });
  const retryAfter = retryAfterMs(headers['retry-after'], clock());
  if (status === 429 || (status === 503 && retryAfter !== undefined)) return { kind: 'limited', retryAfter };
  const answer = parseJson(body);
  if (status !== 200) {
    const { message } = (answer ?? {}) as { message?: unknown };
    throw new CertwrightError(
      'http_status',
      `HTTP ${status}${typeof message === 'string' ? `, ${quote(message)}` : ''}`,
    );
  }
  if (!Array.isArray(answer)) refuse('its answer is not a list of issuances');
  if (answer.length === 0) return { kind: 'end', retryAfter };
  const lastId = answer.at(-1)?.id;
  if (typeof lastId !== 'string' || !/^[!-~]{1,200}$/.test(lastId) || lastId === after)
    refuse('its ids do not lead to a next page');
  return { kind: 'page', offered: answer.map(offeredIn), lastId };
}

function offeredIn(item: { cert_der?: unknown; issuer?: { pubkey_der?: unknown } } | null): Offered {
  if (typeof item?.cert_der !== 'string') refuse('it leaves out cert_der, without which nothing can be checked');
  const key = item.issuer?.pubkey_der;
  return {
    der: Buffer.from(item.cert_der, 'base64'),
    issuerKey: typeof key === 'string' ? Buffer.from(key, 'base64') : undefined,
  };
}

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

function refuse(reason: string): never {
  throw new CertwrightError('bad_response', reason);
}
