// Each certificate object has one job, which sleeps until the next thing that its current instance needs.
import { DAY } from '../core/time.js';
import type { Queries } from '../db/database.js';
import type { JobHandler, RunningJob } from '../db/jobs.js';
import { queueMessages } from '../notify/outbox.js';
import { certById, inAccount, instanceById } from './cert-store.js';
import type { CertContext } from './context.js';
import { Adviser } from './renewal-advice.js';
import { type Current, RenewalReview, wantsAdvice } from './renewal-review.js';
import { findRenewal, isAutomatic, RENEWAL_JOB, type Renewal, saveRenewal } from './renewal-store.js';
import { retryDelay, usualTime } from './renewal-times.js';
import type { Cert } from './tables.js';

const HASTY = 2 * DAY;

export function renewalHandler(context: CertContext): JobHandler {
  const adviser = new Adviser(context);
  return { kind: RENEWAL_JOB, run: (job) => runRenewal(context, adviser, job) };
}

async function runRenewal(context: CertContext, adviser: Adviser, job: RunningJob): Promise<undefined> {
  const { database, clock, reporter } = context;
  const before = await load(database.queries, Number(job.key));
  if (!before) return undefined;
  const {
    cert: { id, account },
  } = before;
  const isAsking = wantsAdvice(before.current, before.renewal, clock()) && (before.renewal.ask_at as number) <= clock();
  const advice = isAsking ? await adviser.ask(before.current, job.signal) : undefined;

  const messages = await inAccount(database, account, async (transaction) => {
    const { cert, current, renewal, storedTime } = (await load(transaction, id)) as Standing;
    if (current.id === before.current.id) Object.assign(renewal, advice);
    current.renew_at = timeFor(current, renewal);
    if (current.renew_at !== storedTime) {
      const row = transaction.updateTable('cert_instances').where('id', '=', current.id);
      await row.set({ renew_at: current.renew_at }).execute();
    }
    const review = new RenewalReview(context, transaction, cert, current, renewal);
    const nextAt = await review.run();
    await saveRenewal(transaction, renewal);
    await queueMessages(database, transaction, review.messages, clock());
    await job.finish(transaction, nextAt);
    return review.messages;
  });
  // The account may have no channel.
  for (const { type, summary, details } of messages) {
    const reason = details.find(([label]) => label === 'Reason')?.[1];
    if (type !== 'cert.expiring') reporter.warn(`${summary}: ${reason?.replaceAll('\n', '; ')}`);
  }
  return undefined;
}

interface Standing {
  cert: Cert;
  /** With the `renew_at` that follows from `renewal`. */
  current: Current;
  renewal: Renewal;
  storedTime: number | null;
}

const timeFor = (current: Current, { advised_at }: Renewal): number => advised_at ?? usualTime(current);

/** Undefined if nothing has been issued yet. */
async function load(queries: Queries, id: number): Promise<Standing | undefined> {
  const cert = await certById(queries, id);
  if (cert.current === null) return undefined;
  const current = (await instanceById(queries, cert.current)) as Current;
  const stored = await findRenewal(queries, id);
  const renewal = stored?.instance === current.id ? stored : await freshRenewal(queries, current, stored);
  return { cert, current: { ...current, renew_at: timeFor(current, renewal) }, renewal, storedTime: current.renew_at };
}

/** A CA that revokes all it issues, or always advises renewing now, must not draw a stream of orders. */
async function freshRenewal(queries: Queries, current: Current, earlier: Renewal | undefined): Promise<Renewal> {
  const { id, cert, origin, created_at } = current;
  const predecessor = earlier && isAutomatic(origin) ? await instanceById(queries, earlier.instance) : undefined;
  const haste = earlier && predecessor && created_at - predecessor.created_at < HASTY ? earlier.haste + 1 : 0;
  return {
    cert,
    instance: id,
    ask_at: current.directory === null ? null : 0,
    advised_at: null,
    explanation_url: null,
    haste,
    trying_since: null,
    attempt: null,
    failures: 0,
    obstacle: null,
    retry_at: haste > 0 ? created_at + retryDelay(current, haste) : 0,
    reminded_at: 0,
    alerted_at: 0,
    told_revoked_at: 0,
  };
}
