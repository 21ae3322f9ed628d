// The stored state of an order. Each function here is for a transaction that holds the account's lock.
import type { Queries } from '../db/database.js';
import { type JobRequest, scheduleJobs } from '../db/jobs.js';
import { queueMessages } from '../notify/outbox.js';
import type { CertContext } from './context.js';
import { bare, namesIn } from './names.js';
import { isAutomatic, reviewRenewal } from './renewal-store.js';
import type { Failure } from './shapes.js';
import type { Approval, Instance, Order } from './tables.js';

export const ORDER_JOB = 'order-cert';

/** Who holds an order's challenges. */
export const holderOf = (instance: number): string => `order-${instance}`;

/** Each has a lane of its own, since a check may wait long on one name's servers. The party bounds an account. */
export const orderJob = ({ id, account }: Pick<Instance, 'id' | 'account'>, at: number): JobRequest => ({
  kind: ORDER_JOB,
  key: String(id),
  lane: `order ${id}`,
  party: `account ${account}`,
  at,
});

export const findOrder = (queries: Queries, instance: number): Promise<Order | undefined> =>
  queries.selectFrom('cert_orders').selectAll().where('instance', '=', instance).executeTakeFirst();

export const approvalsOf = (queries: Queries, instance: number): Promise<Approval[]> =>
  queries.selectFrom('cert_approvals').selectAll().where('instance', '=', instance).orderBy('name').execute();

export const UNUSED_LINK = { token_sha256: null, token_expires_at: null } as const;

/** Ends an order either way. Its links die, and its challenges are withdrawn. */
export async function closeOrder({ approvals }: CertContext, transaction: Queries, instance: number): Promise<void> {
  await transaction.deleteFrom('cert_orders').where('instance', '=', instance).execute();
  await transaction.updateTable('cert_approvals').set(UNUSED_LINK).where('instance', '=', instance).execute();
  await approvals.release(transaction, holderOf(instance));
}

/** Ends an order at the account's own wish, so nobody is told. */
export async function cancelOrder(
  context: CertContext,
  transaction: Queries,
  instance: Instance,
  failure: Failure,
): Promise<void> {
  await markCanceled(context, transaction, instance, failure);
  // Its job may be presenting a challenge at this moment, and withdraws that at its next run.
  await scheduleJobs(transaction, [orderJob(instance, context.clock())]);
}

export async function failOrder(
  context: CertContext,
  transaction: Queries,
  instance: Instance,
  failure: Failure,
): Promise<void> {
  await markCanceled(context, transaction, instance, failure);
  const { id, account, origin } = instance;
  // The renewal job tries again, and speaks up if that does not help.
  if (isAutomatic(origin)) return;
  const names = bare(namesIn(instance.names));
  const message = {
    account,
    type: 'cert.failed',
    key: `cert-failed-${id}`,
    summary: `The certificate for ${names[0]} could not be obtained`,
    details: [
      ['Names', names.join(', ')],
      ['Reason', failure.message],
      ['Next step', failure.next_step],
    ] as [string, string][],
    multiline: ['Reason'],
    data: { cn: names[0], instance_id: id, origin, dns_names: names, failure },
  };
  await queueMessages(context.database, transaction, [message], context.clock());
}

async function markCanceled(
  context: CertContext,
  transaction: Queries,
  { id, cert }: Instance,
  failure: Failure,
): Promise<void> {
  const changes = { status: 'canceled', failure: JSON.stringify(failure) } as const;
  await transaction.updateTable('cert_instances').set(changes).where('id', '=', id).execute();
  await closeOrder(context, transaction, id);
  await reviewRenewal(transaction, cert, context.clock());
}
