// The one way out to the network: HTTP with an address guard, and with limits on time and size.
import { CertwrightError } from '../core/errors.js';
import { plural } from '../core/units.js';
import { BandwidthCap } from './bandwidth-cap.js';
import { ConnectionPool } from './connection-pool.js';
import { Dialer, proxyRefusal, type Route } from './dialer.js';
import { endpointOf } from './endpoint.js';
import { Exchange } from './exchange.js';
import { firstHop, type Hop, isIdempotent, isRedirect, isValidHeader, nextHop } from './hop.js';
import { InFlight } from './in-flight.js';
import type { HttpResponse, NetworkOptions, RequestOptions } from './options.js';
import { ProxyRules } from './proxy-rules.js';
import { ResponseBody } from './response-body.js';
import type { ResponseHead } from './response-parser.js';
import { SourceRotation } from './source-addresses.js';
import type { Watchdog } from './watchdog.js';

export type { HttpResponse, NetworkOptions, RequestOptions };

const DEFAULT_MAX_BYTES = 64 * 2 ** 20;
const DEFAULT_MAX_REDIRECTS = 5;

export class HttpClient {
  private readonly userAgent: string | undefined;
  private readonly proxies: ProxyRules;
  private readonly sources: SourceRotation;
  private readonly cap: BandwidthCap | undefined;
  private readonly pool: ConnectionPool;
  private readonly inFlight = new InFlight();

  /** Throws `bad_setting` for an option that cannot be used. */
  constructor(options: NetworkOptions = {}) {
    const { userAgent, maxBytesPerSecond: rate } = options;
    if (userAgent && !isValidHeader('user-agent', userAgent)) {
      throw new CertwrightError('bad_setting', 'the User-Agent holds a character that HTTP does not allow');
    }
    this.userAgent = userAgent;
    this.proxies = new ProxyRules(options.loopbackOnly ? {} : options.proxyEnv);
    this.sources = new SourceRotation(options.sourceAddresses);
    this.cap = rate === undefined ? undefined : new BandwidthCap(rate, () => performance.now());
    this.pool = new ConnectionPool(new Dialer(options));
  }

  /** Resolves for any status, with the whole body decompressed. */
  async request(url: string, options: RequestOptions = {}): Promise<HttpResponse> {
    const watchdog = this.inFlight.begin(options);
    try {
      const response = await this.follow(url, options, watchdog);
      return { ...response, body: await response.body.whole(options.space) };
    } finally {
      watchdog.stop();
    }
  }

  /**
   * Resolves once the headers have come. The body can be read once, and is downloaded only as fast as it is read. The
   * time that the reader takes counts towards `timeoutMs`, but not as idle.
   *
   * Leaving the loop early frees the connection. Pass a body that you will not read at all to `discardBody`, or it
   * holds its connection, and keeps the process alive, until `timeoutMs` has passed.
   */
  async stream(url: string, options: RequestOptions = {}): Promise<HttpResponse<AsyncIterable<Buffer>>> {
    const watchdog = this.inFlight.begin(options);
    try {
      const response = await this.follow(url, options, watchdog);
      return { ...response, body: stoppingAtEnd(response.body.pieces(), watchdog) };
    } catch (error) {
      watchdog.stop();
      throw error;
    }
  }

  /** Fails every request in flight, and every later one, with `connection_failed`, and closes all connections. */
  async close(): Promise<void> {
    this.inFlight.close();
    this.pool.dropAllIdle();
  }

  private async follow(url: string, options: RequestOptions, watchdog: Watchdog): Promise<HttpResponse<ResponseBody>> {
    const { maxBytes = DEFAULT_MAX_BYTES, maxRedirects = DEFAULT_MAX_REDIRECTS } = options;
    let hop = firstHop(url, options, this.userAgent);
    for (let redirects = 0; ; redirects++) {
      const [exchange, { status, headers, cookies }] = await this.send(hop, watchdog, maxBytes);
      const { location } = headers;
      if (maxRedirects === 0 || !isRedirect(status) || !location) {
        const body = new ResponseBody(exchange, headers['content-encoding'], watchdog, maxBytes);
        return { status, headers, cookies, body, url: hop.url.href };
      }
      exchange.abandon();
      if (redirects >= maxRedirects) {
        const message = `${hop.url.host} still redirects after ${plural(redirects, 'redirect')}`;
        throw new CertwrightError('too_many_redirects', message);
      }
      hop = nextHop(hop, status, location);
    }
  }

  private async send(hop: Hop, watchdog: Watchdog, maxBytes: number): Promise<[Exchange, ResponseHead]> {
    const { url } = hop;
    const endpoint = endpointOf(url);
    const proxy = this.proxies.proxyFor(endpoint);
    const route: Route = { ...endpoint, trusted: hop.trusted, proxy, source: this.sources.next(url.origin) };
    const forwarder = endpoint.secure ? undefined : proxy;
    const target = `${forwarder ? url.origin : ''}${url.pathname}${url.search}`;
    const headers: Record<string, string> = { host: url.host, ...hop.headers };
    if (forwarder?.credentials) headers['proxy-authorization'] = forwarder.credentials;
    watchdog.peer = proxy ? `${url.host} (through the proxy)` : url.host;

    for (let mayRetry = isIdempotent(hop); ; mayRetry = false) {
      watchdog.throwIfStopped();
      const request = { route, method: hop.method, target, headers, body: hop.body };
      const exchange = new Exchange(this.pool, request, watchdog, { maxBytes, cap: this.cap });
      try {
        const head = await exchange.head();
        if (forwarder && head.status === 407) throw proxyRefusal(forwarder, endpoint, 407);
        return [exchange, head];
      } catch (error) {
        watchdog.throwIfStopped();
        if (!mayRetry || !exchange.wasStale) throw error;
        // Whatever closed that connection has probably closed the other idle ones too.
        this.pool.dropIdle(route);
      }
    }
  }
}

/** Frees the connection of a streamed body that will not be read. It does no harm to one that has been. */
export async function discardBody(body: AsyncIterable<Buffer>): Promise<void> {
  await body[Symbol.asyncIterator]().return?.();
}

/** A generator's own `finally` would not do: it never runs if the generator is dropped before its first piece. */
function stoppingAtEnd(pieces: AsyncGenerator<Buffer, void>, watchdog: Watchdog): AsyncIterable<Buffer> {
  const iterator: AsyncIterator<Buffer, void> = {
    async next() {
      try {
        const result = await pieces.next();
        if (result.done) watchdog.stop();
        return result;
      } catch (error) {
        watchdog.stop(error);
        throw error;
      }
    },
    return() {
      watchdog.stop(new CertwrightError('response_cut', `the response of ${watchdog.peer} was discarded`));
      return pieces.return();
    },
  };
  return { [Symbol.asyncIterator]: () => iterator };
}
