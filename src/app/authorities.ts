// Wires up what is learnt about CAs: who they are, and what they have revoked.
import type { Task } from '../core/tasks.js';
import { DAY, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import { runJobs } from '../db/jobs-runner.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { storeCaNames } from '../issuers/ca-names.js';
import { publicCcadbSources, refreshCcadb } from '../issuers/ccadb.js';
import { type CrlContext, crlJobHandlers, planCrls, syncCrls } from '../revocation/crl-upkeep.js';
import { CCADB_TROUBLE, clearTrouble, noteTrouble } from '../troubles/troubles.js';
import type { AppContext } from './indexer.js';

const PLAN_EVERY = 2 * SECOND;
const SANDBOX_CRL_REFRESH = 5 * SECOND;
const PUBLIC_DUE = 'public CCADB reports due';

export function loadCaNames({ database, settings }: AppContext): Promise<void> {
  return storeCaNames(database, settings.caNames);
}

/** Loads the reports, unless they are the public ones and are not due. Resolves to whether anything changed. */
export async function refreshIssuers(
  context: AppContext,
  signal: AbortSignal,
): Promise<{ changed: boolean; dueAt: number }> {
  const { settings, database, clock, reporter } = context;
  const isPublic = settings.ccadb.length === 0;
  const sources = isPublic ? publicCcadbSources(clock()) : settings.ccadb.filter((source) => source !== 'none');
  // CCADB asks for one harvest a day at most, however often `sync` runs or the server restarts.
  const storedDue = Number((await readProperty(database.queries, PUBLIC_DUE)) ?? 0);
  if (isPublic && storedDue > clock()) return { changed: false, dueAt: storedDue };

  const { changed, problems } = await refreshCcadb(context, sources, signal);
  const [first] = problems;
  const cause = problems.length > 1 ? `${first} (and ${problems.length - 1} more reports failed)` : first;
  if (cause) reporter.warn(cause);
  const trouble = {
    subject: CCADB_TROUBLE,
    type: 'source_failing',
    summary: 'CCADB cannot be loaded',
    grace: 2 * DAY,
  } as const;
  await (cause
    ? noteTrouble(database.queries, { ...trouble, cause }, clock())
    : clearTrouble(database.queries, trouble.subject));
  // With nothing at all the fault is likely ours and brief, and another try costs CCADB nothing.
  const dueAt = clock() + (!cause ? DAY : problems.length === sources.length ? 10 * MINUTE : 6 * HOUR);
  if (sources.length > 0) await writeProperty(database.queries, PUBLIC_DUE, String(isPublic ? dueAt : 0));
  return { changed, dueAt };
}

export async function syncRevocation(context: AppContext, signal: AbortSignal): Promise<void> {
  if (context.settings.revocation) await syncCrls(context, signal);
}

/** Each runs until its signal aborts, and may be started afresh after a failure. */
export function authorityTasks(context: AppContext): Task<void>[] {
  const { settings, clock } = context;
  const crls: CrlContext = { ...context, refreshEvery: settings.sandbox ? SANDBOX_CRL_REFRESH : undefined };
  const keepIssuers: Task<void> = async (signal) => {
    while (!signal.aborted) {
      const { changed, dueAt } = await refreshIssuers(context, signal);
      if (changed && settings.revocation) await planCrls(crls, signal, { everything: true });
      await pause(Math.min(DAY, dueAt - clock()), signal);
    }
  };
  const keepPlanning: Task<void> = async (signal) => {
    for (; !signal.aborted; await pause(Math.min(PLAN_EVERY, settings.poll / 4), signal)) await planCrls(crls, signal);
  };
  const keepFetching: Task<void> = (signal) => runJobs({ ...crls, handlers: crlJobHandlers(crls) }, signal);
  return settings.revocation ? [keepIssuers, keepPlanning, keepFetching] : [keepIssuers];
}
