// The guarded HTTP client in the shape of `fetch`.
import { CertwrightError } from '../core/errors.js';
import { checkOptionNames } from '../core/option-names.js';
import { SECOND } from '../core/time.js';
import { classifyAddress } from './address-guard.js';
import { isRedirect } from './hop.js';
import { discardBody, HttpClient, type HttpResponse } from './http-client.js';

export interface SafeFetchOptions {
  /** CIDR ranges or single addresses that may be reached though they are not public. */
  allowNet?: readonly string[];
  /** The ports that may be reached. Default 80 and 443. */
  ports?: readonly number[];
  /** For a whole request, with its redirects and the body of its response. Default 30 s. */
  timeoutMs?: number;
  /** The largest body, both as sent and once decompressed. Default 10 MiB. */
  maxBytes?: number;
  /** Default 5. */
  maxRedirects?: number;
  /** Where to read HTTPS_PROXY, HTTP_PROXY and NO_PROXY, usually `process.env`. Without it, no proxy is used. */
  proxyEnv?: Readonly<Record<string, string | undefined>>;
  /** The DNS server for all lookups, by IP address. The default is the system's resolver. */
  resolver?: { host: string; port: number };
  /** PEM certificates to trust besides the roots that are built into Node. */
  extraRoots?: readonly string[];
}

export interface SafeFetch {
  (input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Closes the connections, and fails the requests under way and all later ones. */
  close(): Promise<void>;
}

type Limits = Required<Pick<SafeFetchOptions, 'timeoutMs' | 'maxBytes' | 'maxRedirects'>>;

const LISTS = ['allowNet', 'ports', 'extraRoots'] as const;
const OPTION_NAMES = [...LISTS, 'timeoutMs', 'maxBytes', 'maxRedirects', 'proxyEnv', 'resolver'];
const DEFAULT_MAX_BYTES = 10 * 2 ** 20;
/** More than a body of the default size, so that one that nobody reads still ends and lets go of its connection. */
const READ_AHEAD = 16 * 2 ** 20;
/** What it costs to hold a piece, however short. */
const SMALLEST_PIECE = 256;
/** These would make the request something other than one request to the URL's own host. */
const DROPPED_HEADERS = ['host', 'connection', 'keep-alive', 'upgrade', 'expect'];
const BODILESS_STATUSES = [204, 205, 304];

/** Whether the guard lets this IP address through by default. False for anything that is not an IP address. */
export const isPublicAddress = (address: string): boolean => classifyAddress(address) === 'public';

/** Throws `bad_setting` for an option that is unknown or cannot be used. */
export function createSafeFetch(options: SafeFetchOptions = {}): SafeFetch {
  checkOptions(options);
  const { allowNet, ports = [80, 443], proxyEnv, resolver, extraRoots } = options;
  const { timeoutMs = 30 * SECOND, maxBytes = DEFAULT_MAX_BYTES, maxRedirects = 5 } = options;
  const http = new HttpClient({ allowNet, ports: [...ports], proxyEnv, resolver, extraRoots, userAgent: 'Certwright' });
  const guarded = (input: string | URL | Request, init?: RequestInit): Promise<Response> =>
    send(http, { timeoutMs, maxBytes, maxRedirects }, input, init);
  return Object.assign(guarded, { close: () => http.close() });
}

function checkOptions(options: SafeFetchOptions): void {
  const refuse = (field: string, message: string): never => {
    throw new CertwrightError('bad_setting', message, { field });
  };
  checkOptionNames(options, OPTION_NAMES, 'bad_setting');
  for (const name of LISTS) {
    if (options[name] !== undefined && !Array.isArray(options[name])) refuse(name, `${name} must be an array`);
  }
  if (options.ports?.some((port) => !Number.isInteger(port) || port < 1 || port > 0xffff)) {
    refuse('ports', 'ports must be numbers from 1 to 65535');
  }
  // No comparison with NaN is true, so it would lift a limit.
  for (const name of ['timeoutMs', 'maxBytes', 'maxRedirects'] as const) {
    const { [name]: limit = 1 } = options;
    const least = name === 'timeoutMs' ? 1 : 0;
    if (typeof limit !== 'number' || !(limit >= least)) refuse(name, `${name} must be a number, at least ${least}`);
  }
}

async function send(
  http: HttpClient,
  limits: Limits,
  input: string | URL | Request,
  init: RequestInit | undefined,
): Promise<Response> {
  const request = new Request(input, init);
  const { method, signal, redirect } = request;
  if (request.integrity) throw new TypeError('safe fetch does not check the integrity option');
  const sent = [...request.headers].filter(([name]) => !DROPPED_HEADERS.includes(name));
  const asked = withoutFragment(request.url);
  // Each option is named, so that nothing in `init` can reach the client's `trusted`.
  const answer = await http.stream(asked, {
    method,
    headers: { accept: '*/*', ...Object.fromEntries(sent) },
    body: await bodyOf(request),
    signal,
    timeoutMs: limits.timeoutMs,
    idleTimeoutMs: limits.timeoutMs,
    maxBytes: limits.maxBytes,
    maxRedirects: redirect === 'follow' ? limits.maxRedirects : 0,
  });
  try {
    checkStatus(answer, request);
    const { status } = answer;
    const head = { status, headers: headersOf(answer) };
    const hasBody = method !== 'HEAD' && !BODILESS_STATUSES.includes(status);
    if (!hasBody) await discardBody(answer.body);
    const url = withoutFragment(answer.url);
    return locate(new Response(hasBody ? streamOf(answer.body, [input, request]) : null, head), url, url !== asked);
  } catch (error) {
    await discardBody(answer.body);
    throw error;
  }
}

const withoutFragment = (url: string): string => url.replace(/#.*/s, '');

/** Whole, since a redirect may need it again. */
async function bodyOf({ body, signal }: Request): Promise<Uint8Array | undefined> {
  if (!body) return undefined;
  return new Uint8Array(await new Response(body.pipeThrough(new TransformStream(), { signal })).arrayBuffer());
}

function checkStatus({ status, headers, url }: HttpResponse<unknown>, { redirect }: Request): void {
  const { host } = new URL(url);
  if (status < 200 || status > 599) throw new CertwrightError('bad_response', `${host} answered HTTP ${status}`);
  if (!isRedirect(status) || redirect === 'manual') return;
  if (redirect === 'error') throw new TypeError(`${host} redirects, and the redirect option is "error"`);
  if (headers.location) throw new CertwrightError('too_many_redirects', `${host} redirects, and maxRedirects is 0`);
}

function headersOf({ headers, cookies = [] }: HttpResponse<unknown>): [string, string][] {
  return Object.entries(headers).flatMap(([name, text = '']) =>
    (name === 'set-cookie' ? cookies : [text]).map((value): [string, string] => [name, value]),
  );
}

/** A Request's signal stops following the caller's once the Request is collected, so the stream holds on to `owners`. */
function streamOf(body: AsyncIterable<Buffer>, owners: unknown[]): ReadableStream<Uint8Array> {
  const pieces = body[Symbol.asyncIterator]();
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await pieces.next();
        // A copy, since a Buffer may share its memory with other responses.
        if (!done) return controller.enqueue(new Uint8Array(value));
        owners.length = 0;
        controller.close();
      },
      cancel: () => discardBody(body),
    },
    { highWaterMark: READ_AHEAD, size: (piece) => Math.max(piece.length, SMALLEST_PIECE) },
  );
}

/** The constructor of Response cannot set these. */
function locate(response: Response, url: string, redirected: boolean): Response {
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: redirected },
    clone: { value: () => locate(Response.prototype.clone.call(response), url, redirected) },
  });
}
