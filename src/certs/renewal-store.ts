// What is remembered about keeping each certificate fresh, and the job that does so.
import { MINUTE } from '../core/time.js';
import type { Queries, Tables } from '../db/database.js';
import { type JobRequest, scheduleJobs } from '../db/jobs.js';
import type { Migration } from '../db/migrate.js';
import type { Origin } from './tables.js';

declare module '../db/database.js' {
  interface Tables {
    /** It describes one current instance, and starts afresh with the next. */
    cert_renewals: {
      cert: number;
      instance: number;
      /** When to ask the CA for its advice (RFC 9773). Null if it has none to give. */
      ask_at: number | null;
      /** The time chosen within the window that it last advised, and its page on why. */
      advised_at: number | null;
      explanation_url: string | null;
      /** How many instances in a row were succeeded automatically almost at once. */
      haste: number;
      /** Since when it has been trying to get a successor. */
      trying_since: number | null;
      /** The order that it started, until that has ended. */
      attempt: number | null;
      failures: number;
      /** JSON of the last one's `Obstacle`. */
      obstacle: string | null;
      retry_at: number;
      /** When the account was last sent a reminder, an alert on failures, and word of revocation. */
      reminded_at: number;
      alerted_at: number;
      told_revoked_at: number;
    };
  }
}

export type Renewal = Tables['cert_renewals'];

export const createRenewalTables: Migration = {
  name: 'renewals-1',
  async up({ schema }, types) {
    await schema
      .createTable('cert_renewals')
      .addColumn('cert', types.id, (column) => column.primaryKey().references('certs.id'))
      .addColumn('instance', 'bigint', (column) => column.notNull().references('cert_instances.id'))
      .addColumn('ask_at', 'bigint')
      .addColumn('advised_at', 'bigint')
      .addColumn('explanation_url', 'text')
      .addColumn('haste', 'integer', (column) => column.notNull())
      .addColumn('trying_since', 'bigint')
      .addColumn('attempt', 'bigint')
      .addColumn('failures', 'integer', (column) => column.notNull())
      .addColumn('obstacle', 'text')
      .addColumn('retry_at', 'bigint', (column) => column.notNull())
      .addColumn('reminded_at', 'bigint', (column) => column.notNull())
      .addColumn('alerted_at', 'bigint', (column) => column.notNull())
      .addColumn('told_revoked_at', 'bigint', (column) => column.notNull())
      .execute();
  },
};

export const RENEWAL_JOB = 'renew-cert';

export const isAutomatic = (origin: Origin): boolean => origin === 'renewal' || origin === 'replacement';

/** Call whenever a certificate object or one of its instances changes. The job works out what that means. */
export function reviewRenewal(queries: Queries, cert: number, now: number): Promise<void> {
  const job: JobRequest = { kind: RENEWAL_JOB, key: String(cert), at: now };
  return scheduleJobs(queries, [job]);
}

/**
 * For when the account has changed the object, which may have mended what failed. It waits a little, since a client
 * may be about to make a further change, or to take this one back and delete its key.
 */
export async function retryRenewal(transaction: Queries, cert: number, now: number): Promise<void> {
  await transaction
    .updateTable('cert_renewals')
    .set({ failures: 0, retry_at: now + MINUTE })
    .where('cert', '=', cert)
    .execute();
  await reviewRenewal(transaction, cert, now);
}

export const findRenewal = (queries: Queries, cert: number): Promise<Renewal | undefined> =>
  queries.selectFrom('cert_renewals').selectAll().where('cert', '=', cert).executeTakeFirst();

export async function saveRenewal(transaction: Queries, renewal: Renewal): Promise<void> {
  await transaction
    .insertInto('cert_renewals')
    .values(renewal)
    .onConflict((conflict) => conflict.column('cert').doUpdateSet(renewal))
    .execute();
}
