// Keeps the stored view of the Common CA Database in step with its reports.
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { plural } from '../core/units.js';
import { updateDirectory } from './directory-store.js';
import type { CcadbContext, ReportSource } from './report-source.js';
import { type FreshReport, readReportStates } from './report-store.js';

export type { CcadbContext };

const PUBLIC_SITE = 'https://ccadb.my.salesforce-sites.com';
const FIRST_PEM_YEAR = 1994;
/** After this many failures in a row to reach a server, its other reports are not waited for. */
const MAX_SILENCES = 2;

/** These say how to reach and authorize a CA, but not which CAs there are. */
const PUBLIC_LISTINGS = [
  'mozilla/CAInformationReportCSVFormat',
  'ccadb/AllProblemReportingMechanismsCSV',
  'ccadb/AllCAAIdentifiersReportCSVV2',
].map((path) => `${PUBLIC_SITE}/${path}`);

export interface ReportProblem {
  /** Its path, or its URL without credentials. */
  source: string;
  message: string;
  /** True for records and PEMs, and for a report of the operator's that has never loaded and so could be either. */
  mayHideIssuers: boolean;
}

export interface CcadbRefresh {
  /** Whether the stored data differs from before. */
  changed: boolean;
  /** One for each download that could not be used. Nothing has reported them yet. */
  problems: ReportProblem[];
}

export function publicCcadbSources(now: number): string[] {
  const years = Array.from(
    { length: new Date(now).getUTCFullYear() - FIRST_PEM_YEAR + 1 },
    (_, i) => FIRST_PEM_YEAR + i,
  );
  const paths = [
    'AllCertificateRecordsCSVFormatV5',
    ...years.map((year) => `AllCertificatePEMsCSVFormat?NotBeforeYear=${year}`),
  ];
  return [...PUBLIC_LISTINGS, ...paths.map((path) => `${PUBLIC_SITE}/ccadb/${path}`)];
}

/**
 * Loads reports from files and URLs, and publishes what they say in one commit. Where two disagree, the later wins.
 * A file that cannot be used is the operator's mistake, so that throws and nothing is stored.
 * With `only`, the other sources are not asked for and keep their stored copies.
 */
export async function refreshCcadb(
  context: CcadbContext,
  sources: readonly string[],
  signal: AbortSignal,
  only?: readonly string[],
): Promise<CcadbRefresh> {
  if (sources.length === 0) return { changed: false, problems: [] };
  const { ReportSource } = await import('./report-source.js');
  const { database, reporter } = context;
  const all = sources.map((location) => new ReportSource(location, context));
  const listed = all.filter(({ name }, index) => all.findLastIndex((other) => other.name === name) === index);
  const stored = new Map((await readReportStates(database.queries)).map((state) => [state.source, state]));
  const fresh: FreshReport[] = [];
  const problems: ReportProblem[] = [];
  const silences = new Map<string | undefined, number>();

  // Files come first, so that a mistyped path does not wait for the downloads.
  for (const source of listed.toSorted((a, b) => Number(Boolean(a.origin)) - Number(Boolean(b.origin)))) {
    signal.throwIfAborted();
    if (only && !only.includes(source.name)) continue;
    const previous = stored.get(source.name);
    const silence = silences.get(source.origin) ?? 0;
    silences.delete(source.origin);
    try {
      if (silence >= MAX_SILENCES) throw new CertwrightError('connection_failed', 'its server is not answering');
      const report = await source.load(previous, signal);
      if (report) fresh.push(report);
    } catch (error) {
      signal.throwIfAborted();
      problems.push({
        source: source.name,
        message: `${problemWith(source, error)}${previous ? '; the previous copy stays in use' : ''}`,
        mayHideIssuers: previous ? ['records', 'PEM'].includes(previous.kind) : !PUBLIC_LISTINGS.includes(source.name),
      });
      if (hasCode(error, 'connection_failed', 'timeout')) silences.set(source.origin, silence + 1);
    }
  }

  const changed = await updateDirectory(database, { listed: listed.map(({ name }) => name), fresh }, signal);
  if (fresh.length > 0) {
    const rows = fresh.reduce((count, { row_count }) => count + row_count, 0);
    reporter.info(`loaded ${plural(fresh.length, 'CCADB report')} with ${plural(rows, 'row')}`);
  }
  return { changed, problems };
}

/** Throws whatever is not the fault of a download. */
function problemWith({ name, origin }: ReportSource, cause: unknown): string {
  if (!(cause instanceof CertwrightError) || hasCode(cause, 'database_unavailable', 'unreadable_file')) throw cause;
  const problem = `cannot load the CCADB report ${name}: ${messageOf(cause)}`;
  if (!origin) throw new CertwrightError('bad_ccadb_report', problem, { cause });
  return problem;
}
