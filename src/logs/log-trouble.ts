// Notes which logs are not being kept up with, so that trouble which lasts can be reported.
import { messageOf } from '../core/errors.js';
import { HOUR } from '../core/time.js';
import { plural } from '../core/units.js';
import type { Queries } from '../db/database.js';
import { clearTrouble, noteTrouble } from '../troubles/troubles.js';
import { LogLie } from './log-lie.js';

type Named = { id: number; description: string; url: string };

const subjectOf = (id: number): string => `log ${id}`;

export async function noteRound(
  queries: Queries,
  log: Named,
  { backlog, isCurrent }: { backlog: number; isCurrent: boolean },
  now: number,
): Promise<void> {
  const subject = subjectOf(log.id);
  if (isCurrent) return clearTrouble(queries, subject);
  const cause =
    backlog > 0
      ? `${plural(backlog, 'entry', 'entries')} of ${log.url} are still to be read`
      : `${log.url} keeps serving an old tree head`;
  await noteTrouble(
    queries,
    { subject, type: 'log_behind', summary: `Falling behind ${log.description}`, cause, grace: 3 * HOUR },
    now,
  );
}

/** A lie is reported from its evidence, and at once. */
export async function noteFailedRound(queries: Queries, log: Named, error: unknown, now: number): Promise<void> {
  if (error instanceof LogLie) return;
  const trouble = {
    summary: `${log.description} is unreachable`,
    cause: `${log.url}: ${messageOf(error)}`,
    grace: HOUR,
  };
  await noteTrouble(queries, { subject: subjectOf(log.id), type: 'log_unreachable', ...trouble }, now);
}

export async function forgetLogTroubles(queries: Queries, ids: readonly number[]): Promise<void> {
  for (const id of ids) await clearTrouble(queries, subjectOf(id));
}
