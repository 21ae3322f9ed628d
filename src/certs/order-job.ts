// Takes an order through its steps. Each run starts from what is stored, so a crash at any point only repeats a look.
import { AcmeError, isProblem } from '../acme/problem.js';
import { hasCode } from '../core/errors.js';
import { DAY, formatTime, HOUR, MINUTE, SECOND } from '../core/time.js';
import { backoff, type JobHandler, type RunningJob } from '../db/jobs.js';
import { parseCsr } from '../pki/csr.js';
import { emailObstacle } from './approval-rules.js';
import type { Ca } from './ca-config.js';
import { instanceById } from './cert-store.js';
import type { CertContext } from './context.js';
import { areSameNames, namesIn } from './names.js';
import { GO_ON, OrderMoved, OrderRun, type Outcome } from './order-run.js';
import { reasonToStop } from './order-stops.js';
import { cancelOrder, failOrder, findOrder, holderOf, ORDER_JOB } from './order-store.js';
import * as setbacks from './setbacks.js';
import type { Failure } from './shapes.js';
import { approve } from './step-approval.js';
import { finalize } from './step-finalizing.js';
import { place } from './step-placing.js';
import { startOver, validate } from './step-validation.js';

/** How much longer a CA that may have signed is asked for the certificate. */
const FINALIZING_GRACE = 3 * DAY;
/** A CA's replicas may not yet know what it has just made, so for this long "not found" is not believed. */
const LAG = { finalizing: 30 * MINUTE, other: 5 * SECOND };

export function orderHandler(context: CertContext): JobHandler {
  return { kind: ORDER_JOB, run: (job) => runOrder(context, job), retryDelay: backoff(5 * SECOND, HOUR) };
}

async function runOrder(context: CertContext, job: RunningJob): Promise<number | undefined> {
  const { database, approvals } = context;
  const id = Number(job.key);
  for (let isFirst = true; ; isFirst = false) {
    const order = await findOrder(database.queries, id);
    if (!order) {
      await database.transaction((transaction) => approvals.release(transaction, holderOf(id)));
      return undefined;
    }
    const run = new OrderRun(context, job, await instanceById(database.queries, id), order);
    try {
      const nextAt = await conclude(run, await takeStep(run, isFirst));
      if (nextAt !== undefined) return nextAt;
    } catch (error) {
      if (error instanceof OrderMoved) continue;
      // The message names a file, and is for the operator.
      if (hasCode(error, 'secret_key_unusable')) {
        await run.change({ problem: 'The server cannot decrypt its keys. The operator must restore its secret key.' });
      }
      throw error;
    }
  }
}

/** The CAs of the instance's type that can issue these names, with this CSR and these methods. */
function candidates({ context, instance, names }: OrderRun): Ca[] {
  const fitsCsr = areSameNames(parseCsr(instance.csr as Buffer).names, names);
  const usesEmail = namesIn(instance.names).some(({ method }) => method === 'email');
  const cas = context.cas.casOf(instance.type as string) ?? [];
  return cas.filter((ca) => (fitsCsr || ca.namesFromOrder) && !(usesEmail && emailObstacle(context, ca)));
}

async function takeStep(run: OrderRun, isFirst: boolean): Promise<Outcome> {
  const { context, order, instance } = run;
  const now = context.clock();
  if (now >= deadlineOf(run)) return { kind: 'fail', failure: lateFailure(run) };
  const stop = isFirst && order.step !== 'finalizing' && (await reasonToStop(context.database.queries, instance));
  if (stop) return { kind: 'fail', failure: stop };
  if (order.ca === null) return chooseCa(run);
  // Several types may each describe the same CA, and the order's own description counts.
  const own = candidates(run).find(({ name, directory }) => name === order.ca && directory === order.directory);
  const ca = own ?? context.cas.recall(order.ca, order.directory as string);
  if (order.step !== 'finalizing' && !own && !candidates(run).includes(ca)) {
    await leaveCa(run);
    return GO_ON;
  }
  const earlier = setbacks.readSetbacks(order.setbacks).get(ca.name);
  if (earlier?.until && earlier.until > now) return { kind: 'wait', until: earlier.until, problem: order.problem };
  try {
    if (order.step === 'approval') return await approve(run, ca);
    if (order.step === 'placing') return await place(run, ca, isFirst);
    return await (order.step === 'validation' ? validate : finalize)(run, ca);
  } catch (error) {
    if (!(error instanceof AcmeError)) throw error;
    const recovery = await recoverAccount(run, ca, error, earlier);
    if (recovery) return recovery;
    const isMissing = order.url !== null && (error.status === 404 || error.status === 410);
    if (isMissing && run.timeAtStep < (order.step === 'finalizing' ? LAG.finalizing : LAG.other)) {
      return { kind: 'setback', setback: setbacks.delay(error.message, earlier, context.clock()) };
    }
    if (isMissing) return startOver(run, ca, error.message);
    return { kind: 'setback', setback: setbacks.setbackOf(error, earlier, context.clock()) };
  }
}

/** Undefined unless the error came of an ACME account that the CA has forgotten or deactivated. */
async function recoverAccount(
  run: OrderRun,
  ca: Ca,
  error: AcmeError,
  earlier: setbacks.CaSetback | undefined,
): Promise<Outcome | undefined> {
  const { context, instance, order, signal } = run;
  const { acme, clock } = context;
  const isForgotten = isProblem(error, 'accountDoesNotExist');
  if (!isForgotten && !isProblem(error, 'unauthorized')) return undefined;
  try {
    if (isForgotten) await acme.forget(instance.account, ca);
    else if (!(await acme.replaceIfDeactivated(instance.account, ca, order.step_at, signal))) return undefined;
  } catch (fault) {
    if (!(fault instanceof AcmeError)) throw fault;
    return { kind: 'setback', setback: setbacks.setbackOf(fault, earlier, clock()) };
  }
  // An order belongs to the account that placed it.
  return isForgotten && order.url === null ? undefined : startOver(run, ca, error.message);
}

async function chooseCa(run: OrderRun): Promise<Outcome> {
  const known = setbacks.readSetbacks(run.order.setbacks);
  const next = setbacks.nextCa(candidates(run), known, run.context.clock());
  if (typeof next === 'object') {
    await run.change({ ca: next.name, directory: next.directory });
    return GO_ON;
  }
  const failure = setbacks.combinedFailure(known);
  if (next === undefined || next >= deadlineOf(run)) {
    const message = `No CA of the type ${run.instance.type} can issue this order any longer.`;
    return { kind: 'fail', failure: failure ?? setbacks.caRefused(message) };
  }
  return { kind: 'wait', until: next, problem: retrying(failure as Failure, next) };
}

const retrying = ({ message }: Failure, at: number): string => `${message}\nThe next try is at ${formatTime(at)}.`;

/** Resolves to when the job should run again, or to undefined if it should go on now. */
async function conclude(run: OrderRun, outcome: Outcome): Promise<number | undefined> {
  const { context, instance } = run;
  switch (outcome.kind) {
    case 'go on':
      return undefined;
    case 'wait':
      if (outcome.problem !== run.order.problem) await run.change({ problem: outcome.problem });
      return Math.min(outcome.until, deadlineOf(run));
    case 'fail':
      if (outcome.failure.reason === 'superseded' || outcome.failure.reason === 'withdrawn') {
        await run.write((transaction) => cancelOrder(context, transaction, instance, outcome.failure));
        return undefined;
      }
      await run.write((transaction) => failOrder(context, transaction, instance, outcome.failure));
      context.reporter.warn(`the order for ${run.names[0]} failed: ${outcome.failure.message.replaceAll('\n', '; ')}`);
      return undefined;
    case 'setback':
      return suffer(run, outcome.setback, outcome.dropsOrder === true);
  }
}

async function suffer(run: OrderRun, setback: setbacks.CaSetback, dropsOrder: boolean): Promise<number | undefined> {
  const { order, context } = run;
  const { until, failure } = setback;
  const known = setbacks.readSetbacks(order.setbacks).set(order.ca as string, setback);
  const changes = {
    setbacks: setbacks.writeSetbacks(known),
    problem: until === null ? null : retrying(failure, until),
  };
  // While a CA may have signed, no other is asked: that could make two certificates.
  const mayHaveSigned = order.step === 'finalizing' && !dropsOrder;
  if (mayHaveSigned && until === null) return conclude(run, { kind: 'fail', failure });
  const hasOther = candidates(run).some(({ name }) => name !== order.ca && known.get(name)?.until !== null);
  const isPatient = !hasOther || setbacks.isWorthWaitingFor(setback, context.clock());
  if (mayHaveSigned || (until !== null && until < deadlineOf(run) && isPatient && !dropsOrder)) {
    await run.change(changes);
  } else {
    await leaveCa(run, changes.setbacks);
  }
  return undefined;
}

function leaveCa(run: OrderRun, known = run.order.setbacks): Promise<void> {
  const changes = { step: 'approval', ca: null, directory: null, url: null, setbacks: known } as const;
  return run.change(changes, (transaction) => run.context.approvals.release(transaction, run.holder));
}

const deadlineOf = ({ order }: OrderRun): number =>
  order.gives_up_at + (order.step === 'finalizing' ? FINALIZING_GRACE : 0);

function lateFailure({ order }: OrderRun): Failure {
  const known = setbacks.readSetbacks(order.setbacks);
  const last = setbacks.combinedFailure(known);
  const isCaAtFault = [...known.values()].some(({ failure }) => order.problem?.includes(failure.message));
  if (last && isCaAtFault) return last;
  return order.problem === null
    ? {
        reason: 'ca_unavailable',
        message: 'The CA did not finish in time.',
        next_step: `Please ${setbacks.ORDER_AGAIN}.`,
      }
    : {
        reason: 'approval_timed_out',
        message: `The order was not approved in time. ${order.problem}`,
        next_step: `Supply what is missing, then ${setbacks.ORDER_AGAIN}.`,
      };
}
