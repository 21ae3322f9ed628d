// Runs the stream's clients. It alone asks the database what is new, and only while someone is connected.
import { setImmediate } from 'node:timers/promises';
import type { WebSocket } from '@fastify/websocket';
import { listApiKeys } from '../accounts/api-keys.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, pause, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { lastIssuanceId } from '../issuances/feed.js';
import { type Page, Pages } from './pages.js';
import { Subscriber, type Subscription } from './subscriber.js';

export interface HubOptions {
  database: Database;
  clock: Clock;
  reporter: Reporter;
  /** How far behind a client may fall. */
  window: number;
  maxClients: number;
}

const POLL_INTERVAL = 200;
const KEY_CHECK_INTERVAL = 2 * SECOND;
const BEAT_INTERVAL = 30 * SECOND;
const SHUTDOWN_GRACE = 2 * SECOND;

export class Hub {
  private readonly options: HubOptions;
  private readonly pages: Pages;
  private readonly subscribers = new Set<Subscriber>();
  /** Those that are being sent to. The rest are at the tip, and cost nothing until it moves. */
  private readonly feeding = new Map<Subscriber, Promise<void>>();
  private readonly stopping = new AbortController();
  private polling: Promise<void> | undefined;
  private lastTurn: Promise<void> = Promise.resolve();
  private tip = 0;

  constructor(options: HubOptions) {
    this.options = options;
    this.pages = new Pages(options.database);
  }

  /** Throws if there is no room. Clients without a key get half the places at most, so they cannot lock others out. */
  requireRoom(hasKey: boolean): void {
    const { maxClients } = this.options;
    const keyless = [...this.subscribers].filter(({ subscription }) => subscription.key === undefined).length;
    if (this.subscribers.size >= maxClients || (!hasKey && keyless >= maxClients / 2)) {
      const whom = this.subscribers.size < maxClients ? ' without an API key' : '';
      throw new CertwrightError('rate_limited', `the stream has as many clients${whom} as --stream-clients allows`);
    }
  }

  add(socket: WebSocket, subscription: Subscription): void {
    const subscriber = new Subscriber(socket, subscription);
    if (this.stopping.signal.aborted) subscriber.end('shutting_down');
    this.subscribers.add(subscriber);
    socket.once('close', () => this.subscribers.delete(subscriber));
    this.polling ??= this.poll();
  }

  async close(): Promise<void> {
    this.stopping.abort();
    const leaving = [...this.subscribers];
    for (const subscriber of leaving) subscriber.end('shutting_down');
    const grace = new AbortController();
    const allClosed = Promise.all(leaving.map(({ closed }) => closed));
    await Promise.race([allClosed, pause(SHUTDOWN_GRACE, grace.signal)]);
    grace.abort();
    for (const subscriber of this.subscribers) subscriber.cut();
    await Promise.all([allClosed, this.polling, ...this.feeding.values()]);
  }

  private async poll(): Promise<void> {
    const { database, clock } = this.options;
    const { signal } = this.stopping;
    let [beatAt, checkedAt] = [clock(), clock()];
    do {
      const now = clock();
      try {
        // The distance counts either way, so that a clock set back does not suspend these.
        if (Math.abs(now - checkedAt) >= KEY_CHECK_INTERVAL) {
          checkedAt = now;
          await this.endRevoked();
        }
        this.tip = await lastIssuanceId(database.queries);
        for (const subscriber of this.subscribers) this.start(subscriber);
      } catch (error) {
        this.fail([...this.subscribers], error);
      }
      if (Math.abs(now - beatAt) >= BEAT_INTERVAL) {
        beatAt = now;
        for (const subscriber of this.subscribers) subscriber.beat(now);
      }
      await pause(POLL_INTERVAL, signal);
    } while (this.subscribers.size > 0 && !signal.aborted);
    this.pages.forget();
    this.polling = undefined;
  }

  private async endRevoked(): Promise<void> {
    const keyed = [...this.subscribers].filter(({ subscription }) => subscription.key !== undefined);
    if (keyed.length === 0) return;
    const keys = await listApiKeys(this.options.database.queries);
    const valid = new Set<number | undefined>(keys.filter((key) => key.revoked_at === null).map(({ id }) => id));
    for (const subscriber of keyed) if (!valid.has(subscriber.subscription.key)) subscriber.end('bad_api_key');
  }

  private start(subscriber: Subscriber): void {
    if (this.feeding.has(subscriber) || subscriber.cursor >= this.tip) return;
    const fed = this.feed(subscriber)
      .catch((error) => this.fail([subscriber], error))
      .finally(() => this.feeding.delete(subscriber));
    this.feeding.set(subscriber, fed);
  }

  private async feed(subscriber: Subscriber): Promise<void> {
    const { clock, window } = this.options;
    let page: Page | undefined;
    while (subscriber.isOpen && subscriber.cursor < this.tip) {
      await this.inTurn(async () => {
        if (!subscriber.isOpen) return;
        if (!page || subscriber.cursor >= page.through)
          page = await this.pages.after(subscriber.cursor, this.tip, subscriber.subscription.domains);
        subscriber.send(page, clock() - window);
      });
      await subscriber.drained();
    }
  }

  /** One page for one client in each round of the event loop, so a search never waits behind more than that. */
  private inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.lastTurn.then(() => setImmediate()).then(work);
    this.lastTurn = turn.catch(() => {});
    return turn;
  }

  /** Heartbeats from a stream that cannot see the index would say that nothing is being issued. */
  private fail(subscribers: Subscriber[], error: unknown): void {
    if (subscribers.some(({ isOpen }) => isOpen))
      this.options.reporter.warn(`The stream cannot read the index: ${messageOf(error)}`);
    for (const subscriber of subscribers) subscriber.end('internal_error');
  }
}
