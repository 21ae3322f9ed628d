// Wires up what is learnt about CAs: who they are, and what they have revoked.
import { hasCode } from '../core/errors.js';
import type { Task } from '../core/tasks.js';
import { DAY, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import { plural } from '../core/units.js';
import { runJobs } from '../db/jobs-runner.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { creditLateKeys } from '../issuances/late-keys.js';
import { storeCaNames } from '../issuers/ca-names.js';
import { publicCcadbSources, type ReportProblem, refreshCcadb } from '../issuers/ccadb.js';
import { advanceCursor } from '../revocation/crl-cursor.js';
import { type CrlContext, crlJobHandlers, planCrls, syncCrls } from '../revocation/crl-upkeep.js';
import { watchOcsp } from '../revocation/ocsp-watch.js';
import { CCADB_TROUBLE, clearTrouble, noteTrouble, type Trouble } from '../troubles/troubles.js';
import type { AppContext } from './indexer.js';

const PLAN_EVERY = 2 * SECOND;
const PREPARE_EVERY = SECOND / 4;
const SANDBOX_CRL_REFRESH = 5 * SECOND;
const SANDBOX_OCSP = { surveyEvery: 2 * SECOND, evaluateEvery: MINUTE };
const RETRY_SOON = 10 * MINUTE;
const RETRY_LATER = 6 * HOUR;
const PUBLIC_DUE = 'public CCADB reports due';
const ISSUERS_FAILING = { subject: CCADB_TROUBLE, summary: 'CCADB cannot be loaded' };
/** Apart from the other, because an issuer's absence from CCADB still means something while this one stands. */
const LISTINGS_FAILING = {
  subject: 'ccadb listings',
  summary: "CCADB's CAA domains or problem reporting cannot be loaded",
};

interface Schedule {
  /** When all the reports are next asked for. */
  harvestAt: number;
  /** When any is. Until `harvestAt`, that means those that `failed`. */
  dueAt: number;
  failed: string[];
}

const DUE_NOW: Schedule = { harvestAt: 0, dueAt: 0, failed: [] };

export function loadCaNames({ database, settings }: AppContext): Promise<void> {
  return storeCaNames(database, settings.caNames);
}

/** CCADB asks for one harvest a day at most, however often `sync` runs or the server restarts. */
async function publicSchedule({ database, clock }: AppContext): Promise<Schedule> {
  const schedule: Schedule = { ...DUE_NOW, ...JSON.parse((await readProperty(database.queries, PUBLIC_DUE)) ?? '{}') };
  // A later time was stored by a clock that ran ahead.
  return schedule.harvestAt > clock() + DAY ? DUE_NOW : schedule;
}

export async function arePublicReportsDue(context: AppContext): Promise<boolean> {
  return context.settings.ccadb.length === 0 && (await publicSchedule(context)).dueAt <= context.clock();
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
  const stored = isPublic ? await publicSchedule(context) : DUE_NOW;
  if (stored.dueAt > clock()) return { changed: false, dueAt: stored.dueAt };

  const isRetry = stored.harvestAt > clock();
  const { changed, problems } = await refreshCcadb(context, sources, signal, isRetry ? stored.failed : undefined);
  await reportProblems(
    context,
    ISSUERS_FAILING,
    problems.filter(({ mayHideIssuers }) => mayHideIssuers),
  );
  await reportProblems(
    context,
    LISTINGS_FAILING,
    problems.filter(({ mayHideIssuers }) => !mayHideIssuers),
  );

  const failed = problems.map(({ source }) => source);
  // With nothing at all the fault is likely ours and brief, and another try costs CCADB nothing.
  const gotNothing = failed.length > 0 && failed.length === sources.length;
  const harvestAt = isRetry ? stored.harvestAt : clock() + (gotNothing ? RETRY_SOON : DAY);
  const dueAt = failed.length > 0 ? Math.min(harvestAt, clock() + RETRY_LATER) : harvestAt;
  const schedule: Schedule = isPublic ? { harvestAt, dueAt, failed } : DUE_NOW;
  if (sources.length > 0) await writeProperty(database.queries, PUBLIC_DUE, JSON.stringify(schedule));
  return { changed, dueAt };
}

/** A bad file stops a start. Later it may only be in the middle of being replaced, which must not stop a server. */
export async function refreshIssuersAgain(context: AppContext, signal: AbortSignal): Promise<IssuerRefresh> {
  try {
    return await refreshIssuers(context, signal);
  } catch (error) {
    if (!hasCode(error, 'bad_ccadb_report', 'unreadable_file')) throw error;
    await noteFailure(context, ISSUERS_FAILING, `${error.message}; the previous copy stays in use`);
    return { changed: false, dueAt: context.clock() + RETRY_SOON };
  }
}

type Failing = Pick<Trouble, 'subject' | 'summary'>;

function reportProblems(context: AppContext, failing: Failing, [first, ...others]: ReportProblem[]): Promise<void> {
  if (!first) return clearTrouble(context.database.queries, failing.subject);
  const more = others.length > 0 ? ` (and ${plural(others.length, 'more report')} failed)` : '';
  return noteFailure(context, failing, first.message + more);
}

async function noteFailure({ database, clock, reporter }: AppContext, failing: Failing, cause: string): Promise<void> {
  reporter.warn(cause);
  await noteTrouble(database.queries, { ...failing, type: 'source_failing', grace: 2 * DAY, cause }, clock());
}

/** `sync` needs the sandbox's pace too, since it sets when a later `serve` first asks for each CRL. */
function crlContext(context: AppContext): CrlContext {
  return { ...context, refreshEvery: context.settings.sandbox ? SANDBOX_CRL_REFRESH : undefined };
}

/** Reads new issuances for their CRLs while a download is under way, so that little of that is left at its end. */
export async function prepareRevocation(context: AppContext, signal: AbortSignal): Promise<void> {
  if (!context.settings.revocation) return;
  for (; !signal.aborted; await pause(PREPARE_EVERY, signal)) await advanceCursor(context, signal);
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
