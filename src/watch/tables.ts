import type { Queries, Tables } from '../db/database.js';
import type { Migration } from '../db/migrate.js';
import type { AlertType } from './alert-types.js';
import type { Reason, Verdict } from './reasons.js';

declare module '../db/database.js' {
  interface Tables {
    /** One row. Whatever writes to the other tables here locks it first, so ids follow commit order. */
    watch_state: {
      /** Rises when the set of watched domains may have changed. */
      list_version: number;
      /** Rises when anything changes that a verdict depends on. */
      policy_version: number;
      last_watch_id: number;
      last_authorization_id: number;
      last_alert_id: number;
      /** The last issuance that was matched against the watches, and the last change of status that was read. */
      issuance_cursor: number;
      revocation_cursor: number;
    };
    watches: {
      id: number;
      account: number;
      domain: string;
      subdomains: number;
      /** JSON lists. Without allowed CAs, the domain's CAA records decide; without alert types, the default ones. */
      allowed_cas: string | null;
      alert_on: string | null;
      created_at: number;
      /** The last issuance that the index held when the watch was made. Up to here it is inventory, and not news. */
      after_issuance: number;
      /** How far the issuances that the index holds have been queued for a verdict. Null when that is done. */
      review_after: number | null;
    };
    /** What an account has declared its own. */
    authorizations: {
      id: number;
      account: number;
      kind: 'tbs' | 'pubkey';
      sha256: string;
      note: string;
      created_at: number;
    };
    /** A row is made when an issuance matches an account's watch, and filled in when it has been judged. */
    verdicts: {
      account: number;
      issuance: number;
      found_at: number;
      /** When it is next to be judged. Null once the verdict stands. */
      judge_at: number | null;
      attempts: number;
      /** 1 while it is being judged again because the policy changed, which raises no new alert. */
      quiet: number;
      verdict: Verdict | null;
      reason: Reason | null;
      explanation: string | null;
      name: string | null;
      /** The CAA records that were read for it. See `CaaReadings`. */
      caa: string | null;
      judged_at: number | null;
      tbs_sha256: string | null;
      pubkey_sha256: string | null;
      not_after: number | null;
      /** When to look for a successor. */
      expiry_at: number | null;
    };
    alerts: {
      id: number;
      account: number;
      /** What it is about. There is one alert for each, however often that comes up. */
      subject: string;
      type: AlertType;
      summary: string;
      /** JSON: what was known when it was raised, since the issuance may be pruned. */
      details: string;
      data: string;
      /** How many times it has been sent. It is sent again only when it has become worse, or has come back. */
      revision: number;
      created_at: number;
      updated_at: number;
      acknowledged_at: number | null;
      resolved_at: number | null;
    };
  }
}

export type WatchState = Tables['watch_state'];

export function lockWatchState(transaction: Queries): Promise<WatchState> {
  return transaction
    .updateTable('watch_state')
    .set((row) => ({ list_version: row.ref('list_version') }))
    .returningAll()
    .executeTakeFirstOrThrow();
}

export function readWatchState(queries: Queries): Promise<WatchState> {
  return queries.selectFrom('watch_state').selectAll().executeTakeFirstOrThrow();
}

export async function saveWatchState(transaction: Queries, changes: Partial<WatchState>): Promise<void> {
  await transaction.updateTable('watch_state').set(changes).execute();
}

const INITIAL_STATE: WatchState = {
  list_version: 0,
  policy_version: 0,
  last_watch_id: 0,
  last_authorization_id: 0,
  last_alert_id: 0,
  issuance_cursor: 0,
  revocation_cursor: 0,
};

export const createWatchTables: Migration = {
  name: 'watch-1',
  async up(transaction, types) {
    const { schema } = transaction;
    await schema
      .createTable('watch_state')
      .$call((table) =>
        Object.keys(INITIAL_STATE).reduce(
          (built, name) => built.addColumn(name, 'bigint', (column) => column.notNull()),
          table,
        ),
      )
      .execute();
    await transaction.insertInto('watch_state').values(INITIAL_STATE).execute();

    await schema
      .createTable('watches')
      .addColumn('id', types.id, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('domain', 'text', (column) => column.notNull())
      .addColumn('subdomains', 'smallint', (column) => column.notNull())
      .addColumn('allowed_cas', 'text')
      .addColumn('alert_on', 'text')
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('after_issuance', 'bigint', (column) => column.notNull())
      .addColumn('review_after', 'bigint')
      .addUniqueConstraint('watches_once', ['domain', 'account', 'subdomains'])
      .execute();
    await schema.createIndex('watches_by_account').on('watches').columns(['account', 'id']).execute();
    await schema
      .createIndex('watches_to_review')
      .on('watches')
      .column('review_after')
      .where('review_after', 'is not', null)
      .execute();

    await schema
      .createTable('authorizations')
      .addColumn('id', types.id, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('kind', 'text', (column) => column.notNull())
      .addColumn('sha256', 'text', (column) => column.notNull())
      .addColumn('note', 'text', (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addUniqueConstraint('authorizations_once', ['sha256', 'account', 'kind'])
      .execute();
    await schema.createIndex('authorizations_by_account').on('authorizations').columns(['account', 'id']).execute();

    await schema
      .createTable('verdicts')
      .addColumn('account', 'bigint', (column) => column.notNull())
      .addColumn('issuance', 'bigint', (column) => column.notNull())
      .addColumn('found_at', 'bigint', (column) => column.notNull())
      .addColumn('judge_at', 'bigint')
      .addColumn('attempts', 'integer', (column) => column.notNull())
      .addColumn('quiet', 'smallint', (column) => column.notNull())
      .addColumn('verdict', 'text')
      .addColumn('reason', 'text')
      .addColumn('explanation', 'text')
      .addColumn('name', 'text')
      .addColumn('caa', 'text')
      .addColumn('judged_at', 'bigint')
      .addColumn('tbs_sha256', 'text')
      .addColumn('pubkey_sha256', 'text')
      .addColumn('not_after', 'bigint')
      .addColumn('expiry_at', 'bigint')
      .addPrimaryKeyConstraint('verdicts_key', ['issuance', 'account'])
      .execute();
    await schema
      .createIndex('verdicts_to_judge')
      .on('verdicts')
      .columns(['account', 'judge_at'])
      .where('judge_at', 'is not', null)
      .execute();
    for (const column of ['expiry_at', 'not_after', 'tbs_sha256', 'pubkey_sha256']) {
      await schema
        .createIndex(`verdicts_by_${column}`)
        .on('verdicts')
        .column(column)
        .where(column, 'is not', null)
        .execute();
    }

    await schema
      .createTable('alerts')
      .addColumn('id', types.id, (column) => column.primaryKey())
      .addColumn('account', 'bigint', (column) => column.notNull().references('accounts.id'))
      .addColumn('subject', types.key, (column) => column.notNull())
      .addColumn('type', 'text', (column) => column.notNull())
      .addColumn('summary', 'text', (column) => column.notNull())
      .addColumn('details', 'text', (column) => column.notNull())
      .addColumn('data', 'text', (column) => column.notNull())
      .addColumn('revision', 'integer', (column) => column.notNull())
      .addColumn('created_at', 'bigint', (column) => column.notNull())
      .addColumn('updated_at', 'bigint', (column) => column.notNull())
      .addColumn('acknowledged_at', 'bigint')
      .addColumn('resolved_at', 'bigint')
      .addUniqueConstraint('alerts_once', ['subject', 'account'])
      .execute();
    await schema.createIndex('alerts_by_account').on('alerts').columns(['account', 'id']).execute();
  },
};
