// Checks names and passwords, and bounds guessing. Failures are rows, so the bounds hold across servers and restarts.
import { type Clock, MINUTE, SECOND } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { sha256 } from '../pki/hash.js';
import { clientOf } from './anonymous-quota.js';
import { matchesPassword, stampOf } from './passwords.js';
import './tables.js';

export const FAILURE_WINDOW = 15 * MINUTE;

/** Failures within the window. One address runs out long before the name does, so it cannot lock the owner out. */
export const FAILURE_LIMITS = { nameAndClient: 5, client: 20, name: 50 } as const;

/** One address has only a share of the queue, so it cannot keep the others out. */
const MAX_WAITING = { client: 16, inAll: 128 };
const WAIT_WHEN_BUSY = 10 * SECOND;

export type SignInOutcome =
  | { outcome: 'accepted'; account: number; stamp: Buffer }
  | { outcome: 'refused' }
  | { outcome: 'throttled'; wait: number };

export class SignIn {
  private readonly queries: Queries;
  private readonly clock: Clock;
  private last: Promise<unknown> = Promise.resolve();
  private readonly waiting = new Set<{ client: string }>();

  constructor(queries: Queries, clock: Clock) {
    this.queries = queries;
    this.clock = clock;
  }

  /** Attempts take turns. So guesses that are sent at once are still counted, and hashing takes one core at most. */
  async attempt(name: string, password: string, address: string): Promise<SignInOutcome> {
    const place = { client: clientOf(address) };
    const ahead = [...this.waiting].filter(({ client }) => client === place.client).length;
    if (ahead >= MAX_WAITING.client || this.waiting.size >= MAX_WAITING.inAll) {
      return { outcome: 'throttled', wait: WAIT_WHEN_BUSY };
    }
    this.waiting.add(place);
    const turn = this.last.then(() => this.check(name.trim().toLowerCase(), password, place.client));
    this.last = turn.catch(() => {});
    return turn.finally(() => this.waiting.delete(place));
  }

  private async check(name: string, password: string, client: string): Promise<SignInOutcome> {
    const { queries } = this;
    const now = this.clock();
    const attempt = { name_sha256: nameHash(name), client };
    const wait = await this.waitFor(attempt.name_sha256, client, now);
    if (wait > 0) return { outcome: 'throttled', wait };

    const stored = name.includes('\0')
      ? undefined
      : await queries
          .selectFrom('accounts')
          .innerJoin('passwords', 'passwords.account', 'accounts.id')
          .select(['account', 'hash'])
          .where('name', '=', name)
          .executeTakeFirst();
    if ((await matchesPassword(password, stored?.hash)) && stored)
      return { outcome: 'accepted', account: stored.account, stamp: stampOf(stored.hash) };
    await queries
      .insertInto('sign_in_failures')
      .values({ ...attempt, at: now })
      .execute();
    await queries
      .deleteFrom('sign_in_failures')
      .where('at', '<=', now - FAILURE_WINDOW)
      .execute();
    return { outcome: 'refused' };
  }

  private async waitFor(name: Buffer, client: string, now: number): Promise<number> {
    const failures = await this.queries
      .selectFrom('sign_in_failures')
      .selectAll()
      .where((row) => row.or([row('name_sha256', '=', name), row('client', '=', client)]))
      .orderBy('at', 'desc')
      .execute();
    const ofName = failures.filter((failure) => failure.name_sha256.equals(name));
    const fromClient = (failure: { client: string }): boolean => failure.client === client;
    // Each limit lifts when the oldest failure that reaches it leaves the window.
    const reaching = [
      ofName.filter(fromClient)[FAILURE_LIMITS.nameAndClient - 1],
      failures.filter(fromClient)[FAILURE_LIMITS.client - 1],
      ofName[FAILURE_LIMITS.name - 1],
    ];
    return Math.max(0, ...reaching.map((failure) => (failure ? failure.at + FAILURE_WINDOW - now : 0)));
  }
}

/** Lets the owner in at once, for use when the operator has set a new password. */
export async function forgetFailures(queries: Queries, name: string): Promise<void> {
  await queries.deleteFrom('sign_in_failures').where('name_sha256', '=', nameHash(name)).execute();
}

/** People type their password where the name belongs, so what was typed is not kept. */
const nameHash = (name: string): Buffer => sha256(name);
