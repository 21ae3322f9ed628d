// The first step: all that can be settled before the CA is asked for an order.
import { MINUTE, SECOND } from '../core/time.js';
import type { Ca } from './ca-config.js';
import { awaitEmail } from './email-approval.js';
import { baseOf } from './names.js';
import { forEachName, GO_ON, type OrderRun, type Outcome } from './order-run.js';
import { isApprovedInSandbox } from './sandbox-approval.js';
import { caRefused, refusal } from './setbacks.js';
import type { Approval } from './tables.js';

export const CHALLENGE_TYPES = { dns: 'dns-01', http: 'http-01', email: undefined } as const;

export async function approve(run: OrderRun, ca: Ca): Promise<Outcome> {
  const approvals = await run.approvals();
  const waiting = approvals.filter(({ approved_at }) => approved_at === null);
  const forbidden = await checkCaa(run, ca, approvals);
  if (forbidden) return forbidden;
  await awaitEmail(
    run,
    waiting.filter(({ method }) => method === 'email'),
  );
  await forEachName(waiting, async (approval) => {
    if (approval.method === 'email') return;
    await (ca.challenges ? checkReadiness(run, approval) : proveControl(run, ca, approval));
  });
  const held = waitForNames(run, waiting);
  if (held) return held;
  await run.change({ step: run.order.url === null ? 'placing' : 'validation' });
  return GO_ON;
}

/** Undefined if no name has a problem. */
export function waitForNames(run: OrderRun, approvals: readonly Approval[]): Outcome | undefined {
  const problems = new Set(approvals.flatMap(({ problem }) => problem ?? []));
  // Each try at a mail counts towards the account's allowance.
  const hasUnsentMail = approvals.some(({ method, problem, mailed_at }) => method === 'email' && problem && !mailed_at);
  return problems.size > 0
    ? run.wait(hasUnsentMail ? MINUTE : 2 * SECOND, 15 * MINUTE, [...problems].join('\n'))
    : undefined;
}

/** Our own proof, for a name that the CA does not check in this order. No setting turns it off. */
export async function proveControl(run: OrderRun, ca: Ca, approval: Approval): Promise<void> {
  const { database, approvals, clock, reporter } = run.context;
  const { account, name, method } = approval;
  if (method === 'email') return;
  const isSettled = ca.isSandbox && (await isApprovedInSandbox(database.queries, account, name));
  const proof = isSettled ? undefined : await approvals[method].prove(account, name, run.holder, run.signal);
  if (proof?.problem === undefined) return run.note(approval, { approved_at: clock(), problem: null });
  if (!ca.isSandbox) return run.note(approval, { problem: proof.problem });
  const command = `certwright sandbox approve ${baseOf(run.names[0] as string)}`;
  const problem = `The order for ${run.names[0]} waits for approval. In the sandbox, run: ${command}`;
  if (name === run.names[0] && approval.problem === null) reporter.info(problem);
  return run.note(approval, { problem });
}

async function checkReadiness(run: OrderRun, approval: Approval): Promise<void> {
  const { approvals, checksFirst } = run.context;
  const { account, name, method } = approval;
  const status =
    checksFirst && method !== 'email' ? await approvals[method].status(account, name, run.signal) : undefined;
  await run.note(approval, { problem: status?.problem ?? null });
}

async function checkCaa(run: OrderRun, ca: Ca, names: readonly Approval[]): Promise<Outcome | undefined> {
  const { context, signal } = run;
  if (!context.checksFirst) return undefined;
  const caaDomains = ca.caaDomains ?? (await context.acme.client(ca).directory(signal)).caaIdentities;
  if (caaDomains.length === 0) return undefined;
  // The sandbox's URLs hold a secret, and this one could end up in a message.
  const accountUrl = ca.isSandbox ? undefined : (await run.acme(ca)).url;
  const answers = await forEachName(names, ({ name, method }) =>
    context.approvals.checkCaa(name, { caaDomains, accountUrl, method: CHALLENGE_TYPES[method] }, signal),
  );
  const faults = answers.filter(({ ready }) => !ready);
  if (faults.length === 0) return undefined;
  const text = [...new Set(faults.map(({ problem }) => problem))].join('\n');
  if (!faults.some(({ isForbidden }) => isForbidden)) return run.wait(5 * SECOND, 15 * MINUTE, text);
  return { kind: 'setback', setback: refusal(caRefused(text, 'caa')) };
}
