// Wires up what is learnt about CAs: who they are, and what they have revoked.
import { hasCode } from '../core/errors.js';
import type { Task } from '../core/tasks.js';
import { DAY, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import { runJobs } from '../db/jobs-runner.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { creditLateKeys } from '../issuances/late-keys.js';
import { storeCaNames } from '../issuers/ca-names.js';
import { publicCcadbSources, refreshCcadb } from '../issuers/ccadb.js';
import { type CrlContext, crlJobHandlers, planCrls, syncCrls } from '../revocation/crl-upkeep.js';
import { watchOcsp } from '../revocation/ocsp-watch.js';
import { CCADB_TROUBLE, clearTrouble, noteTrouble } from '../troubles/troubles.js';
import type { AppContext } from './indexer.js';

const PLAN_EVERY = 2 * SECOND;
const SANDBOX_CRL_REFRESH = 5 * SECOND;
const SANDBOX_OCSP = { surveyEvery: 2 * SECOND, evaluateEvery: MINUTE };
const RETRY_SOON = 10 * MINUTE;
const PUBLIC_DUE = 'public CCADB reports due';

export function loadCaNames({ database, settings }: AppContext): Promise<void> {
  return storeCaNames(database, settings.caNames);
}

/** CCADB asks for one harvest a day at most, however often `sync` runs or the server restarts. */
async function publicReportsDueAt({ database, clock }: AppContext): Promise<number> {
  const dueAt = Number((await readProperty(database.queries, PUBLIC_DUE)) ?? 0);
  // A later time was stored by a clock that ran ahead.
  return dueAt > clock() + DAY ? 0 : dueAt;
}

export async function arePublicReportsDue(context: AppContext): Promise<boolean> {
  return context.settings.ccadb.length === 0 && (await publicReportsDueAt(context)) <= context.clock();
}

export interface IssuerRefresh {
  changed: boolean;
  dueAt: number;
}

/** Loads the reports, unless they are the public ones and are not due. */
export async function refreshIssuers(context: AppContext, signal: AbortSignal): Promise<IssuerRefresh> {
  const { settings, database, clock } = context;
  const isPublic = settings.ccadb.length === 0;
  const sources = isPublic ? publicCcadbSources(clock()) : settings.ccadb.filter((source) => source !== 'none');
  const storedDue = await publicReportsDueAt(context);
  if (isPublic && storedDue > clock()) return { changed: false, dueAt: storedDue };

  const { changed, problems } = await refreshCcadb(context, sources, signal);
  const [first] = problems;
  const cause = problems.length > 1 ? `${first} (and ${problems.length - 1} more reports failed)` : first;
  await (cause ? noteFailure(context, cause) : clearTrouble(database.queries, CCADB_TROUBLE));
  // With nothing at all the fault is likely ours and brief, and another try costs CCADB nothing.
  const dueAt = clock() + (!cause ? DAY : problems.length === sources.length ? RETRY_SOON : 6 * HOUR);
  if (sources.length > 0) await writeProperty(database.queries, PUBLIC_DUE, String(isPublic ? dueAt : 0));
  return { changed, dueAt };
}

/** A bad file stops a start. Later it may only be in the middle of being replaced, which must not stop a server. */
export async function refreshIssuersAgain(context: AppContext, signal: AbortSignal): Promise<IssuerRefresh> {
  try {
    return await refreshIssuers(context, signal);
  } catch (error) {
    if (!hasCode(error, 'bad_ccadb_report', 'unreadable_file')) throw error;
    await noteFailure(context, `${error.message}; the previous copy stays in use`);
    return { changed: false, dueAt: context.clock() + RETRY_SOON };
  }
}

async function noteFailure({ database, clock, reporter }: AppContext, cause: string): Promise<void> {
  reporter.warn(cause);
  const trouble = { subject: CCADB_TROUBLE, summary: 'CCADB cannot be loaded', grace: 2 * DAY, cause };
  await noteTrouble(database.queries, { ...trouble, type: 'source_failing' }, clock());
}

/** `sync` needs the sandbox's pace too, since it sets when a later `serve` first asks for each CRL. */
function crlContext(context: AppContext): CrlContext {
  return { ...context, refreshEvery: context.settings.sandbox ? SANDBOX_CRL_REFRESH : undefined };
}

/** Call once the logs and the reports are both in. An issuance needs its issuer's key before it can have a CRL. */
export async function syncRevocation(context: AppContext, signal: AbortSignal): Promise<void> {
  await creditLateKeys(context.database, signal);
  if (context.settings.revocation) await syncCrls(crlContext(context), signal);
}

/** Each runs until its signal aborts, and may be started afresh after a failure. */
export function authorityTasks(context: AppContext): Task<void>[] {
  const { settings, clock } = context;
  const crls = crlContext(context);
  let refresh = refreshIssuers;
  const keepIssuers: Task<void> = async (signal) => {
    while (!signal.aborted) {
      const { changed, dueAt } = await refresh(context, signal);
      refresh = refreshIssuersAgain;
      // Even with no change here: another process may have loaded the reports, or this one stopped just after it did.
      const credited = await creditLateKeys(context.database, signal);
      if ((changed || credited > 0) && settings.revocation) await planCrls(crls, signal, { everything: true });
      await pause(Math.min(DAY, dueAt - clock()), signal);
    }
  };
  const keepPlanning: Task<void> = async (signal) => {
    for (; !signal.aborted; await pause(Math.min(PLAN_EVERY, settings.poll / 4), signal)) await planCrls(crls, signal);
  };
  const keepFetching: Task<void> = (signal) => runJobs({ ...crls, handlers: crlJobHandlers(crls) }, signal);
  const keepSampling: Task<void> = (signal) => watchOcsp({ ...context, ...(settings.sandbox && SANDBOX_OCSP) }, signal);
  return settings.revocation ? [keepIssuers, keepPlanning, keepFetching, keepSampling] : [keepIssuers];
}
