// Records a certificate, whether ordered or imported, and makes it the current one.
import { hash } from 'node:crypto';
import type { IssuedChain } from '../acme/chains.js';
import { formatTime } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import type { Message } from '../notify/message.js';
import { queueMessages } from '../notify/outbox.js';
import { sha256Hex } from '../pki/hash.js';
import type { Ca } from './ca-config.js';
import { certJson } from './cert-json.js';
import { certById, instanceById } from './cert-store.js';
import { storeChain } from './chains.js';
import type { CertContext } from './context.js';
import { disownKey } from './declarations.js';
import { instancesJson } from './instance-json.js';
import { renewalByLifetime } from './lifetime.js';
import { bare, namesIn } from './names.js';
import type { OrderRun } from './order-run.js';
import { compromiseOf, KEY_COMPROMISE } from './order-stops.js';
import { closeOrder } from './order-store.js';
import { reviewRenewal } from './renewal-store.js';
import { revocationJob } from './revocation.js';
import type { Cert, Instance } from './tables.js';

type Signed = Pick<Instance, 'status' | 'der' | 'chain' | 'sha1' | 'sha256' | 'not_before' | 'not_after' | 'renew_at'>;

/** Stores the chain, and gives the columns that describe the certificate. */
export async function signedColumns(queries: Queries, issued: IssuedChain): Promise<Signed> {
  const { der, notBefore, notAfter } = issued.certificate;
  return {
    status: 'issued',
    der,
    chain: await storeChain(queries, issued),
    sha1: hash('sha1', der, 'hex'),
    sha256: sha256Hex(der),
    not_before: notBefore,
    not_after: notAfter,
    renew_at: renewalByLifetime(notBefore, notAfter),
  };
}

/** For a transaction that holds the account's lock. */
export async function makeCurrent({ clock }: CertContext, transaction: Queries, instance: Instance): Promise<void> {
  await transaction.updateTable('certs').set({ current: instance.id }).where('id', '=', instance.cert).execute();
  await reviewRenewal(transaction, instance.cert, clock());
}

export async function recordIssued(run: OrderRun, ca: Ca, issued: IssuedChain): Promise<void> {
  const { context } = run;
  const { database, clock } = context;
  const { id, cert } = run.instance;
  const columns = { ...(await signedColumns(database.queries, issued)), ca: ca.name, directory: ca.directory };
  const message = await issuedMessage(context, await certById(database.queries, cert), { ...run.instance, ...columns });
  const isStolen = await run.write(async (transaction) => {
    // The key may have been reported while the CA was signing.
    const isReported = (await compromiseOf(transaction, run.instance)) !== undefined;
    const unwanted = isReported && { revoke_requested_at: clock(), revocation_reason: KEY_COMPROMISE };
    const row = transaction.updateTable('cert_instances').where('id', '=', id);
    const instance = await row
      .set({ ...columns, ...unwanted })
      .returningAll()
      .executeTakeFirstOrThrow();
    await closeOrder(context, transaction, id);
    if (instance.revoke_requested_at !== null) {
      await scheduleJobs(transaction, [revocationJob(instance, clock())]);
    } else if (!(await isOvertaken(transaction, instance))) {
      await makeCurrent(context, transaction, instance);
      await queueMessages(database, transaction, [message], clock());
    }
    return isReported;
  });
  // This order may have declared the key again after it was disowned.
  if (isStolen) await disownKey(context, run.instance.account, run.instance.pubkey_hash);
}

/** Whether a later order has ended first. */
async function isOvertaken(transaction: Queries, { id, cert }: Instance): Promise<boolean> {
  const { current } = await certById(transaction, cert);
  return current !== null && current > id && (await instanceById(transaction, current)).origin !== 'import';
}

async function issuedMessage(context: CertContext, cert: Cert, instance: Instance): Promise<Message> {
  const [current] = await instancesJson(context, [instance], new Set(['crt', 'chain']));
  const json = await certJson(context, cert, instance, new Set());
  const details: Message['details'] = [
    ['Names', bare(namesIn(instance.names)).join(', ')],
    ['CA', instance.ca as string],
    ['Expires', formatTime(instance.not_after as number)],
    ['Download', json.current_download as string],
  ];
  if (instance.notice) details.push(['Note', instance.notice]);
  return {
    account: cert.account,
    type: 'cert.issued',
    key: `cert-issued-${instance.id}`,
    summary: `The certificate for ${cert.cn} was ${instance.origin === 'renewal' ? 'renewed' : 'issued'}`,
    details,
    multiline: ['Note'],
    data: { ...json, current },
  };
}
