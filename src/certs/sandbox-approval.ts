// What `certwright sandbox approve` does. It counts only with the sandbox's own CA, which nobody trusts.
import type { Database, Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { isWithin } from '../pki/domain.js';
import { inAccount } from './cert-store.js';
import { baseOf } from './names.js';
import { orderJob, UNUSED_LINK } from './order-store.js';
import type { ApprovalMethod } from './tables.js';

export interface WaitingName {
  account: number;
  instance: number;
  cn: string;
  name: string;
  method: ApprovalMethod;
}

export interface ApprovedJson {
  name: string;
  approval_method: ApprovalMethod;
  instance_id: number;
}

export function approvedJson({ name, method, instance }: WaitingName): ApprovedJson {
  return { name, approval_method: method, instance_id: instance };
}

export async function isApprovedInSandbox(queries: Queries, account: number, name: string): Promise<boolean> {
  const rows = await queries.selectFrom('sandbox_approvals').select('domain').where('account', '=', account).execute();
  return rows.some(({ domain }) => isWithin(name, domain));
}

/** Of every account: the unapproved names that lie within `domain`, or whose certificate is for it. */
export async function waitingNames(queries: Queries, domain: string): Promise<WaitingName[]> {
  const rows = await queries
    .selectFrom('cert_orders')
    .innerJoin('cert_approvals', 'cert_approvals.instance', 'cert_orders.instance')
    .innerJoin('cert_instances', 'cert_instances.id', 'cert_orders.instance')
    .innerJoin('certs', 'certs.id', 'cert_instances.cert')
    .select(['certs.account', 'cert_orders.instance', 'cn', 'name', 'method'])
    .where('approved_at', 'is', null)
    .orderBy('cert_orders.instance')
    .orderBy('name')
    .execute();
  return rows.filter(({ cn, name }) => baseOf(cn) === domain || isWithin(name, domain));
}

/** For DNS and HTTP the approval lasts, as a record or a proxy would. For e-mail it stands in for one link. */
export function approveInSandbox(
  database: Database,
  account: number,
  domain: string,
  now: number,
): Promise<WaitingName[]> {
  return inAccount(database, account, async (transaction) => {
    const waiting = (await waitingNames(transaction, domain)).filter((it) => it.account === account);
    const lasting = waiting.filter(({ method }) => method !== 'email').map(({ name }) => baseOf(name));
    await transaction
      .insertInto('sandbox_approvals')
      .values([...new Set([domain, ...lasting])].map((it) => ({ account, domain: it })))
      .onConflict((conflict) => conflict.doNothing())
      .execute();
    for (const { instance, name } of waiting.filter(({ method }) => method === 'email')) {
      const row = transaction.updateTable('cert_approvals').where('instance', '=', instance).where('name', '=', name);
      await row.set({ ...UNUSED_LINK, approved_at: now, problem: null }).execute();
    }
    await scheduleJobs(
      transaction,
      waiting.map(({ instance }) => orderJob({ id: instance, account }, now)),
    );
    return waiting;
  });
}
