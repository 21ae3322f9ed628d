// Requests to one CA: its directory, nonces, and the turning of every failure into an AcmeError.
import { isIP } from 'node:net';
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { printable, quote } from '../core/text.js';
import { type Clock, HOUR, MINUTE, SECOND } from '../core/time.js';
import { HttpClient, type HttpResponse, type NetworkOptions, type RequestOptions } from '../net/http-client.js';
import { retryAfterMs } from '../net/retry-after.js';
import type { AccountKey } from './jws.js';
import { AcmeError, describeProblem, isProblem, readProblem } from './problem.js';
import { type Directory, readDirectory } from './resources.js';

export interface AcmeOptions {
  /** HTTPS, or HTTP on loopback. Its origin is the operator's own, so the address guard lets it through. */
  directoryUrl: string;
  /** Put a private root for the CA's HTTPS in `extraRoots`. It is then trusted for this CA alone. */
  network: NetworkOptions;
  clock: Clock;
}

export interface Signer {
  key: AccountKey;
  /** The account's URL. Without it, the request carries the key. */
  kid?: string;
}

export interface Reply extends HttpResponse {
  retryAfterMs: number | undefined;
  /** Undefined if the body is not JSON. */
  json: unknown;
}

const DIRECTORY_LIFETIME = HOUR;
const NONCE_LIFETIME = MINUTE;
const MAX_NONCES = 32;
/** A CA behind several front ends can refuse a few good nonces in a row. */
const NONCE_ATTEMPTS = 20;
// Boulder validates and signs before it answers some requests.
const LIMITS = { maxBytes: 2 ** 20, timeoutMs: 120 * SECOND, idleTimeoutMs: 90 * SECOND } as const;

const isLoopback = (host: string): boolean =>
  host === 'localhost' || host === '[::1]' || (isIP(host) === 4 && host.startsWith('127.'));

/** Why a URL will not do for a directory, if it will not (RFC 8555 section 6.1). */
export function directoryUrlFault(text: string): string | undefined {
  if (!URL.canParse(text)) return 'is not a URL';
  const { protocol, hostname, username, password } = new URL(text);
  if (username || password) return 'holds a user name or password';
  return protocol === 'https:' || (protocol === 'http:' && isLoopback(hostname)) ? undefined : 'must use HTTPS';
}

export class Transport {
  readonly clock: Clock;
  private readonly home: URL;
  private readonly http: HttpClient;
  private nonces: { value: string; at: number }[] = [];
  private known: { directory: Directory; at: number } | undefined;

  constructor({ directoryUrl, network, clock }: AcmeOptions) {
    const fault = directoryUrlFault(directoryUrl);
    if (fault) throw new CertwrightError('bad_setting', `the address of an ACME directory ${fault}`);
    this.home = new URL(directoryUrl);
    // Section 6.1 requires a User-Agent.
    this.http = new HttpClient({ ...network, userAgent: network.userAgent || 'certwright' });
    this.clock = clock;
  }

  async directory(signal?: AbortSignal): Promise<Directory> {
    if (this.known && this.isYounger(this.known.at, DIRECTORY_LIFETIME)) return this.known.directory;
    const { json } = await this.get(this.home.href, signal).catch((error) => {
      if (!(error instanceof AcmeError) || error.status !== 404) throw error;
      // With no status, so that nobody takes it for an order or a certificate that the CA does not know.
      throw new AcmeError(
        'ca_unavailable',
        `${this.name} has no ACME directory at the configured URL (HTTP status 404)`,
      );
    });
    this.known = { directory: this.read(() => readDirectory(json)), at: this.clock() };
    return this.known.directory;
  }

  get(url: string, signal?: AbortSignal): Promise<Reply> {
    return this.send(url, { signal });
  }

  /** Without a payload, it is a POST-as-GET. Only a refused nonce is retried, since the CA then did nothing. */
  async post(url: string, signer: Signer, payload: object | undefined, signal?: AbortSignal): Promise<Reply> {
    for (let attempt = 1; ; attempt++) {
      const nonce = await this.takeNonce(signal);
      const body = JSON.stringify(signer.key.sign({ url, nonce, kid: signer.kid }, payload));
      const headers = { 'content-type': 'application/jose+json' };
      try {
        return await this.send(url, { method: 'POST', headers, body, maxRedirects: 0, signal });
      } catch (error) {
        if (attempt === NONCE_ATTEMPTS || !isProblem(error, 'badNonce')) throw error;
      }
    }
  }

  /** Runs a reader of something that the CA sent, and blames the CA if it throws. */
  read<T>(reader: () => T): T {
    try {
      return reader();
    } catch (cause) {
      if (!(cause instanceof CertwrightError)) throw cause;
      const message = `${this.name} gave an unusable answer: ${printable(cause.message)}`;
      throw new AcmeError('ca_unavailable', message, { cause });
    }
  }

  /** For messages. */
  get name(): string {
    return `the CA at ${this.home.host}`;
  }

  close(): Promise<void> {
    return this.http.close();
  }

  private isYounger(time: number, age: number): boolean {
    return Math.abs(this.clock() - time) < age;
  }

  /** The newest first, which after `badNonce` is the one that came with the refusal (section 6.5). */
  private async takeNonce(signal: AbortSignal | undefined): Promise<string> {
    const kept = this.nonces.pop();
    if (kept && this.isYounger(kept.at, NONCE_LIFETIME)) return kept.value;
    this.nonces = [];
    const { headers } = await this.send((await this.directory(signal)).newNonce, { method: 'HEAD', signal });
    const nonce = headers['replay-nonce'];
    if (!nonce) throw new AcmeError('ca_unavailable', `${this.name} gave no nonce`);
    return nonce;
  }

  private async send(url: string, options: RequestOptions): Promise<Reply> {
    const response = await this.request(url, options);
    const { status, headers, body } = response;
    const nonce = headers['replay-nonce'];
    if (options.method === 'POST' && nonce && /^[\w-]+$/.test(nonce)) {
      this.nonces = [...this.nonces.slice(1 - MAX_NONCES), { value: nonce, at: this.clock() }];
    }
    const wait = retryAfterMs(headers['retry-after'], this.clock());
    const reply = { ...response, retryAfterMs: wait, json: parseJson(body) };
    if (status >= 200 && status < 300) return reply;
    throw this.refusal(reply);
  }

  private async request(url: string, options: RequestOptions): Promise<HttpResponse> {
    const target = URL.canParse(url) ? new URL(url) : undefined;
    const trusted = target?.origin === this.home.origin;
    if (!trusted && target?.protocol !== 'https:') {
      const message = `${this.name} pointed to ${printable(quote(url))}, which is not an HTTPS address`;
      throw new AcmeError('ca_unavailable', message);
    }
    try {
      return await this.http.request(url, { ...LIMITS, ...options, trusted });
    } catch (cause) {
      if (options.signal?.aborted || hasCode(cause, 'bad_setting')) throw cause;
      throw new AcmeError('ca_unavailable', `cannot reach ${this.name}: ${messageOf(cause)}`, { cause });
    }
  }

  private refusal({ status, json, retryAfterMs }: Reply): AcmeError {
    const problem = readProblem(json);
    const details = { problem, status, retryAfterMs };
    const reason = problem ? describeProblem(problem) : `HTTP status ${status}`;
    if (status === 429 || problem?.type === 'rateLimited') {
      return new AcmeError('ca_rate_limited', `${this.name} applied a rate limit: ${reason}`, details);
    }
    // An answer that is no problem document comes from a proxy or a maintenance page, and is not the CA's decision.
    const isPassing = status >= 500 || status === 408 || ['badNonce', 'serverInternal'].includes(problem?.type ?? '');
    if (isPassing || (!problem && status !== 404 && status !== 410)) {
      return new AcmeError('ca_unavailable', `${this.name} is not working: ${reason}`, details);
    }
    return new AcmeError('ca_refused', `${this.name} refused: ${reason}`, details);
  }
}

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}
