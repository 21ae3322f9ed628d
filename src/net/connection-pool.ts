// Keeps connections alive by route, and passes what arrives on each to the request that holds it.
import type { OnReadOpts, Socket } from 'node:net';
import { SECOND } from '../core/time.js';
import type { Dialer, Route } from './dialer.js';

const KEEP_IDLE = 30 * SECOND;
const MAX_IDLE = 256;
const READ_SIZE = 64 * 1024;

/** The request that holds a connection. */
export interface Holder {
  connected(): void;
  /** `bytes` are overwritten after the call, unless they lie in what `space` gave. False stops reading until `resume`. */
  received(bytes: Buffer): boolean;
  /** Where the next bytes should go, if they have a place of their own. */
  space(): Buffer | undefined;
  /** Without an error, the server closed the connection in good order. */
  lost(error?: Error): void;
}

/** Trust is part of the key, so a connection that skipped the guard never serves a guarded request. */
function keyOf({ trusted, secure, host, port, source }: Route): string {
  return `${trusted} ${secure} ${host} ${port} ${source.ipv4} ${source.ipv6}`;
}

export class Connection {
  wasUsed = false;
  private holder: Holder | undefined;
  private socket: Socket | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private readonly opening = new AbortController();
  private readonly pool: ConnectionPool;
  readonly key: string;

  constructor(pool: ConnectionPool, key: string, holder: Holder) {
    this.pool = pool;
    this.key = key;
    this.holder = holder;
  }

  /** Calls `ready` once a request can be written. A failure goes to the holder. */
  open(dialer: Dialer, route: Route, scratch: Buffer, ready: () => void): void {
    const reader: OnReadOpts = {
      buffer: () => this.holder?.space() ?? scratch,
      callback: (size, buffer) => this.receive((buffer as Buffer).subarray(0, size)),
    };
    const adopt = (socket: Socket): void => {
      this.socket = socket;
      if (!this.holder || socket.destroyed) this.lose();
      socket.on('data', (bytes) => this.receive(bytes) || socket.pause());
      socket.on('error', (error) => this.lose(error));
      socket.on('end', () => this.lose());
      socket.on('close', () => this.lose(new Error('the connection was closed')));
      this.holder?.connected();
      if (this.holder) ready();
    };
    dialer.dial(route, this.opening.signal, reader).then(adopt, (error) => this.lose(error));
  }

  write(head: string, body: Uint8Array | string | undefined): void {
    const socket = this.socket as Socket;
    socket.cork();
    socket.write(head, 'latin1');
    if (body?.length) socket.write(body);
    socket.uncork();
  }

  resume(): void {
    this.socket?.resume();
  }

  /** Offers the connection to later requests for `duration`, unless the server answered before it had read ours. */
  release(duration = KEEP_IDLE): void {
    if (!this.socket || this.socket.writableLength > 0 || duration <= 0 || !this.pool.keep(this)) {
      this.close();
      return;
    }
    this.holder = undefined;
    // It must go on reading, to notice if the server speaks or closes it.
    this.socket.resume().unref();
    this.idleTimer = setTimeout(() => this.close(), Math.min(duration, KEEP_IDLE)).unref();
  }

  takeUp(holder: Holder): void {
    clearTimeout(this.idleTimer);
    this.holder = holder;
    this.wasUsed = true;
    this.socket?.ref();
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.holder = undefined;
    this.pool.forget(this);
    if (this.socket) this.socket.destroy();
    else this.opening.abort();
  }

  private receive(bytes: Buffer): boolean {
    if (this.holder) return this.holder.received(bytes);
    // Bytes that nobody asked for would be taken for the next request's answer.
    this.close();
    return false;
  }

  private lose(error?: Error): void {
    const { holder } = this;
    this.close();
    holder?.lost(error);
  }
}

export class ConnectionPool {
  private readonly idle = new Map<string, Connection[]>();
  /** Each read is used up before the next begins, so one buffer serves all connections. */
  private readonly scratch = Buffer.allocUnsafeSlow(READ_SIZE);
  private readonly dialer: Dialer;

  constructor(dialer: Dialer) {
    this.dialer = dialer;
  }

  /** Sends a request on the connection that was idle last, or on a new one. */
  send(route: Route, holder: Holder, head: string, body: Uint8Array | string | undefined): Connection {
    const key = keyOf(route);
    const kept = this.idle.get(key)?.at(-1);
    if (kept) {
      this.forget(kept);
      kept.takeUp(holder);
      kept.write(head, body);
      return kept;
    }
    const connection = new Connection(this, key, holder);
    connection.open(this.dialer, route, this.scratch, () => connection.write(head, body));
    return connection;
  }

  keep(connection: Connection): boolean {
    const others = this.idle.get(connection.key) ?? [];
    if (others.length >= MAX_IDLE) return false;
    this.idle.set(connection.key, [...others, connection]);
    return true;
  }

  forget(connection: Connection): void {
    const others = this.idle.get(connection.key)?.filter((other) => other !== connection) ?? [];
    if (others.length > 0) this.idle.set(connection.key, others);
    else this.idle.delete(connection.key);
  }

  /** Makes the next request on `route` open a new connection. */
  dropIdle(route: Route): void {
    for (const connection of this.idle.get(keyOf(route)) ?? []) connection.close();
  }

  dropAllIdle(): void {
    for (const connection of [...this.idle.values()].flat()) connection.close();
  }
}
