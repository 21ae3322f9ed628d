// One client of the stream. It has a cursor and no queue, so a slow one costs no more memory than a quick one.
import type { WebSocket } from '@fastify/websocket';
import { DomainMatcher } from '../pki/domain-matcher.js';
import { type Announcement, heartbeat, type Shape } from './messages.js';
import type { Page } from './pages.js';

export interface Subscription {
  shape: Shape;
  after: number;
  /** With none, every issuance is sent. */
  domains: readonly string[];
  /** The id of the API key, if it came with one. */
  key: number | undefined;
}

/** The private codes are 4000 and the HTTP status that says the same. */
const ENDINGS = {
  shutting_down: [1001, 'the server is stopping'],
  internal_error: [1011, 'the index cannot be read'],
  bad_api_key: [4401, 'this API key has been revoked'],
  timeout: [4408, 'pings went unanswered'],
  lagging_client: [4410, 'further behind than the firehose window'],
} as const;
export type Ending = keyof typeof ENDINGS;

const MAX_UNSENT_BYTES = 256 * 1024;
const MAX_SILENT_BEATS = 4;

export class Subscriber {
  readonly subscription: Subscription;
  readonly closed: Promise<void>;
  /** Everything wanted up to this id has been handed to the socket. */
  cursor: number;
  private readonly socket: WebSocket;
  private readonly filter = new DomainMatcher<true>();
  private silentBeats = 0;
  private unsent = 0;
  private wake: (() => void) | undefined;

  constructor(socket: WebSocket, subscription: Subscription) {
    this.socket = socket;
    this.subscription = subscription;
    this.cursor = subscription.after;
    for (const domain of subscription.domains) this.filter.add(domain, true, true);
    for (const event of ['ping', 'pong', 'message']) {
      socket.on(event, () => {
        this.silentBeats = 0;
        // Each ping is answered, so a client that pings and never reads would otherwise fill our memory.
        if (event === 'ping' && socket.bufferedAmount > this.unsent + 4 * MAX_UNSENT_BYTES) this.cut();
      });
    }
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    socket.once('close', () => this.wake?.());
  }

  get isOpen(): boolean {
    return this.socket.readyState === this.socket.OPEN;
  }

  /** Sends until the page ends or the socket is full. What was discovered before `oldest` ends the stream instead. */
  send({ announcements, through }: Page, oldest: number): void {
    for (const announcement of announcements) {
      const { id, discoveredAt } = announcement.issuance;
      if (id <= this.cursor || !this.wants(announcement)) continue;
      if (discoveredAt < oldest) this.end('lagging_client');
      if (!this.isOpen || this.unsent > MAX_UNSENT_BYTES) return;
      this.write(announcement.as(this.subscription.shape));
      this.cursor = id;
    }
    this.cursor = through;
  }

  /** Resolves once the network has taken all that was sent, or the connection has closed. */
  async drained(): Promise<void> {
    if (this.unsent === 0 || !this.isOpen) return;
    const wasBlocked = this.socket.bufferedAmount > 0;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
    });
    // A slow reader's pongs are late, since our pings wait behind the messages. That it makes room shows it is alive.
    if (wasBlocked) this.silentBeats = 0;
  }

  beat(now: number): void {
    if (++this.silentBeats > MAX_SILENT_BEATS) this.end('timeout');
    if (!this.isOpen || this.socket.bufferedAmount > 0) return;
    this.socket.ping();
    this.socket.send(heartbeat(this.cursor, now));
  }

  /** The reason follows every message that was sent, so a client that reads it has had all up to that id. */
  end(ending: Ending): void {
    const [code, text] = ENDINGS[ending];
    if (this.isOpen) this.socket.close(code, `${ending}: ${text}; after=${this.cursor}`);
  }

  cut(): void {
    this.socket.terminate();
  }

  private wants({ issuance }: Announcement): boolean {
    return this.subscription.domains.length === 0 || issuance.dnsNames.some((name) => this.filter.matches(name));
  }

  private write(message: Buffer): void {
    this.unsent += message.length;
    this.socket.send(message, { binary: false }, () => {
      this.unsent -= message.length;
      if (this.unsent === 0) this.wake?.();
    });
  }
}
