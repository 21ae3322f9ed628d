// The monitor's own trouble. Each part notes what keeps going wrong, and what lasts long enough becomes an alert.
import type { Selectable } from 'kysely';
import { printable } from '../core/text.js';
import type { Queries, Tables } from '../db/database.js';
import type { Migration } from '../db/migrate.js';

export type TroubleType = 'log_unreachable' | 'log_behind' | 'source_failing';

/** While it stands, some of CCADB's reports are missing or old. */
export const CCADB_TROUBLE = 'ccadb';

declare module '../db/database.js' {
  interface Tables {
    troubles: {
      /** What is in trouble, such as `log 7`. */
      subject: string;
      type: TroubleType;
      summary: string;
      cause: string;
      /** The first and the latest time that it was seen, with no success between. */
      since: number;
      last_seen: number;
      /** How long it must have been seen to last before anybody is told. */
      grace: number;
    };
  }
}

export const createTroubleTables: Migration = {
  name: 'troubles-1',
  async up({ schema }) {
    await schema
      .createTable('troubles')
      .addColumn('subject', 'text', (column) => column.primaryKey())
      .addColumn('type', 'text', (column) => column.notNull())
      .addColumn('summary', 'text', (column) => column.notNull())
      .addColumn('cause', 'text', (column) => column.notNull())
      .addColumn('since', 'bigint', (column) => column.notNull())
      .addColumn('last_seen', 'bigint', (column) => column.notNull())
      .addColumn('grace', 'bigint', (column) => column.notNull())
      .execute();
  },
};

export type Trouble = Selectable<Tables['troubles']>;

export async function noteTrouble(
  queries: Queries,
  trouble: Omit<Trouble, 'since' | 'last_seen'>,
  now: number,
): Promise<void> {
  const { subject, type, summary, cause, grace } = trouble;
  const latest = { type, summary: printable(summary), cause: printable(cause), grace, last_seen: now };
  await queries
    .insertInto('troubles')
    .values({ subject, since: now, ...latest })
    .onConflict((conflict) => conflict.column('subject').doUpdateSet(latest))
    .execute();
}

export async function clearTrouble(queries: Queries, subject: string): Promise<void> {
  // Nearly always there is none, and looking first saves taking the write lock.
  const known = await queries
    .selectFrom('troubles')
    .select('subject')
    .where('subject', '=', subject)
    .executeTakeFirst();
  if (known) await queries.deleteFrom('troubles').where('subject', '=', subject).execute();
}

/** Of the subjects that begin with `prefix`, forgets those that are no longer looked after. */
export async function keepTroublesOf(queries: Queries, prefix: string, kept: readonly string[]): Promise<void> {
  for (const { subject } of await listTroubles(queries)) {
    if (subject.startsWith(prefix) && !kept.includes(subject.slice(prefix.length)))
      await clearTrouble(queries, subject);
  }
}

export function listTroubles(queries: Queries): Promise<Trouble[]> {
  return queries.selectFrom('troubles').selectAll().orderBy('subject').execute();
}
