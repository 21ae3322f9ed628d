// Finds an account's certificate objects and their instances. Whatever starts from a name is bound to the account.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Database, Queries } from '../db/database.js';
import { lockAccounts } from '../notify/locks.js';
import { stateOf } from './lifetime.js';
import type { InstanceState } from './shapes.js';
import type { Cert, Instance } from './tables.js';

export type InstanceKey = { id: number } | { pubkeyHash: string };

export function findCert(queries: Queries, account: number, cn: string): Promise<Cert | undefined> {
  return queries.selectFrom('certs').selectAll().where('account', '=', account).where('cn', '=', cn).executeTakeFirst();
}

export async function requireCert(queries: Queries, account: number, cn: string): Promise<Cert> {
  const cert = await findCert(queries, account, cn);
  if (cert) return cert;
  const message = `your account has no certificate for ${cn}; create one first, with a CSR and an approval method`;
  throw new CertwrightError('no_such_cert', message);
}

/** Every change to an account's certificates holds its lock, and takes it before any job's. */
export function inAccount<T>(
  database: Database,
  account: number,
  work: (transaction: Queries) => Promise<T>,
): Promise<T> {
  return database.transaction(async (transaction) => {
    await lockAccounts(database, transaction, [account]);
    return work(transaction);
  });
}

export const certById = (queries: Queries, id: number): Promise<Cert> =>
  queries.selectFrom('certs').selectAll().where('id', '=', id).executeTakeFirstOrThrow();

export const instanceById = (queries: Queries, id: number): Promise<Instance> =>
  queries.selectFrom('cert_instances').selectAll().where('id', '=', id).executeTakeFirstOrThrow();

export async function activeInstance(queries: Queries, cert: Cert, now: number): Promise<Instance | undefined> {
  const instance = cert.current === null ? undefined : await instanceById(queries, cert.current);
  return instance && stateOf(instance, now) === 'active' ? instance : undefined;
}

export async function requireActive(queries: Queries, cert: Cert, now: number): Promise<Instance> {
  const instance = await activeInstance(queries, cert, now);
  if (instance) return instance;
  throw new CertwrightError('no_active_instance', `there is no active certificate for ${cert.cn}; buy one first`);
}

/** Newest first. There are two only while a superseded order, which its CA was already signing, comes to its end. */
export function pendingInstances(queries: Queries, cert: Cert): Promise<Instance[]> {
  const instances = queries.selectFrom('cert_instances').selectAll().where('cert', '=', cert.id);
  return instances.where('status', '=', 'pending').orderBy('id', 'desc').execute();
}

const USEFULNESS: InstanceState[] = ['active', 'pending', 'expired', 'revoked', 'canceled'];

export async function findInstance(queries: Queries, cert: Cert, key: InstanceKey, now: number): Promise<Instance> {
  const instances = queries.selectFrom('cert_instances').where('cert', '=', cert.id);
  if ('id' in key) {
    const found =
      Number.isSafeInteger(key.id) && (await instances.selectAll().where('id', '=', key.id).executeTakeFirst());
    if (found) return found;
    throw new CertwrightError('no_such_instance', `the certificate for ${cert.cn} has no instance ${key.id}`);
  }
  const hash = key.pubkeyHash.toLowerCase();
  const found = /^[\da-f]{64}$/.test(hash)
    ? await instances.select(['id', 'status', 'not_after']).where('pubkey_hash', '=', hash).execute()
    : [];
  const rank = (instance: (typeof found)[number]): number => USEFULNESS.indexOf(stateOf(instance, now));
  const [best] = found.sort((a, b) => rank(a) - rank(b) || b.id - a.id);
  if (best) return instanceById(queries, best.id);
  throw new CertwrightError('no_such_pubkey_hash', `no certificate for ${cert.cn} has the key ${quote(hash)}`);
}
