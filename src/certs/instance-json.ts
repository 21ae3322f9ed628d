import { SECOND } from '../core/time.js';
import { csrPem } from '../pki/csr.js';
import { type Chain, certificatePem, loadChain } from './chains.js';
import type { CertContext } from './context.js';
import { isExpiring, stateOf } from './lifetime.js';
import { sansJson } from './name-json.js';
import { bare, namesIn, type RequestedName } from './names.js';
import type { Placeholder } from './placeholder.js';
import type { Expand, InstanceJson, OrderJson } from './shapes.js';
import type { Approval, Instance, Order } from './tables.js';

export const secondsOf = (time: number): number => Math.floor(time / SECOND);
const orNull = (time: number | null): number | null => (time === null ? null : secondsOf(time));

const SANDBOX_SENDER = 'certwright@sandbox.example';

/** The queries do not grow in number with the instances. */
export async function instancesJson(
  context: CertContext,
  instances: readonly Instance[],
  expand: Expand,
): Promise<InstanceJson[]> {
  const { database } = context;
  const pending = instances.filter(({ status }) => status === 'pending').map(({ id }) => id);
  const orders = new Map<number, Progress>();
  if (pending.length > 0) {
    const isPending = database.isAnyOf('instance', pending);
    for (const order of await database.queries.selectFrom('cert_orders').selectAll().where(isPending).execute()) {
      orders.set(order.instance, { order, approvals: [] });
    }
    for (const row of await database.queries.selectFrom('cert_approvals').selectAll().where(isPending).execute()) {
      orders.get(row.instance)?.approvals.push(row);
    }
  }
  const chains = new Map<number | null, Chain>();
  if (expand.has('chain') || expand.has('root')) {
    for (const { chain } of instances) {
      if (chain !== null && !chains.has(chain)) chains.set(chain, await loadChain(database.queries, chain));
    }
  }
  const all: InstanceJson[] = [];
  for (const read of instances) {
    const progress = orders.get(read.id);
    if (read.status === 'pending' && !progress) {
      // Its order has ended since it was read.
      const rows = database.queries.selectFrom('cert_instances').selectAll().where('id', '=', read.id);
      all.push(...(await instancesJson(context, await rows.execute(), expand)));
    } else {
      const texts = textsOf(read, progress, chains.get(read.chain), expand);
      all.push({ ...(await instanceJson(context, read, progress)), ...texts });
    }
  }
  return all;
}

interface Progress {
  order: Order;
  approvals: Approval[];
}

async function instanceJson(context: CertContext, instance: Instance, progress?: Progress): Promise<InstanceJson> {
  const now = context.clock();
  const names = namesIn(instance.names);
  const [{ method, email }, ...sans] = names as [RequestedName, ...RequestedName[]];
  const { revoke_requested_at, revoked_at, revocation_reason: reason, revocation_problem: problem } = instance;
  const hasRevocation = revoke_requested_at !== null || revoked_at !== null || problem !== null;
  return {
    id: instance.id,
    state: stateOf(instance, now),
    expiring: isExpiring(instance, now),
    source: instance.origin === 'import' ? 'import' : 'sslmate',
    type: instance.type,
    sans: instance.has_default_sans ? null : await sansJson(context, { account: instance.account }, sans),
    pubkey_hash: instance.pubkey_hash,
    sha1_fingerprint: instance.sha1,
    sha256_fingerprint: instance.sha256,
    expiration: orNull(instance.not_after),
    invoice_id: null,
    approval_method: method,
    ...(email && { approver_email: email, approval_email_from: context.mailer?.from.address ?? SANDBOX_SENDER }),
    origin: instance.origin,
    dns_names: bare(names),
    notice: instance.notice,
    ca: instance.ca ?? progress?.order.ca ?? null,
    created_at: secondsOf(instance.created_at),
    not_before: orNull(instance.not_before),
    renew_at: orNull(instance.renew_at),
    revocation: hasRevocation ? { revoked_at: orNull(revoked_at), reason, problem } : null,
    order: progress ? orderJson(progress, bare(names)) : null,
    failure: instance.failure === null ? null : JSON.parse(instance.failure),
  };
}

function orderJson({ order, approvals }: Progress, names: readonly string[]): OrderJson {
  return {
    step: order.step,
    problem: order.problem,
    gives_up_at: secondsOf(order.gives_up_at),
    approvals: approvals
      .sort((a, b) => names.indexOf(a.name) - names.indexOf(b.name))
      .map(({ name, method, approver_email, approved_at, problem }) => ({
        name,
        approval_method: method,
        ...(approver_email && { approver_email }),
        status: approved_at === null ? 'pending' : 'approved',
        problem,
      })),
  };
}

function textsOf(
  { csr, der }: Instance,
  progress: Progress | undefined,
  chain: Chain | undefined,
  expand: Expand,
): Pick<InstanceJson, 'csr' | 'crt' | 'chain' | 'root'> {
  const placeholder: Placeholder | undefined = progress && JSON.parse(progress.order.placeholder);
  return {
    ...(expand.has('csr') && { csr: csr && csrPem({ der: csr }) }),
    ...(expand.has('crt') && { crt: der ? certificatePem(der) : (placeholder?.crt ?? null) }),
    ...(expand.has('chain') && { chain: chain?.intermediates ?? [] }),
    ...(expand.has('root') && { root: chain?.root ?? placeholder?.root ?? null }),
  };
}
