// Calls the same HTTP API that scripts use.

/** A refusal in the API's own words, or with status 0 a server that could not be reached. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;
  /** The parameter at fault, if the server named one. */
  readonly field: string | undefined;

  constructor(status: number, code: string, message: string, field?: string) {
    super(message);
    this.status = status;
    this.code = code;
    this.field = field;
  }
}

export const asApiError = (error: unknown): ApiError =>
  error instanceof ApiError ? error : new ApiError(0, 'console_error', (error as Error).message ?? String(error));

type QueryValue = string | number | boolean | null | undefined;
export type Query = Record<string, QueryValue | readonly QueryValue[]>;

/** An array repeats its parameter. Empty values are left out. */
export function withQuery(path: string, query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => ((value ?? '') === '' ? [] : [[name, String(value)]])),
  );
  return pairs.length > 0 ? `${path}${path.includes('?') ? '&' : '?'}${new URLSearchParams(pairs)}` : path;
}

/** A template tag that encodes each value as one segment: path`/api/v2/certs/${name}`. */
export const path = (parts: TemplateStringsArray, ...values: (string | number)[]): string =>
  String.raw({ raw: parts }, ...values.map(encodeURIComponent));

/** No other site can make a browser send this. It also keeps a 401 from opening the browser's own dialog. */
const CONSOLE_HEADER = { 'certwright-console': '1' };

/** Fired at the window by each 401. */
export const REFUSED = 'certwright-refused';

export interface RequestOptions {
  /** `URLSearchParams` go as a form, a `Blob` as it is, and anything else as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** Resolves only to a successful response. */
export async function request(method: string, url: string, options: RequestOptions = {}): Promise<Response> {
  const { body, signal } = options;
  const isRaw = body === undefined || body instanceof URLSearchParams || body instanceof Blob;
  const headers = { ...CONSOLE_HEADER, ...(!isRaw && { 'content-type': 'application/json' }), ...options.headers };
  const response = await fetch(url, { method, headers, signal, body: isRaw ? body : JSON.stringify(body) }).catch(
    () => {
      throw new ApiError(0, 'unreachable', 'the server cannot be reached');
    },
  );
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event(REFUSED));
  // /v1 and /api/v2 name an error's members differently, and a proxy's error has none.
  const { code, reason, message, field, param } = (await response.json().catch(() => null)) ?? {};
  const text = message ?? `the server answered with status ${response.status}`;
  throw new ApiError(response.status, code ?? reason ?? 'http_error', text, field ?? param);
}

async function call<T>(method: string, url: string, options: RequestOptions): Promise<T> {
  const response = await request(method, url, options);
  return response.status === 204 ? (undefined as T) : response.json();
}

export const api = {
  get: <T>(url: string, signal?: AbortSignal): Promise<T> => call('GET', url, { signal }),
  post: <T>(url: string, body?: unknown): Promise<T> => call('POST', url, { body }),
  put: <T>(url: string, body?: unknown): Promise<T> => call('PUT', url, { body }),
  patch: <T>(url: string, body?: unknown): Promise<T> => call('PATCH', url, { body }),
  delete: <T = void>(url: string, body?: unknown): Promise<T> => call('DELETE', url, { body }),
};

/** Every item of a short /v1 list, by its `Link` headers. */
export async function getAll<T>(url: string, signal?: AbortSignal): Promise<T[]> {
  const items: T[] = [];
  for (let next: string | undefined = url; next; ) {
    const response = await request('GET', next, { signal });
    items.push(...(await response.json()));
    next = /<([^>]+)>; rel="next"/.exec(response.headers.get('link') ?? '')?.[1];
  }
  return items;
}
