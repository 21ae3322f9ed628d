// Revokes instances at the account's wish. The request is stored first, then tried at once, then retried until done.
import { AcmeError } from '../acme/problem.js';
import { CertwrightError, hasCode } from '../core/errors.js';
import { quote } from '../core/text.js';
import { MINUTE, SECOND } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { backoff, type JobHandler, type JobRequest, scheduleJobs } from '../db/jobs.js';
import { activeInstance, certById, inAccount, instanceById, pendingInstances } from './cert-store.js';
import type { CertContext } from './context.js';
import { disownKey } from './declarations.js';
import { hurryOrders } from './last-resort.js';
import { stateOf } from './lifetime.js';
import { KEY_COMPROMISE, WITHDRAWN, wakeOrdersFor } from './order-stops.js';
import { cancelOrder, findOrder } from './order-store.js';
import { reviewRenewal } from './renewal-store.js';
import type { RevocationJson } from './shapes.js';
import type { Cert, Instance } from './tables.js';

export interface RevocationRequest {
  /** The active instance too, and any that is pending. */
  all?: boolean | undefined;
  reason?: string | undefined;
}

/** The codes of RFC 5280 section 5.3.1 that a subscriber may give. */
export const REVOCATION_REASONS = {
  unspecified: 0,
  keyCompromise: KEY_COMPROMISE,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
} as const;

const REVOCATION_JOB = 'revoke-cert';
const FIRST_TRY_LIMIT = 20 * SECOND;
const retryDelay = backoff(5 * SECOND, 15 * MINUTE);

export const revocationJob = ({ id }: Instance, at: number): JobRequest => ({
  kind: REVOCATION_JOB,
  key: String(id),
  at,
});

export function revocationHandler(context: CertContext): JobHandler {
  return {
    kind: REVOCATION_JOB,
    async run({ key, signal }) {
      await askCa(context, Number(key), signal).catch((error) => {
        if (!hasCode(error, 'ca_refused')) throw error;
        context.reporter.warn(`instance ${key} cannot be revoked: ${error.message}`);
      });
      return undefined;
    },
    retryDelay: (attempt, error) =>
      Math.max(retryDelay(attempt), (error instanceof AcmeError && error.retryAfterMs) || 0),
  };
}

export async function markRevoked(
  transaction: Queries,
  { id, cert }: Instance,
  revocation: { time: number; reason: number | null },
  now: number,
): Promise<void> {
  const before = await instanceById(transaction, id);
  if (before.status === 'issued') {
    // A compromise may have been reported while the CA was being asked with another reason.
    const reason = before.revocation_reason === KEY_COMPROMISE ? KEY_COMPROMISE : revocation.reason;
    const changes = { status: 'revoked', revoked_at: revocation.time, revocation_reason: reason } as const;
    const row = transaction.updateTable('cert_instances').where('id', '=', id);
    await row.set({ ...changes, revocation_problem: null }).execute();
    if (reason === KEY_COMPROMISE) await wakeOrdersFor(transaction, before, now);
    else await hurryOrders(transaction, { ...before, ...changes }, now);
  }
  await reviewRenewal(transaction, cert, now);
}

export async function revokeCert(
  context: CertContext,
  cert: Cert,
  request: RevocationRequest,
): Promise<RevocationJson> {
  const reason = reasonCode(request.reason ?? 'unspecified');
  const { ids, stolen, ...counts } = await inAccount(context.database, cert.account, async (transaction) =>
    storeRequest(context, transaction, await certById(transaction, cert.id), request.all === true, reason),
  );
  for (const key of stolen) await disownKey(context, cert.account, key);
  const signal = AbortSignal.timeout(FIRST_TRY_LIMIT);
  const errors: unknown[] = [];
  let isDone = true;
  for (const id of ids) {
    const isRevoked = await askCa(context, id, signal).catch((error) => {
      if (!(error instanceof AcmeError) && !signal.aborted) throw error;
      errors.push(error);
    });
    isDone &&= isRevoked === true;
  }
  const refusal = errors.find((error) => hasCode(error, 'ca_refused'));
  if (refusal) throw refusal;
  const problem = errors.find((error) => error instanceof AcmeError)?.message ?? null;
  return { status: isDone ? 'revoked' : 'pending', num_revoked: ids.length, ...counts, problem };
}

function reasonCode(given: string): number {
  const folded = given.toLowerCase().replace(/[\s_-]/g, '');
  const found = Object.entries(REVOCATION_REASONS).find(([name]) => name.toLowerCase() === folded);
  if (found) return found[1];
  const message = `the reason must be one of ${Object.keys(REVOCATION_REASONS).join(', ')}, not ${quote(given)}`;
  throw new CertwrightError('bad_parameter', message, { field: 'reason' });
}

async function storeRequest(
  context: CertContext,
  transaction: Queries,
  cert: Cert,
  all: boolean,
  reason: number,
): Promise<Pick<RevocationJson, 'num_active' | 'num_imported'> & { ids: number[]; stolen: Set<string> }> {
  const now = context.clock();
  const kept = all ? undefined : await activeInstance(transaction, cert, now);
  const issued = transaction.selectFrom('cert_instances').selectAll().where('cert', '=', cert.id);
  const active = await issued.where('status', '=', 'issued').where('not_after', '>=', now).orderBy('id').execute();
  const unwanted = active.filter(({ id }) => id !== kept?.id);
  const chosen = unwanted.filter(({ origin }) => origin !== 'import');
  const num_imported = unwanted.length - chosen.length;
  const orders = all ? await pendingInstances(transaction, cert) : [];
  // One that has expired or been revoked is past revoking, but would still get a successor, and with the same key.
  const last = all && cert.current !== null ? await instanceById(transaction, cert.current) : undefined;
  const ended = last && stateOf(last, now) !== 'active' ? [last] : [];
  const compromised = reason === KEY_COMPROMISE ? [...unwanted, ...ended, ...(last ? [] : orders)] : [];
  const stolen = new Set(compromised.map(({ pubkey_hash }) => pubkey_hash));
  if (kept && stolen.has(kept.pubkey_hash)) {
    const message = 'the active certificate has the same key; rekey it first, or revoke all instances';
    throw new CertwrightError('bad_parameter', message, { field: 'reason' });
  }
  // What cannot be revoked from here, such as an import, must not have its key ordered with either.
  for (const { id } of compromised.filter((instance) => !chosen.includes(instance))) {
    await transaction.updateTable('cert_instances').set({ revocation_reason: reason }).where('id', '=', id).execute();
  }
  for (const { id } of ended) {
    await transaction.updateTable('cert_instances').set({ revoke_requested_at: now }).where('id', '=', id).execute();
  }
  // The request itself makes the first try.
  await scheduleJobs(
    transaction,
    chosen.map((instance) => revocationJob(instance, now + retryDelay(1))),
  );
  for (const pending of orders) {
    // The CA may have signed it, so it is fetched and then revoked.
    if ((await findOrder(transaction, pending.id))?.step === 'finalizing') chosen.push(pending);
    else await cancelOrder(context, transaction, pending, WITHDRAWN);
  }
  for (const { id, revocation_reason } of chosen) {
    const gravest = revocation_reason === KEY_COMPROMISE ? KEY_COMPROMISE : reason;
    const changes = { revoke_requested_at: now, revocation_reason: gravest, revocation_problem: null };
    await transaction.updateTable('cert_instances').set(changes).where('id', '=', id).execute();
  }
  for (const pubkey_hash of stolen) await wakeOrdersFor(transaction, { account: cert.account, pubkey_hash }, now);
  return { ids: chosen.map(({ id }) => id), stolen, num_active: (kept ? 1 : 0) + num_imported, num_imported };
}

/** Resolves to whether it is revoked. A refusal withdraws the request, and any other failure leaves it standing. */
async function askCa(context: CertContext, id: number, signal: AbortSignal): Promise<boolean> {
  const { database, clock, cas, acme } = context;
  const instance = await instanceById(database.queries, id);
  const { account, der, revocation_reason: reason } = instance;
  if (stateOf(instance, clock()) !== 'active' || instance.revoke_requested_at === null)
    return instance.status === 'revoked';
  try {
    const ca = cas.recall(instance.ca as string, instance.directory as string);
    await (await acme.open(account, ca, signal)).revoke(der as Buffer, reason ?? undefined, signal);
  } catch (error) {
    if (!(error instanceof AcmeError)) throw error;
    const changes = {
      revocation_problem: error.message,
      ...(error.code === 'ca_refused' && { revoke_requested_at: null }),
    };
    await database.queries.updateTable('cert_instances').set(changes).where('id', '=', id).execute();
    throw error;
  }
  await inAccount(database, account, (it) => markRevoked(it, instance, { time: clock(), reason }, clock()));
  return true;
}
