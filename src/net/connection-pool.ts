import { Agent, type ClientRequest, type ClientRequestArgs, request } from 'node:http';
import type { Duplex } from 'node:stream';
import { SECOND } from '../core/time.js';
import type { Dialer, Route } from './dialer.js';
import type { Watchdog } from './watchdog.js';

const KEEP_IDLE = 30 * SECOND;

interface RoutedArgs extends ClientRequestArgs {
  route: Route;
  watchdog: Watchdog;
}

/** Trust is part of the key, so a connection that skipped the guard never serves a guarded request. */
function keyOf({ trusted, secure, host, port, source }: Route): string {
  return `${trusted} ${secure} ${host} ${port} ${source.ipv4} ${source.ipv6}`;
}

/** Keeps connections alive by route. The dialer sets up TLS and tunnels, so one plain agent serves every route. */
export class ConnectionPool extends Agent {
  private readonly dialer: Dialer;

  constructor(dialer: Dialer) {
    // An agent's timeout closes only idle connections.
    super({ keepAlive: true, keepAliveMsecs: KEEP_IDLE, timeout: KEEP_IDLE });
    this.dialer = dialer;
  }

  begin(
    route: Route,
    watchdog: Watchdog,
    method: string,
    path: string,
    headers: Record<string, string>,
  ): ClientRequest {
    const args: RoutedArgs = { agent: this, route, watchdog, method, path, headers, setHost: false };
    return request(args);
  }

  /** Makes the next request on `route` open a new connection. */
  dropIdle(route: Route): void {
    for (const socket of [...(this.freeSockets[keyOf(route)] ?? [])]) socket.destroy();
  }

  override getName({ route }: RoutedArgs): string {
    return keyOf(route);
  }

  override createConnection(
    { route, watchdog }: RoutedArgs,
    done: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    // The connection may outlive this request, so the watchdog can destroy it only while it is being opened.
    const opening = new AbortController();
    const release = watchdog.onStop(() => opening.abort());
    this.dialer
      .dial(route, opening.signal)
      .finally(release)
      .then((socket) => done(null, socket), done as (error: Error) => void);
  }
}
