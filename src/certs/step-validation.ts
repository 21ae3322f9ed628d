// The third step: each name is approved for this account, by the CA's check of our answer or else by our own proof.
import type { AcmeAccount } from '../acme/account.js';
import { describeProblem } from '../acme/problem.js';
import type { Authorization, Order as CaOrder, Challenge } from '../acme/resources.js';
import { hasCode } from '../core/errors.js';
import { printable } from '../core/text.js';
import { HOUR, MINUTE, SECOND } from '../core/time.js';
import type { Ca } from './ca-config.js';
import { forEachName, GO_ON, type OrderRun, type Outcome } from './order-run.js';
import { caRefused, delay, ORDER_AGAIN, readSetbacks, refusal } from './setbacks.js';
import { CHALLENGE_TYPES, proveControl, waitForNames } from './step-approval.js';
import type { Approval } from './tables.js';

/** Some CAs show a challenge as pending while they check it, so only after this long does that mean a lost request. */
const REPEAT_AFTER = 5 * SECOND;
const STALL_LIMIT = HOUR;

export async function validate(run: OrderRun, ca: Ca): Promise<Outcome> {
  const { signal } = run;
  const acme = await run.acme(ca);
  const order = await acme.order(run.order.url as string, signal);
  if (order.status === 'processing' || order.status === 'valid') {
    return startOver(run, ca, `${ca.name} gave an order that had been finalized for another certificate`);
  }
  const authorizations = await forEachName(order.authorizationUrls, (url) => acme.authorization(url, signal));
  if (order.status === 'invalid' || authorizations.some(({ status }) => status !== 'pending' && status !== 'valid')) {
    return explainInvalid(run, ca, order, authorizations);
  }

  const approvals = await run.approvals();
  const pairs = approvals.map((approval) => ({
    approval,
    authorization: authorizations.find(({ name }) => name === approval.name),
  }));
  const unanswerable = pairs.find(
    (it) => it.authorization?.status === 'pending' && !challengeOf(it.authorization, it.approval),
  );
  if (unanswerable) {
    const { name, method } = unanswerable.approval;
    const offered = printable(unanswerable.authorization?.offered.join(', ') || 'nothing');
    const message = `${ca.name} does not take ${method} approval for ${name}; it offers ${offered}`;
    const next_step = `Choose another approval method, then ${ORDER_AGAIN}.`;
    return { kind: 'setback', setback: refusal({ reason: 'ca_refused', message, next_step }) };
  }

  const starts = await forEachName(pairs, async ({ approval, authorization }) => {
    if (authorization?.status === 'pending') return present(run, approval, authorization);
    await settle(run, ca, approval, authorization);
    return [];
  });
  // No validation is spent until every name is ready.
  const held = waitForNames(run, approvals);
  if (held) return held;
  if (order.status === 'ready') return beginFinalizing(run, approvals);
  if (await start(run, acme, starts.flat())) return run.wait(SECOND / 4, 5 * MINUTE, null);
  if (run.timeAtStep > STALL_LIMIT) return startOver(run, ca, `${ca.name} did not finish validating in time`);
  const asked = Math.max(...[order, ...authorizations].map(({ retryAfterMs }) => retryAfterMs ?? 0));
  return run.wait(SECOND / 4, 5 * MINUTE, null, Math.min(asked, STALL_LIMIT));
}

const challengeOf = ({ challenges }: Authorization, { method }: Approval): Challenge | undefined =>
  challenges.find(({ type }) => type === CHALLENGE_TYPES[method]);

interface Start {
  approval: Approval;
  authorizationUrl: string;
  challengeUrl: string;
}

/** It is presented at every look, since a CA may try for longer than a challenge is kept. */
async function present(run: OrderRun, approval: Approval, authorization: Authorization): Promise<Start[]> {
  const { url, token, keyAuthorization, status } = challengeOf(authorization, approval) as Challenge;
  const method = run.context.approvals[approval.method as 'dns' | 'http'];
  const challenge = { holder: run.holder, token, keyAuthorization };
  const { problem = null } = await method.present(approval.account, approval.name, challenge, run.signal);
  await run.note(approval, { problem });
  return status === 'pending' ? [{ approval, authorizationUrl: authorization.url, challengeUrl: url }] : [];
}

/** Resolves to whether any challenge was started for the first time. */
async function start(run: OrderRun, acme: AcmeAccount, starts: readonly Start[]): Promise<boolean> {
  const isNew = ({ approval, authorizationUrl }: Start): boolean => approval.answered !== authorizationUrl;
  const due = run.timeAtStep < REPEAT_AFTER ? starts.filter(isNew) : starts;
  const hasNew = due.some(isNew);
  if (hasNew) await run.change({ step_at: run.context.clock() });
  await forEachName(due, async ({ approval, authorizationUrl, challengeUrl }) => {
    const isRepeat = approval.answered === authorizationUrl;
    await run.note(approval, { answered: authorizationUrl });
    await acme.startChallenge(challengeUrl, run.signal).catch(async (error) => {
      if (!hasCode(error, 'ca_refused')) throw error;
      // A challenge that is under way or settled cannot be started, and two orders may share one.
      if (isRepeat) return;
      const { status, challenges } = await acme.authorization(authorizationUrl, run.signal);
      if (status === 'pending' && challenges.every((it) => it.status === 'pending')) throw error;
    });
  });
  return hasNew;
}

/**
 * A valid authorization proves nothing of this account unless it was this account's answer that made it valid: a CA
 * may share validations among all who have one external account binding.
 */
async function settle(run: OrderRun, ca: Ca, approval: Approval, authorization?: Authorization): Promise<void> {
  if (approval.approved_at !== null) return run.note(approval, { problem: null });
  if (authorization && (await wasAnswered(run, approval, authorization))) {
    return run.note(approval, { approved_at: run.context.clock(), problem: null });
  }
  return proveControl(run, ca, approval);
}

async function wasAnswered({ context }: OrderRun, approval: Approval, authorization: Authorization): Promise<boolean> {
  if (!authorization.challenges.some(({ status }) => status === 'valid')) return false;
  if (approval.answered === authorization.url) return true;
  // With split DNS no proof of ours can succeed, so an earlier answer by the same account has to do.
  if (context.checksFirst) return false;
  const earlier = await context.database.queries
    .selectFrom('cert_approvals')
    .select('instance')
    .where('account', '=', approval.account)
    .where('name', '=', approval.name)
    .where('answered', '=', authorization.url)
    .executeTakeFirst();
  return earlier !== undefined;
}

/** The one gate to a certificate. A change of method since `approvals` was read has moved the order back a step. */
async function beginFinalizing(run: OrderRun, approvals: readonly Approval[]): Promise<Outcome> {
  const unapproved = approvals.filter(({ approved_at }) => approved_at === null);
  // A name was switched to e-mail just as the first step ended.
  if (unapproved.some(({ method }) => method === 'email')) await run.change({ step: 'approval' });
  if (unapproved.length > 0) return run.wait(SECOND, 5 * MINUTE, null);
  await run.change({ step: 'finalizing' }, (transaction) => run.context.approvals.release(transaction, run.holder));
  return GO_ON;
}

export function startOver(run: OrderRun, ca: Ca, message: string): Outcome {
  const earlier = readSetbacks(run.order.setbacks).get(ca.name);
  return { kind: 'setback', setback: delay(message, earlier, run.context.clock()), dropsOrder: true };
}

export function explainInvalid(run: OrderRun, ca: Ca, order: CaOrder, authorizations: Authorization[] = []): Outcome {
  const failed = authorizations.flatMap(({ name, error }) => (error ? { ...error, name } : []));
  const problems = failed.length > 0 ? failed : order.error ? [order.error] : [];
  const reasons = problems.map(describeProblem).join('; ');
  const types = problems.map(({ type }) => type);
  if (types.every((type) => type === 'serverInternal' || type === 'rateLimited')) {
    return startOver(run, ca, `${ca.name} dropped the order: ${reasons || 'it expired, or no reason was given'}`);
  }
  if (failed.length === 0 || types.includes('caa')) {
    const failure = caRefused(`${ca.name} refused: ${reasons}`, types.includes('caa') ? 'caa' : types[0]);
    return { kind: 'setback', setback: refusal(failure), dropsOrder: true };
  }
  if (run.order.step_at < run.context.startedAt) {
    return startOver(run, ca, `${ca.name} tried to validate while this server was stopped: ${reasons}`);
  }
  // Another CA would see the same, and each failure counts towards a rate limit.
  const next_step = `Make sure that the DNS record or HTTP proxy can be reached from the whole internet, then ${ORDER_AGAIN}.`;
  const message = `${ca.name} could not validate ${reasons}`;
  return { kind: 'fail', failure: { reason: 'validation_failed', message, next_step } };
}
