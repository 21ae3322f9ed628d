// One run of an order's job: the order as it was read, and the only way in which a step changes it.
import type { Updateable } from 'kysely';
import type { AcmeAccount } from '../acme/account.js';
import type { Queries, Tables } from '../db/database.js';
import type { RunningJob } from '../db/jobs.js';
import type { Ca } from './ca-config.js';
import { inAccount } from './cert-store.js';
import type { CertContext } from './context.js';
import { bare, namesIn } from './names.js';
import { approvalsOf, findOrder, holderOf } from './order-store.js';
import type { CaSetback } from './setbacks.js';
import type { Failure } from './shapes.js';
import type { Approval, Instance, Order } from './tables.js';

export type OrderChanges = Updateable<Tables['cert_orders']>;

/** How a step ends. */
export type Outcome =
  /** The order has changed or ended, and whatever is stored now is to be done. */
  | { kind: 'go on' }
  | { kind: 'wait'; until: number; problem: string | null }
  /** With `dropsOrder`, the order at the CA is of no more use. */
  | { kind: 'setback'; setback: CaSetback; dropsOrder?: boolean }
  | { kind: 'fail'; failure: Failure };

export const GO_ON: Outcome = { kind: 'go on' };

/** The account canceled the order or restarted its approval while a step was under way. */
export class OrderMoved extends Error {}

export class OrderRun {
  readonly context: CertContext;
  readonly instance: Instance;
  readonly names: string[];
  readonly holder: string;
  readonly signal: AbortSignal;
  order: Order;
  private readonly job: RunningJob;

  constructor(context: CertContext, job: RunningJob, instance: Instance, order: Order) {
    this.context = context;
    this.job = job;
    this.instance = instance;
    this.order = order;
    this.names = bare(namesIn(instance.names));
    this.holder = holderOf(instance.id);
    this.signal = job.signal;
  }

  get timeAtStep(): number {
    return this.context.clock() - this.order.step_at;
  }

  approvals(): Promise<Approval[]> {
    return approvalsOf(this.context.database.queries, this.instance.id);
  }

  acme(ca: Ca): Promise<AcmeAccount> {
    return this.context.acme.open(this.instance.account, ca, this.signal);
  }

  /** Does `work` only if this run still holds the job, and the order is at the step that the run thinks. */
  write<T>(work: (transaction: Queries) => Promise<T>): Promise<T> {
    return inAccount(this.context.database, this.instance.account, async (transaction) => {
      await this.job.fence(transaction);
      if ((await findOrder(transaction, this.instance.id))?.step !== this.order.step) throw new OrderMoved();
      return work(transaction);
    });
  }

  /** `first` runs in the same transaction. */
  async change(changes: OrderChanges, first?: (transaction: Queries) => Promise<void>): Promise<void> {
    const isNewStep = changes.step !== undefined && changes.step !== this.order.step;
    const all = { ...(isNewStep && { step_at: this.context.clock(), problem: null }), ...changes };
    this.order = await this.write(async (transaction) => {
      await first?.(transaction);
      const row = transaction.updateTable('cert_orders').set(all).where('instance', '=', this.instance.id);
      return row.returningAll().executeTakeFirstOrThrow();
    });
  }

  /** Records what was found out about a name, unless the way to approve it has been changed since. */
  async note(approval: Approval, changes: Partial<Approval>): Promise<void> {
    if (Object.entries(changes).every(([column, value]) => approval[column as keyof Approval] === value)) return;
    await this.write((transaction) =>
      transaction
        .updateTable('cert_approvals')
        .set(changes)
        .where('instance', '=', approval.instance)
        .where('name', '=', approval.name)
        .where('method', '=', approval.method)
        .execute(),
    );
    Object.assign(approval, changes);
  }

  /** A wait that grows with the time spent at this step, so that quick things end quickly and slow ones cost little. */
  wait(least: number, most: number, problem: string | null, asked = 0): Outcome {
    const now = this.context.clock();
    const usual = Math.min(most, Math.max(least, this.timeAtStep / 4));
    return { kind: 'wait', until: now + Math.max(usual, asked), problem };
  }
}

const NAMES_AT_ONCE = 10;

/** Like `Promise.all` over a few at a time, but nothing is still running once it rejects. */
export async function forEachName<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += NAMES_AT_ONCE) {
    for (const result of await Promise.allSettled(items.slice(at, at + NAMES_AT_ONCE).map(work))) {
      if (result.status === 'rejected') throw result.reason;
      results.push(result.value);
    }
  }
  return results;
}
