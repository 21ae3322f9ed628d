// One look at a current certificate, under its account's lock: order a successor if that is due, and say what is amiss.
import { CertwrightError } from '../core/errors.js';
import { DAY } from '../core/time.js';
import type { Queries } from '../db/database.js';
import type { Message } from '../notify/message.js';
import { instanceById, pendingInstances } from './cert-store.js';
import type { CertContext } from './context.js';
import { namesIn } from './names.js';
import { findOrder } from './order-store.js';
import { KEY_COMPROMISE, startOrder } from './ordering.js';
import { failureAlert, type Hindrance, type Obstacle, reminder, revocationAlert } from './renewal-messages.js';
import type { Renewal } from './renewal-store.js';
import { patienceFor, reminderTimes, retryDelay, type Term } from './renewal-times.js';
import type { Cert, Instance } from './tables.js';

export type Current = Instance & Term;

/** Affiliation changed, and cessation of operation: what an owner gives who revokes with another tool. */
const OWNERS_REASONS = [3, 5];
const FAILURES_BEFORE_ALERT = 3;
const TRIES_AFTER_EXPIRY = 30 * DAY;

function hindranceOf(cert: Cert, current: Current, now: number): Hindrance | undefined {
  const { status, origin, revocation_reason: reason } = current;
  if (status === 'revoked' && reason === KEY_COMPROMISE) return 'key_compromised';
  if (current.revoke_requested_at !== null) return 'revoked_by_owner';
  if (status === 'revoked' && OWNERS_REASONS.includes(reason ?? 0)) return 'revoked_by_owner';
  // A replacement only makes good the term that the account had already.
  if (status === 'revoked' && origin !== 'import' && now <= current.not_after) return undefined;
  if (!cert.auto_renew) return 'auto_renew_off';
  const methods = namesIn(current.names).map(
    ({ name }) => namesIn(cert.sans ?? '[]').find((san) => san.name === name)?.method ?? cert.approval_method,
  );
  return methods.includes('email') ? 'email_approval' : undefined;
}

export class RenewalReview {
  readonly messages: Message[] = [];
  /** Each time at which there may be more to do. */
  private readonly times: number[] = [];
  private readonly context: CertContext;
  private readonly transaction: Queries;
  private readonly cert: Cert;
  private readonly current: Current;
  /** Changed in place, for the caller to store. */
  private readonly renewal: Renewal;
  private readonly now: number;

  constructor(context: CertContext, transaction: Queries, cert: Cert, current: Current, renewal: Renewal) {
    this.context = context;
    this.transaction = transaction;
    this.cert = cert;
    this.current = current;
    this.renewal = renewal;
    this.now = context.clock();
  }

  /** Resolves to when to look again, unless only a change could make that worthwhile. */
  async run(): Promise<number | undefined> {
    const { cert, current, renewal, now } = this;
    const hindrance = hindranceOf(cert, current, now);
    const isRevoked = current.status === 'revoked';
    if (isRevoked && renewal.told_revoked_at === 0) {
      renewal.told_revoked_at = now;
      this.messages.push(revocationAlert(current, now, hindrance));
    }
    if (!hindrance && (isRevoked || this.hasCome(current.renew_at as number))) await this.pursue();
    else renewal.trying_since = null;
    if (hindrance && !isRevoked && !cert.muted && hindrance !== 'revoked_by_owner') this.remind(hindrance);
    // The job may have been told of a revocation that the CA then refuses, and is not told of that.
    if (hindrance === 'revoked_by_owner' && !isRevoked && now < current.not_after)
      this.hasCome(now + patienceFor(current));
    if (wantsAdvice(current, renewal, now)) this.times.push(renewal.ask_at as number);
    return this.times.length > 0 ? Math.min(...this.times) : undefined;
  }

  /** If it has not, the job will be back then. */
  private hasCome(time: number): boolean {
    if (time > this.now) this.times.push(time);
    return time <= this.now;
  }

  /** However many of `times` have passed since `last`, that calls for one message. */
  private isAnyNew(times: number[], last: number): boolean {
    return times.filter((time) => this.hasCome(time) && time > last).length > 0;
  }

  private remind(hindrance: Hindrance): void {
    const { current, renewal, now } = this;
    const [first, ...later] = reminderTimes(current) as [number, ...number[]];
    if (!this.isAnyNew([renewal.advised_at ?? first, ...later], renewal.reminded_at)) return;
    renewal.reminded_at = now;
    this.messages.push(reminder(current, now, hindrance, renewal.explanation_url));
  }

  private async pursue(): Promise<void> {
    const { transaction, cert, current, renewal, now } = this;
    renewal.trying_since ??= now;
    const attempt = renewal.attempt === null ? undefined : await instanceById(transaction, renewal.attempt);
    if (attempt && attempt.status !== 'pending') {
      renewal.attempt = null;
      if (attempt.failure) this.noteFailure(JSON.parse(attempt.failure));
    }
    // An order of the account's own will do as well, and must not be superseded.
    const [pending] = await pendingInstances(transaction, cert);
    const hasGivenUp = renewal.failures > 0 && now > current.not_after + TRIES_AFTER_EXPIRY;
    const isRefused = !pending && !hasGivenUp && this.hasCome(renewal.retry_at) && !(await this.order());

    const began = renewal.trying_since;
    const isUrgent = isRefused || renewal.failures >= FAILURES_BEFORE_ALERT;
    const firstAt = isUrgent ? began : began + patienceFor(current);
    const later = reminderTimes(current)
      .slice(1)
      .filter((time) => time > began);
    const isFirst = renewal.alerted_at < began && this.hasCome(firstAt);
    if (!this.isAnyNew(later, renewal.alerted_at) && !isFirst) return;
    renewal.alerted_at = now;
    this.messages.push(failureAlert(current, now, await this.obstacle(pending)));
  }

  /** False if it was refused before any CA was asked, which no retry mends. */
  private async order(): Promise<boolean> {
    const origin = this.current.status === 'revoked' ? 'replacement' : 'renewal';
    try {
      this.renewal.attempt = (await startOrder(this.context, this.cert, origin, this.transaction)).id;
      return true;
    } catch (error) {
      if (!(error instanceof CertwrightError) || error.code === 'database_unavailable') throw error;
      this.noteFailure({ message: error.message, next_step: 'Mend that. The order is then placed by itself.' });
      this.hasCome(this.renewal.retry_at);
      return false;
    }
  }

  private noteFailure({ message, next_step }: Obstacle): void {
    const { renewal, current, now } = this;
    renewal.obstacle = JSON.stringify({ message, next_step });
    renewal.retry_at = now + retryDelay(current, ++renewal.failures);
  }

  private async obstacle(pending: Instance | undefined): Promise<Obstacle> {
    const problem = pending && (await findOrder(this.transaction, pending.id))?.problem;
    if (!problem && this.renewal.obstacle) return JSON.parse(this.renewal.obstacle);
    const next_step = 'If something is missing, supply it. The order goes on by itself.';
    return { message: problem || 'The CA has not finished the order.', next_step };
  }
}

/** RFC 9773 section 4.3: not once the certificate is being replaced, or is of no more use. */
export function wantsAdvice(current: Current, { ask_at, attempt }: Renewal, now: number): boolean {
  return ask_at !== null && attempt === null && current.status === 'issued' && now < (current.renew_at as number);
}
