// Takes DNS queries on UDP and TCP, and bounds what any client can cost (RFC 7766 section 6.2).
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, isIPv6, type Server, type Socket } from 'node:net';
import { CertwrightError, messageOf } from '../core/errors.js';
import { pause, SECOND } from '../core/time.js';
import { type DnsServer, framed } from './dns-transport.js';
import { hostAndPort } from './name-resolver.js';
import { networkOf, QueryBudget } from './query-budget.js';
import { systemCode } from './system-code.js';

/** Neither method fails. Undefined is no reply. */
export interface DnsHandler {
  answer(query: Buffer, transport: 'udp' | 'tcp'): Promise<Buffer | undefined>;
  /** A truncated reply, which costs nothing, is no larger than the query, and sends a real client to TCP. */
  deflect(query: Buffer): Buffer | undefined;
}

const LIMITS = {
  /** Queries a second, for each transport. Twice as many may come at once. */
  rate: 2000,
  ratePerNetwork: 200,
  /** Answers under way for UDP. A connection has only one at a time. */
  pending: 128,
  connections: 256,
  connectionsPerNetwork: 32,
  /** For a whole query to arrive and its reply to be taken, so that a trickle of bytes holds nothing open. */
  exchangeMs: 10 * SECOND,
};

export interface ListenerOptions extends Partial<typeof LIMITS> {
  /** Leaves IPv4 to another listener. */
  ipv6Only?: boolean;
  /** A steady clock, in milliseconds. */
  now?: () => number;
}

const MAX_QUERY = 4096;
const BUDGET_WAIT = 50;
const PORT_ATTEMPTS = 20;
const LISTEN_FAILURES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; if a local resolver has it, name one address of this machine',
  EACCES: 'a low port needs CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this machine does not have that address',
};

const closing = (server: Server | UdpSocket): Promise<void> => new Promise((resolve) => server.close(() => resolve()));

export class DnsListener {
  /** With the port that was chosen, if 0 was asked for. */
  address: DnsServer;
  private readonly handler: DnsHandler;
  private readonly limits: typeof LIMITS;
  private readonly tcp: Server;
  private readonly udp: UdpSocket;
  // Sources can be forged over UDP, so what is spent there must not count against TCP.
  private readonly budgets: Record<'udp' | 'tcp', QueryBudget>;
  /** With its network, and the longest unanswered first. */
  private readonly connections = new Map<Socket, string>();
  private pending = 0;
  private isClosed = false;

  static async start(address: DnsServer, handler: DnsHandler, options: ListenerOptions = {}): Promise<DnsListener> {
    for (let attempt = 1; ; attempt++) {
      const listener = new DnsListener(address, handler, options);
      try {
        await listener.listen(options.ipv6Only);
        return listener;
      } catch (cause) {
        await listener.close();
        const code = systemCode(cause);
        // A port that is free for TCP may be taken for UDP.
        if (address.port === 0 && code === 'EADDRINUSE' && attempt < PORT_ATTEMPTS) continue;
        const where = hostAndPort(address.host, address.port);
        const reason = LISTEN_FAILURES[code] ?? messageOf(cause);
        throw new CertwrightError('listen_failed', `cannot listen for DNS on ${where}: ${reason}`, { cause });
      }
    }
  }

  private constructor(address: DnsServer, handler: DnsHandler, options: ListenerOptions) {
    const { ipv6Only, now = () => performance.now() } = options;
    this.address = address;
    this.handler = handler;
    this.limits = { ...LIMITS, ...options };
    const newBudget = (): QueryBudget => new QueryBudget(this.limits.rate, this.limits.ratePerNetwork, now);
    this.budgets = { udp: newBudget(), tcp: newBudget() };
    this.tcp = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.accept(socket));
    this.udp = createSocket(isIPv6(address.host) ? { type: 'udp6', ipv6Only } : { type: 'udp4' });
    // A failed accept or send is a lost packet, which clients are ready for.
    this.tcp.on('error', () => {});
    this.udp.on('error', () => {}).on('message', (query, from) => void this.receive(query, from.address, from.port));
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const socket of this.connections.keys()) socket.destroy();
    await Promise.all([closing(this.tcp), closing(this.udp)]);
  }

  private async listen(ipv6Only: boolean | undefined): Promise<void> {
    const { host } = this.address;
    await once(this.tcp.listen({ ...this.address, ipv6Only: ipv6Only && isIPv6(host) }), 'listening');
    this.address = { host, port: (this.tcp.address() as AddressInfo).port };
    await once(this.udp.bind(this.address.port, host), 'listening');
  }

  private async receive(query: Buffer, address: string, port: number): Promise<void> {
    if (port === 0 || query.length > MAX_QUERY) return;
    let reply: Buffer | undefined;
    if (this.pending < this.limits.pending && this.budgets.udp.take(networkOf(address))) {
      this.pending++;
      reply = await this.handler.answer(query, 'udp').finally(() => this.pending--);
    } else reply = this.handler.deflect(query);
    if (reply && !this.isClosed && this.udp.getSendQueueCount() < this.limits.rate) this.udp.send(reply, port, address);
  }

  /** At a limit, the stalest connection makes room. Refusing the newest would let idle ones shut a CA out. */
  private accept(socket: Socket): void {
    socket.on('error', () => {}).on('close', () => this.connections.delete(socket));
    if (!socket.remoteAddress) return void socket.destroy();
    const network = networkOf(socket.remoteAddress);
    const all = [...this.connections];
    const neighbours = all.filter(([, from]) => from === network);
    const isCrowded = neighbours.length >= this.limits.connectionsPerNetwork;
    const [stalest] = (isCrowded ? neighbours : all.length >= this.limits.connections ? all : [])[0] ?? [];
    if (stalest) this.connections.delete(stalest.destroy());
    this.connections.set(socket, network);
    const deadline = setTimeout(() => socket.destroy(), this.limits.exchangeMs);
    this.converse(socket, network, deadline)
      .catch(() => {})
      .finally(() => {
        clearTimeout(deadline);
        socket.destroy();
      });
  }

  /** Nothing more is read until each reply has been taken, so pipelining queues in the client and not here. */
  private async converse(socket: Socket, network: string, deadline: NodeJS.Timeout): Promise<void> {
    let received = Buffer.alloc(0);
    for await (const chunk of socket) {
      received = Buffer.concat([received, chunk]);
      while (received.length >= 2) {
        const end = 2 + received.readUInt16BE(0);
        if (end > MAX_QUERY) return;
        if (received.length < end) break;
        while (!socket.destroyed && !this.budgets.tcp.take(network)) await pause(BUDGET_WAIT);
        const reply = socket.destroyed ? undefined : await this.handler.answer(received.subarray(2, end), 'tcp');
        if (!reply) return;
        await new Promise((resolve) => socket.write(framed(reply), resolve));
        received = received.subarray(end);
        deadline.refresh();
        if (this.connections.delete(socket)) this.connections.set(socket, network);
      }
    }
  }
}
