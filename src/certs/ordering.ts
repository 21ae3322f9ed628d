// Starts orders, and restarts their approval. Whatever can be refused without the network is refused here.
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import { DAY } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { parseCsr } from '../pki/csr.js';
import { requireOrderable } from './approval-rules.js';
import { type Ca, requireTerms } from './ca-config.js';
import { certById, inAccount, instanceById, pendingInstances, requireActive } from './cert-store.js';
import type { CertContext } from './context.js';
import { givesWayAt, lastResort } from './last-resort.js';
import {
  areSameNames,
  bare,
  guardNames,
  type NamePlan,
  namesIn,
  planNames,
  type RequestedName,
  without,
} from './names.js';
import { compromiseOf, SUPERSEDED } from './order-stops.js';
import { approvalsOf, cancelOrder, findOrder, orderJob, UNUSED_LINK } from './order-store.js';
import { isAutomatic } from './renewal-store.js';
import { hastened, readSetbacks, writeSetbacks } from './setbacks.js';
import type { ApprovalMethod, Cert, Instance, Order, Origin } from './tables.js';

export const ORDER_LIFETIME = 7 * DAY;
export { KEY_COMPROMISE } from './order-stops.js';

/**
 * Orders what the object now describes. If just that is pending already it is returned, so that a repeated request
 * costs nothing at the CA. `transaction`, if given, must hold the account's lock.
 */
export async function startOrder(
  context: CertContext,
  { id, account }: Pick<Cert, 'id' | 'account'>,
  origin: Exclude<Origin, 'import'>,
  transaction?: Queries,
): Promise<Instance> {
  const { database, clock, cas } = context;
  if (!transaction) return inAccount(database, account, (it) => startOrder(context, { id, account }, origin, it));
  const object = await certById(transaction, id);
  const now = clock();
  if (origin === 'reissue') await requireActive(transaction, object, now);
  const current = object.current === null ? undefined : await instanceById(transaction, object.current);
  const [ca] = cas.requireCasOf(object.type);
  requireTerms(ca);
  const wished = planOrder(object, ca, current, origin);
  const resort =
    isAutomatic(origin) && current && (await lastResort(context, transaction, { object, ca, current, wished }));
  const { cert, plan } = resort || { cert: object, plan: wished };
  const { names, hasDefaultSans, notice, conflict } = plan;
  if (conflict) throw new CertwrightError('csr_names_differ', conflict, { field: 'csr' });
  requireOrderable(context, ca, names);
  await requireSoundKey(transaction, cert);

  const pending = await pendingInstances(transaction, cert);
  const [last] = pending;
  const isRepeat =
    last?.pubkey_hash === cert.pubkey_hash &&
    last.type === cert.type &&
    last.revoke_requested_at === null &&
    last.csr?.equals(cert.csr) &&
    areSameNames(bare(namesIn(last.names)), bare(names));
  if (last && isRepeat) return restartApproval(context, transaction, last, names, { isRedo: false });
  for (const earlier of pending) {
    // The CA may have signed it, and a certificate that is not on record here could never be revoked.
    if ((await findOrder(transaction, earlier.id))?.step === 'finalizing') continue;
    await cancelOrder(context, transaction, earlier, SUPERSEDED);
  }

  const { type, csr, pubkey_hash } = cert;
  const ordered = { type, csr, pubkey_hash, notice, names: JSON.stringify(names), has_default_sans: +hasDefaultSans };
  const instance = await transaction
    .insertInto('cert_instances')
    .values({ ...ordered, account, cert: id, origin, status: 'pending', created_at: now })
    .returningAll()
    .executeTakeFirstOrThrow();
  await transaction
    .insertInto('cert_orders')
    .values({
      instance: instance.id,
      account,
      step: 'approval',
      step_at: now,
      replaces: cert.current,
      setbacks: '{}',
      placeholder: JSON.stringify(context.placeholders.make(bare(names), parseCsr(csr).publicKey, now)),
      gives_up_at: Math.min(now + ORDER_LIFETIME, givesWayAt(cert, current, instance)),
    })
    .execute();
  const approvals = names.map(({ name, method, email }) => {
    return { instance: instance.id, account, name, method: method as ApprovalMethod, approver_email: email };
  });
  await transaction.insertInto('cert_approvals').values(approvals).execute();
  await scheduleJobs(transaction, [orderJob(instance, now)]);
  return instance;
}

/** `current` may have expired or been revoked, and its names are then wanted no less. */
function planOrder(cert: Cert, ca: Ca, current: Instance | undefined, origin: Origin): NamePlan {
  // The stock client's CSR has the common name alone, whatever its user wants, and nobody sees an automatic order.
  const cameFromSans = ca.namesFromOrder && current?.csr != null && parseCsr(current.csr).names.length === 1;
  const isChosen = cameFromSans || JSON.parse(cert.csr_names).length > 1;
  const isDeliberate = isChosen && (origin === 'buy' || origin === 'reissue' || current?.origin !== 'import');
  const inUse = bare(namesIn(current?.names ?? '[]'));
  const plan = guardNames(planNames(cert, ca.namesFromOrder), cert, inUse, isDeliberate);
  // An import's names never came from "sans", so whoever set that may not know of them.
  const lost = current?.origin === 'import' && cert.sans !== null ? without(inUse, bare(plan.names)) : [];
  if (lost.length === 0) return plan;
  const fact = `Left out: the imported certificate has ${printable(lost.join(', '))}, which "sans" does not ask for.`;
  return { ...plan, notice: [fact, plan.notice ?? []].flat().join(' ') };
}

/** Takes each name's method and address from the object as it now is. The names stay as they were ordered. */
export function redoApproval(context: CertContext, { id, account }: Cert): Promise<Instance> {
  return inAccount(context.database, account, async (transaction) => {
    const cert = await certById(transaction, id);
    const [instance] = await pendingInstances(transaction, cert);
    if (!instance) {
      throw new CertwrightError('no_pending_instance', `no order for ${cert.cn} is pending; buy or reissue it`);
    }
    const own = { method: cert.approval_method, email: cert.approver_email };
    const names = namesIn(instance.names).map((ordered) => {
      if (ordered.name === cert.cn || cert.sans === null) return { ...ordered, ...own };
      return namesIn(cert.sans).find(({ name }) => name === ordered.name) ?? ordered;
    });
    requireOrderable(context, context.cas.requireCasOf(instance.type as string)[0], names);
    return restartApproval(context, transaction, instance, names, { isRedo: true });
  });
}

async function restartApproval(
  { clock }: CertContext,
  transaction: Queries,
  instance: Instance,
  wanted: readonly RequestedName[],
  { isRedo }: { isRedo: boolean },
): Promise<Instance> {
  const { id } = instance;
  const names = namesIn(instance.names);
  await scheduleJobs(transaction, [orderJob(instance, clock())]);
  const { step, setbacks } = (await findOrder(transaction, id)) as Order;
  const order = transaction.updateTable('cert_orders').where('instance', '=', id);
  if (isRedo) await order.set({ setbacks: writeSetbacks(hastened(readSetbacks(setbacks))) }).execute();
  if (step === 'finalizing') return instance;
  let hasChanged = false;
  for (const approval of await approvalsOf(transaction, id)) {
    const { name, method, email } = wanted.find((it) => it.name === approval.name) as RequestedName;
    const isSame = method === approval.method && email === approval.approver_email;
    if (isSame && (!isRedo || method !== 'email' || approval.approved_at !== null)) continue;
    hasChanged ||= !isSame;
    names[bare(names).indexOf(name)] = { name, method, email };
    const fresh = { ...UNUSED_LINK, approved_at: null, problem: null, mailed_at: null };
    const rows = transaction.updateTable('cert_approvals').where('instance', '=', id).where('name', '=', name);
    await rows.set({ ...fresh, method: method as ApprovalMethod, approver_email: email }).execute();
  }
  // An order that was placed is kept, and taken up again once the new approvals are in.
  await order.set({ step_at: clock(), ...(hasChanged && { step: 'approval', problem: null }) }).execute();
  const row = transaction.updateTable('cert_instances').where('id', '=', id);
  return row
    .set({ names: JSON.stringify(names) })
    .returningAll()
    .executeTakeFirstOrThrow();
}

async function requireSoundKey(queries: Queries, cert: Cert): Promise<void> {
  const reported = await compromiseOf(queries, cert);
  if (reported === undefined) return;
  const message = `the key of ${cert.cn} was reported as compromised, in instance ${reported}; give a CSR for a new key`;
  throw new CertwrightError('key_compromised', message, { field: 'csr' });
}
