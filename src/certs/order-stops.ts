// Why an order must not go on, though nothing is wrong at the CA. A CA does not block a key that an account reported.
import type { Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { orderJob } from './order-store.js';
import type { Failure } from './shapes.js';
import type { Instance } from './tables.js';

export const KEY_COMPROMISE = 1;

export const SUPERSEDED: Failure = {
  reason: 'superseded',
  message: 'A later order for this certificate took its place.',
  next_step: 'Wait for the later order.',
};

export const WITHDRAWN: Failure = {
  reason: 'withdrawn',
  message: 'Every instance of this certificate was revoked while this one was pending.',
  next_step: 'Buy the certificate again if you still need it.',
};

type Key = Pick<Instance, 'account' | 'pubkey_hash'>;

/** The instance, of any of the account's objects, in which the key was reported as compromised. */
export async function compromiseOf(queries: Queries, { account, pubkey_hash }: Key): Promise<number | undefined> {
  const reported = await queries
    .selectFrom('cert_instances')
    .select('id')
    .where('account', '=', account)
    .where('pubkey_hash', '=', pubkey_hash)
    // A literal, so that the partial index applies.
    .where((row) => row('revocation_reason', '=', row.lit(KEY_COMPROMISE)))
    .executeTakeFirst();
  return reported?.id;
}

/** Has each order for a compromised key look at once, whatever it was waiting for. */
export async function wakeOrdersFor(queries: Queries, { account, pubkey_hash }: Key, now: number): Promise<void> {
  const orders = await queries
    .selectFrom('cert_orders')
    .innerJoin('cert_instances', 'cert_instances.id', 'cert_orders.instance')
    .select('id')
    .where('cert_orders.account', '=', account)
    .where('pubkey_hash', '=', pubkey_hash)
    .execute();
  await scheduleJobs(
    queries,
    orders.map(({ id }) => orderJob({ id, account }, now)),
  );
}

/** For an order that the CA is known not to have signed. One that it might have was left pending to find that out. */
export async function reasonToStop(queries: Queries, instance: Instance): Promise<Failure | undefined> {
  if (instance.revoke_requested_at !== null) return WITHDRAWN;
  const reported = await compromiseOf(queries, instance);
  if (reported !== undefined) {
    const message = `The key was reported as compromised, in instance ${reported}.`;
    return { reason: 'key_compromised', message, next_step: 'Upload a CSR for a new key, and buy again.' };
  }
  const later = await queries
    .selectFrom('cert_instances')
    .select('id')
    .where('cert', '=', instance.cert)
    .where('id', '>', instance.id)
    .where('origin', '!=', 'import')
    .executeTakeFirst();
  return later && SUPERSEDED;
}
