// Tells the operator when the monitor itself cannot be relied on.
import { operatorAccount } from '../accounts/accounts.js';
import { formatTime } from '../core/time.js';
import { listLies } from '../logs/log-status.js';
import { listTroubles, type Trouble, type TroubleType } from '../troubles/troubles.js';
import { type AlertDraft, raiseAlerts, resolveAlerts } from './alert-store.js';
import { lockWatchState } from './tables.js';
import type { WatchContext } from './watched-issuance.js';

const ADVICE: Record<TroubleType, string> = {
  log_unreachable:
    "If other logs are failing too, check this machine's network. Otherwise the log is down; most certificates are in other logs as well, and reading resumes by itself.",
  log_behind:
    'Certificates in this log show late. Raise --max-bandwidth, or give --contact and more --source-address if the log is limiting this machine.',
  source_failing: 'Until it loads again, the last good data is used, if there is any.',
};

const LIE_ADVICE =
  "Nothing unproven was stored. If this repeats, send what certwright status --evidence prints to the log's operator and to the browsers' CT programs.";

const subjectOf = ({ subject, since }: Trouble): string => `trouble ${subject} ${since}`;

export async function reportTroubles(context: WatchContext): Promise<void> {
  const { database, clock } = context;
  const { queries } = database;
  const troubles = await listTroubles(queries);
  const lies = await listLies(queries);
  const raised = await queries
    .selectFrom('alerts')
    .select(['account', 'subject'])
    .where('subject', '>', 'trouble ')
    .where('subject', '<', 'trouble!')
    .where('resolved_at', 'is', null)
    .execute();
  const ripe = troubles.filter(({ since, last_seen, grace }) => last_seen - since >= grace);
  const all: Omit<AlertDraft, 'account'>[] = [
    ...ripe.map(
      (trouble): Omit<AlertDraft, 'account'> => ({
        subject: subjectOf(trouble),
        type: trouble.type,
        summary: trouble.summary,
        details: [
          ['Why', trouble.cause],
          ['Since', formatTime(trouble.since)],
          ['What to do', ADVICE[trouble.type]],
        ],
        data: { since: formatTime(trouble.since) },
      }),
    ),
    ...lies.map(
      ({ id, description, url, log_id, code, message }): Omit<AlertDraft, 'account'> => ({
        subject: `trouble lie ${id}`,
        type: 'log_lied',
        summary: `${description} lied`,
        details: [
          ['Why', `${url}: ${message}`],
          ['What to do', LIE_ADVICE],
        ],
        data: { log_id, url, code },
      }),
    ),
  ];
  const fresh = all.filter(({ subject }) => !raised.some((alert) => alert.subject === subject));
  const current = new Set([...all.map(({ subject }) => subject), ...troubles.map(subjectOf)]);
  const over = raised.filter(({ subject }) => !current.has(subject));
  if (fresh.length === 0 && over.length === 0) return;
  const account = await operatorAccount(queries, clock());
  await database.transaction(async (transaction) => {
    await lockWatchState(transaction);
    await resolveAlerts(transaction, over, clock());
    await raiseAlerts(
      context,
      transaction,
      fresh.map((draft) => ({ ...draft, account })),
    );
  });
}
