// The second step: one order at the CA, which no other instance shares.
import type { AcmeAccount } from '../acme/account.js';
import { AcmeError } from '../acme/problem.js';
import { renewalIdOf } from '../acme/renewal-info.js';
import type { Order as CaOrder } from '../acme/resources.js';
import { MINUTE, SECOND } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { parseCertificate } from '../pki/certificate.js';
import type { Ca } from './ca-config.js';
import { instanceById } from './cert-store.js';
import { areSameNames } from './names.js';
import { GO_ON, type OrderRun, type Outcome } from './order-run.js';

const MAX_LISTED = 200;
const MAX_READ = 20;

class OrderTaken extends Error {}

/** With `isRepeat`, an earlier request may have reached the CA though its answer was never stored. */
export async function place(run: OrderRun, ca: Ca, isRepeat: boolean): Promise<Outcome> {
  const acme = await run.acme(ca);
  const { url, status } =
    (isRepeat ? await findLostOrder(run, ca, acme) : undefined) ??
    (await acme.newOrder({ names: run.names, profile: ca.profile, replaces: await replacedId(run, ca) }, run.signal));
  try {
    await run.change({ step: 'validation', url }, async (transaction) => {
      // Boulder gives one open order to all who ask for the same names, but it can take only one CSR.
      if (status === 'processing' || (await isTaken(transaction, run, url))) throw new OrderTaken();
    });
    return GO_ON;
  } catch (error) {
    if (!(error instanceof OrderTaken)) throw error;
    return run.wait(SECOND, 5 * MINUTE, 'Another order for the same names must end first.');
  }
}

async function isTaken(queries: Queries, { instance }: OrderRun, url: string): Promise<boolean> {
  const orders = queries.selectFrom('cert_orders').select('instance').where('account', '=', instance.account);
  return (await orders.where('url', '=', url).executeTakeFirst()) !== undefined;
}

/** The search is a courtesy to the CA: an order that is never finalized yields no certificate. */
async function findLostOrder(run: OrderRun, ca: Ca, acme: AcmeAccount): Promise<CaOrder | undefined> {
  const { context, signal, names } = run;
  // An order does not always say which profile it is for.
  if (context.cas.cas.some((it) => it.directory === ca.directory && it.profile !== ca.profile)) return undefined;
  try {
    for (const url of (await acme.orderUrls(MAX_LISTED, signal)).slice(-MAX_READ).reverse()) {
      if (await isTaken(context.database.queries, run, url)) continue;
      const order = await acme.order(url, signal);
      if ((order.status === 'pending' || order.status === 'ready') && areSameNames(order.names, names)) return order;
    }
  } catch (error) {
    if (!(error instanceof AcmeError) || error.code === 'ca_rate_limited') throw error;
  }
  return undefined;
}

/** RFC 9773 section 5: a certificate of the same CA, with a name in common. The common name always is. */
async function replacedId({ context, order }: OrderRun, ca: Ca): Promise<string | undefined> {
  if (order.replaces === null) return undefined;
  const { der, directory, not_after } = await instanceById(context.database.queries, order.replaces);
  const isRenewable = der !== null && directory === ca.directory && (not_after as number) > context.clock();
  return isRenewable ? renewalIdOf(parseCertificate(der)) : undefined;
}
