import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { messageOf } from '../core/errors.js';
import { MINUTE } from '../core/time.js';
import { type Answer, fileAnswer, notFound, textAnswer } from './answer.js';
import { EMPTY } from './ct-encoding.js';
import type { LogProtocol, TestLog } from './test-log.js';

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** The log that the request is for, if any. */
  log: TestLog | undefined;
  /** Relative to that log's URL, or else to the server's, with no leading slash and not decoded. */
  path: string;
  query: URLSearchParams;
  /** The request's body, which has been read. */
  body: Buffer;
  /** What the server would answer. It may be changed freely. */
  honest(): Answer;
}

/**
 * Sees each request first. It can return an answer to send, write to or destroy `response` itself, or do neither and
 * let the honest answer go out. The request waits for it, so a promise that never settles is a server that hangs.
 */
export type Interceptor = (exchange: Exchange) => Answer | undefined | Promise<Answer | undefined>;

export type Route = (exchange: Exchange) => Answer;

export interface LoopbackOptions {
  logs?: TestLog[];
  intercept?: Interceptor;
  /** By default any free port. */
  port?: number;
}

const LOG_LIST_PATH = 'log_list.json';
const FIRST_TEXT_BYTE = 0x09;
const MAX_REQUEST_BYTES = 64 * 1024;

/** Serves logs, a log list that names them, and any other files, on 127.0.0.1. */
export class LoopbackServer {
  readonly port: number;
  /** It has no final slash. */
  readonly url: string;
  readonly logListUrl: string;
  /** Each is served under its name. Change this at any time to add a log, drop one, or swap one for its fork. */
  logs: TestLog[];
  intercept: Interceptor | undefined;
  private readonly routes = new Map<string, Route>();
  private readonly sorted = new Set<Socket>();

  private constructor(
    private readonly server: Server,
    { logs = [], intercept }: LoopbackOptions,
  ) {
    this.port = (server.address() as AddressInfo).port;
    this.url = `http://127.0.0.1:${this.port}`;
    this.logs = logs;
    this.intercept = intercept;
    this.logListUrl = this.route(LOG_LIST_PATH, () => fileAnswer('application/json', this.logList()));
    server.on('request', (request, response) => {
      this.handle(request, response).catch((error) => {
        if (response.headersSent) response.destroy();
        else send(response, textAnswer(500, `${messageOf(error)}\n`));
      });
    });
  }

  static async start(options: LoopbackOptions = {}): Promise<LoopbackServer> {
    // Clients let go of an idle connection first, so none is closed just as a request sets out on it.
    const server = createServer({ keepAliveTimeout: 2 * MINUTE });
    await once(server.listen(options.port ?? 0, '127.0.0.1'), 'listening');
    return new LoopbackServer(server, options);
  }

  /** Serves `path`, which has no leading slash, and everything below it. Returns its URL. */
  route(path: string, route: Route): string {
    this.routes.set(path, route);
    return `${this.url}/${path}`;
  }

  /** Shares the port. A request in HTTP begins with a letter, and one in DNS with the high byte of a short length. */
  divertBinaryConnections(take: (socket: Socket) => void): void {
    const forHttp = this.server.listeners('connection');
    this.server.removeAllListeners('connection').on('connection', (socket) => {
      const drop = (): void => void socket.destroy();
      this.sorted.add(socket.on('close', () => this.sorted.delete(socket)));
      socket.on('error', drop).on('end', drop);
      socket.once('data', (first: Buffer) => {
        socket.off('end', drop).pause().unshift(first);
        if (first.readUInt8(0) < FIRST_TEXT_BYTE) take(socket);
        else for (const listener of forHttp) listener.call(this.server, socket);
        socket.resume();
      });
    });
  }

  urlOf(log: TestLog): string {
    return `${this.url}/${log.name}/`;
  }

  /** A log list in Chrome's format, as it is served at `logListUrl`. */
  logList(logs = this.logs): string {
    const listings = (protocol: LogProtocol): unknown[] =>
      logs.filter((log) => log.protocol === protocol).map((log) => log.listing(this.urlOf(log)));
    const operator = {
      name: 'Example Logs',
      email: ['logs@ct.example'],
      logs: listings('rfc6962'),
      tiled_logs: listings('static'),
    };
    return `${JSON.stringify({ version: '1.0', operators: [operator] }, null, 2)}\n`;
  }

  /** Cuts any open connection. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    this.server.closeAllConnections();
    for (const socket of this.sorted) socket.destroy();
    await closed;
  }

  private async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = await readBody(request);
    if (!body) return send(response, textAnswer(413, 'the request is too large\n'));
    const [, target = '', search] = /^\/?([^?]*)(.*)$/s.exec(request.url ?? '') ?? [];
    const log = this.logs.find(({ name }) => target.startsWith(`${name}/`));
    const exchange: Exchange = {
      request,
      response,
      log,
      path: log ? target.slice(log.name.length + 1) : target,
      query: new URLSearchParams(search),
      body,
      honest: () => this.respond(exchange),
    };
    const replacement = await this.intercept?.(exchange);
    if (!response.headersSent && !response.destroyed) send(response, replacement ?? exchange.honest());
  }

  private respond(exchange: Exchange): Answer {
    const { log, path, query, request } = exchange;
    if (log) return log.respond(path, query);
    const route = this.routes.get(path) ?? [...this.routes].find(([prefix]) => path.startsWith(`${prefix}/`))?.[1];
    if (!route) return notFound();
    const { status, headers, body } = route(exchange);
    const known = (request.headers['if-none-match'] ?? '').split(',').map((tag) => tag.trim().replace(/^W\//, ''));
    if (headers.etag && known.includes(headers.etag))
      return { status: 304, headers: { etag: headers.etag }, body: EMPTY };
    return { status, headers: { ...headers }, body: Buffer.from(body) };
  }
}

function send(response: ServerResponse, { status, headers, body }: Answer): void {
  response.writeHead(status, status === 304 ? headers : { 'content-length': body.length, ...headers }).end(body);
}

/** Undefined if it is too large. */
async function readBody(request: IncomingMessage): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= MAX_REQUEST_BYTES) chunks.push(chunk);
  }
  return size <= MAX_REQUEST_BYTES ? Buffer.concat(chunks) : undefined;
}
