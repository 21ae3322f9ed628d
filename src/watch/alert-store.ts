// Raising and resolving alerts. The caller holds the lock on `watch_state`.
import { accountFlags } from '../accounts/accounts.js';
import { printable } from '../core/text.js';
import type { Clock } from '../core/time.js';
import type { Database, Queries } from '../db/database.js';
import { type Message, queueMessages } from '../notify/outbox.js';
import { type AlertType, needsAction } from './alert-types.js';
import { type AlertRow, alertJson, messageKey } from './alerts.js';
import { readWatchState, saveWatchState } from './tables.js';

export interface AlertSubject {
  account: number;
  subject: string;
}

export interface AlertDraft extends AlertSubject {
  type: AlertType;
  summary: string;
  details: [label: string, text: string][];
  data: Record<string, unknown>;
  /** The labels whose text has several lines. */
  multiline?: string[];
  /** It may reopen an alert, but not raise a new one. */
  onlyIfRaised?: boolean;
}

const MAX_SUMMARY = 300;

/** Stores the alerts that are new, with their messages. One that exists is sent again only if it matters anew. */
export async function raiseAlerts(
  { database, clock }: { database: Database; clock: Clock },
  transaction: Queries,
  drafts: readonly AlertDraft[],
): Promise<void> {
  if (drafts.length === 0) return;
  const now = clock();
  const known = await transaction
    .selectFrom('alerts')
    .select(['id', 'account', 'subject', 'type', 'revision', 'created_at', 'resolved_at'])
    .where(
      database.isAnyOf(
        'subject',
        drafts.map(({ subject }) => subject),
      ),
    )
    .execute();
  const existing = new Map(known.map((row) => [`${row.account} ${row.subject}`, row]));
  let { last_alert_id } = await readWatchState(transaction);
  const flags = await accountFlags(transaction);
  const messages: Message[] = [];
  for (const { account, subject, type, details, data, multiline, ...draft } of drafts) {
    const before = existing.get(`${account} ${subject}`);
    const mattersAnew =
      before && needsAction(type) && (before.resolved_at !== null || (type === 'violation' && before.type !== type));
    if (before ? !mattersAnew : draft.onlyIfRaised) continue;
    const summary = printable(draft.summary.slice(0, MAX_SUMMARY));
    const row: AlertRow = {
      ...{ account, subject, type, summary, details: JSON.stringify(details), data: JSON.stringify(data) },
      id: before?.id ?? ++last_alert_id,
      revision: (before?.revision ?? 0) + 1,
      created_at: before?.created_at ?? now,
      updated_at: now,
      acknowledged_at: null,
      resolved_at: needsAction(type) ? null : now,
    };
    if (before) await transaction.updateTable('alerts').set(row).where('id', '=', row.id).execute();
    else await transaction.insertInto('alerts').values(row).execute();
    existing.set(`${account} ${subject}`, row);
    const closing: Message['details'] = needsAction(type)
      ? [['When it is dealt with', `certwright alerts ack ${row.id}${flags.get(account)}`]]
      : [];
    messages.push({
      account,
      type: `alert.${type}`,
      key: messageKey(row),
      summary,
      details: [...details, ...closing],
      multiline,
      data: { ...alertJson(row) },
    });
  }
  await saveWatchState(transaction, { last_alert_id });
  await queueMessages(database, transaction, messages, now);
}

/** For alerts whose cause has gone away by itself. */
export async function resolveAlerts(
  transaction: Queries,
  subjects: readonly AlertSubject[],
  now: number,
): Promise<void> {
  for (const { account, subject } of subjects) {
    await transaction
      .updateTable('alerts')
      .set({ resolved_at: now })
      .where('subject', '=', subject)
      .where('account', '=', account)
      .where('resolved_at', 'is', null)
      .execute();
  }
}
