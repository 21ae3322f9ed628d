// The requests of API v2 that the client makes.
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { MINUTE } from '../core/time.js';
import type { HttpClient, HttpResponse } from '../net/http-client.js';
import {
  CERT,
  CERT_LIST,
  type Cert,
  CHOICES,
  type Choices,
  INSTANCE,
  type Instance,
  REFUSAL,
  REVOCATION,
  type Revocation,
  type Shape,
  TEST,
  type TestResult,
} from './answers.js';

export interface SanUpdate {
  type: 'dns';
  value: string;
  approval_method: string | null | undefined;
  approver_email: string | null | undefined;
}

/** What is left out keeps its value. */
export interface CertUpdate {
  csr?: string;
  approval_method?: string | null;
  approver_email?: string | null;
  sans?: SanUpdate[] | null;
  type?: string | null;
  auto_renew?: boolean;
  muted?: boolean;
}

/** The terminal would spell out a line break. */
export const oneLine = (message: string): string => message.replaceAll('\n', ' ');

/** The server understood the request and said no, so nothing was done. */
export class Refusal extends CertwrightError {
  readonly reason: string;
  readonly status: number;
  /** In seconds. */
  readonly retryAfter: number | undefined;

  constructor(status: number, { reason, message, retry_after }: ReturnType<typeof REFUSAL>) {
    super('request_refused', oneLine(message));
    this.reason = reason;
    this.status = status;
    this.retryAfter = retry_after ?? undefined;
  }
}

export const isRefusal = (error: unknown, reason: string): error is Refusal =>
  error instanceof Refusal && error.reason === reason;

/** Whether the server is down or busy for now. The request may have been carried out all the same. */
export const isOutage = (error: unknown): boolean =>
  hasCode(error, 'server_unavailable') || (error instanceof Refusal && error.status === 429);

type Query = Record<string, string | number | readonly string[] | undefined>;
const PEM = ['crt', 'chain', 'root'];
export const WITH_PEM = PEM.map((part) => `current.${part}`);
export const WITH_APPROVALS = ['approvals', 'dns_approval.status', 'http_approval.status'];

export interface ApiOptions {
  /** The server's address, with or without `/api/v2`. */
  server: string;
  apiKey: string;
  http: Pick<HttpClient, 'request'>;
  signal: AbortSignal;
}

export class CertApi {
  private readonly base: string;
  private readonly options: ApiOptions;

  constructor(options: ApiOptions) {
    this.base = `${options.server.replace(/\/+$/, '').replace(/\/api\/v2$/, '')}/api/v2`;
    this.options = options;
  }

  cert(name: string, expand: readonly string[] = []): Promise<Cert> {
    return this.call(CERT, certPath(name), { expand: ['current', 'pending', 'latest', ...expand] });
  }

  async existingCert(name: string, expand?: readonly string[]): Promise<Cert> {
    const cert = await this.cert(name, expand);
    if (cert.exists) return cert;
    const hint = '`certwright cert list` shows those it has, and `certwright cert buy` gets one';
    throw new CertwrightError('no_such_cert', `this account has no certificate named ${name}; ${hint}`);
  }

  async list(): Promise<Cert[]> {
    return (await this.call(CERT_LIST, '/certs', { expand: ['current', 'pending', 'latest'] })).data;
  }

  update(name: string, update: CertUpdate): Promise<Cert> {
    return this.call(CERT, certPath(name), { expand: ['current', 'pending', 'latest'] }, update);
  }

  order(name: string, action: 'buy' | 'reissue' | 'redo_approval'): Promise<Instance> {
    return this.call(INSTANCE, `${certPath(name)}/${action}`, {}, {});
  }

  /** With `poll`, it waits up to that many seconds, and is refused with `not_ready` while the order is pending. */
  instance(name: string, id: number, poll?: number): Promise<Instance> {
    return this.call(INSTANCE, `${certPath(name)}/instances/${id}`, { poll });
  }

  async instanceForKey(name: string, hash: string): Promise<Instance | undefined> {
    try {
      return await this.call(INSTANCE, `${certPath(name)}/instances/pubkey_hash:${hash}`, { expand: PEM });
    } catch (error) {
      if (isRefusal(error, 'no_such_pubkey_hash')) return undefined;
      throw error;
    }
  }

  import(name: string, crt: string): Promise<Instance> {
    return this.call(INSTANCE, `${certPath(name)}/instances`, {}, { crt });
  }

  revoke(name: string, request: { all: boolean; reason: string | undefined }): Promise<Revocation> {
    return this.call(REVOCATION, `${certPath(name)}/revoke`, {}, request);
  }

  async test(name: string, hostname: readonly string[], port: number | undefined): Promise<TestResult[]> {
    return (await this.call(TEST, `${certPath(name)}/test`, { hostname, port })).result;
  }

  approvalChoices(name: string, type = 'dv'): Promise<Choices> {
    return this.call(CHOICES, `/products/${encodeURIComponent(type)}/approval`, { cn: name });
  }

  private async call<T>(shape: Shape<T>, path: string, query: Query, body?: object): Promise<T> {
    const { status, headers, body: answer } = await this.send(path, query, body);
    const { origin } = new URL(this.base);
    let refusal: Refusal;
    try {
      const json: unknown = JSON.parse(answer.toString());
      if (status === 200) return shape(json, 'answer');
      refusal = new Refusal(status, REFUSAL(json, 'answer'));
    } catch (cause) {
      if (status >= 500) throw new CertwrightError('server_unavailable', `${origin} answered with status ${status}`);
      const moved = headers.location ? `, a redirect to ${headers.location}` : '';
      const fault = status === 200 && !(cause instanceof SyntaxError) ? messageOf(cause) : `status ${status}${moved}`;
      throw new CertwrightError(
        'bad_response',
        `${origin} does not answer as Certwright does (${fault}); check --server`,
      );
    }
    throw status >= 500 ? new CertwrightError('server_unavailable', `${origin} failed: ${refusal.message}`) : refusal;
  }

  private async send(path: string, query: Query, body: object | undefined): Promise<HttpResponse> {
    const { http, apiKey, signal } = this.options;
    const url = new URL(this.base + path);
    for (const [name, values] of Object.entries(query)) {
      for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
    }
    const authorization = `Basic ${Buffer.from(`${apiKey}:`).toString('base64')}`;
    try {
      return await http.request(url.href, {
        method: body ? 'POST' : 'GET',
        headers: body ? { authorization, 'content-type': 'application/json' } : { authorization },
        body: body && JSON.stringify(body),
        trusted: true,
        maxRedirects: 0,
        timeoutMs: 3 * MINUTE,
        idleTimeoutMs: 2 * MINUTE,
        signal,
      });
    } catch (cause) {
      if (!hasCode(cause, 'connection_failed', 'timeout', 'response_cut', 'dns_failed', 'proxy_failed')) throw cause;
      const message = `${cause.message}; is \`certwright serve\` running at ${url.origin}? --server names another address`;
      throw new CertwrightError('server_unavailable', message, { cause });
    }
  }
}

const certPath = (name: string): string => `/certs/${encodeURIComponent(name).replace('*', '%2A')}`;
