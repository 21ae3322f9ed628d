// A change to an object that cannot be had, such as a name that nobody approves, must not take the working names with
// it. So once the current instance is near its end, it is ordered again as it was.
import { CertwrightError } from '../core/errors.js';
import { HOUR } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { parseCsr } from '../pki/csr.js';
import { requireOrderable } from './approval-rules.js';
import type { Ca } from './ca-config.js';
import { certById, pendingInstances } from './cert-store.js';
import type { CertContext } from './context.js';
import { bare, type NamePlan, namesIn, planNames, without } from './names.js';
import { compromiseOf } from './order-stops.js';
import { orderJob } from './order-store.js';
import type { Cert, Instance } from './tables.js';

/** However late it is, an order gets this long. */
const LEAST_TIME = HOUR;

/** The last quarter begins after renewal has been tried for a while, and leaves a six-day certificate a day and more. */
function lastResortAt({ status, not_before, not_after }: Instance): number {
  const [start, end] = [not_before as number, not_after as number];
  return status === 'revoked' ? 0 : Math.round(end - (end - start) / 4);
}

const addedNames = (order: Pick<Instance, 'names'>, current: Instance): string[] =>
  without(bare(namesIn(order.names)), bare(namesIn(current.names)));

/** When an order that adds names must end, so that it does not hold up the renewal. Infinity if it need not. */
export function givesWayAt(cert: Cert, current: Instance | undefined, order: Instance): number {
  if (!current?.csr || addedNames(order, current).length === 0) return Infinity;
  const isOver = current.revoke_requested_at !== null || (current.not_after as number) < order.created_at;
  if (isOver || !(cert.auto_renew || current.status === 'revoked')) return Infinity;
  return Math.max(lastResortAt(current), order.created_at + LEAST_TIME);
}

/** For when an instance has been revoked, so that its replacement cannot wait. */
export async function hurryOrders(transaction: Queries, revoked: Instance, now: number): Promise<void> {
  const cert = await certById(transaction, revoked.cert);
  for (const order of cert.current === revoked.id ? await pendingInstances(transaction, cert) : []) {
    const end = givesWayAt(cert, revoked, order);
    if (end === Infinity) continue;
    const row = transaction.updateTable('cert_orders').where('instance', '=', order.id);
    await row.set({ gives_up_at: end }).where('gives_up_at', '>', end).execute();
    await scheduleJobs(transaction, [orderJob(order, now)]);
  }
}

interface Situation {
  object: Cert;
  ca: Ca;
  current: Instance;
  wished: NamePlan;
}

/** What an automatic order should be for in place of `wished`, if anything. */
export async function lastResort(
  context: CertContext,
  queries: Queries,
  { object, ca, current, wished }: Situation,
): Promise<{ cert: Cert; plan: NamePlan } | undefined> {
  if (!current.csr || context.clock() < lastResortAt(current)) return undefined;
  if (canOrder(context, ca, wished) && !(await hasAdditionFailed(queries, current))) return undefined;
  const cert = asItWas(object, current);
  const plan = planNames(cert, ca.namesFromOrder);
  if (!canOrder(context, ca, plan) || (await compromiseOf(queries, current)) !== undefined) return undefined;
  return { cert, plan: { ...plan, notice: noticeOf(current, bare(wished.names)) } };
}

function canOrder(context: CertContext, ca: Ca, { names, conflict }: NamePlan): boolean {
  try {
    requireOrderable(context, ca, names);
    return conflict === null;
  } catch (error) {
    if (error instanceof CertwrightError) return false;
    throw error;
  }
}

/** Whether the latest order added names and failed. If the last resort fails too, the object gets its turn again. */
async function hasAdditionFailed(queries: Queries, current: Instance): Promise<boolean> {
  const instances = queries.selectFrom('cert_instances').select(['status', 'names']).where('cert', '=', current.cert);
  const latest = await instances.where('id', '>', current.id).orderBy('id', 'desc').limit(1).executeTakeFirst();
  return latest?.status === 'canceled' && addedNames(latest, current).length > 0;
}

/** The object with the CSR and names of `current`, and with the ways of approval that it has now. */
function asItWas(cert: Cert, current: Instance): Cert {
  const wanted = namesIn(cert.sans ?? '[]');
  const own = { method: cert.approval_method, email: cert.approver_email };
  const sans = namesIn(current.names)
    .slice(1)
    .map((old) => wanted.find(({ name }) => name === old.name) ?? (cert.sans && old.method ? old : { ...old, ...own }));
  const csr = current.csr as Buffer;
  const request = { csr, pubkey_hash: current.pubkey_hash, csr_names: JSON.stringify(parseCsr(csr).names) };
  return { ...cert, ...request, sans: JSON.stringify(sans) };
}

function noticeOf(current: Instance, wanted: readonly string[]): string {
  const lacking = without(wanted, bare(namesIn(current.names)));
  const fact = lacking.length > 0 ? `Left out: ${lacking.join(', ')}. ` : '';
  const rule = `this has the key and names of instance ${current.id}`;
  return `${fact}The changes to the certificate could not be had in time, so ${rule}. Reissue once they can.`;
}
