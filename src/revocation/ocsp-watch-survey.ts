// Finds a sample for each issuer. `issuances` has no index by issuer, so a survey reads two bounded runs of ids: the
// newest, and the next stretch of a sweep that goes round the whole index.

import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { hasCode } from '../core/errors.js';
import type { Database, Queries } from '../db/database.js';
import { type JobRequest, scheduleJobs } from '../db/jobs.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { issuancesWithIds } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { Form } from '../issuances/tables.js';
import { hostOf } from './crl-jobs.js';
import { groupBy } from './crl-status.js';
import type { OcspResult } from './ocsp-watch-tables.js';

export const EVALUATE_JOB = 'ocsp-evaluate';
const SWEEP = 'ocsp_sweep';
/** Not every certificate of an issuer need name a responder, so a few are parsed. */
const CANDIDATES = 8;
const ISSUERS_PER_STEP = 100;

export interface SurveyTerms {
  now: number;
  /** The length of each run. */
  rows: number;
  evaluateEvery: number;
}

/** Chooses samples and schedules their evaluation. A sample gives way once it has been evaluated or has expired. */
export async function surveyIssuances(database: Database, { now, rows, evaluateEvery }: SurveyTerms): Promise<void> {
  const { queries } = database;
  const stored = await queries
    .selectFrom('ocsp_samples')
    .select(['issuer', 'issuance', 'not_after', 'host', 'latest'])
    .execute();
  const held = new Map(
    stored.map(({ issuer, issuance, not_after, host, latest }) => {
      const result: OcspResult | null = JSON.parse(latest ?? 'null');
      const isLive = not_after >= now;
      const isWaiting = isLive && host !== null && result?.issuanceId !== issuance;
      return [issuer, { issuance, isLive, isWaiting, dueAt: result ? result.checkedAt + evaluateEvery : now }];
    }),
  );
  const seen = (await look(queries, rows)).filter(
    ({ id, issuer, not_after, form }) =>
      not_after >= now && form !== Form.raw && !held.get(issuer)?.isWaiting && held.get(issuer)?.issuance !== id,
  );
  const groups = [...groupBy(seen, ({ issuer }) => issuer).values()];

  for (let at = 0; at < groups.length; at += ISSUERS_PER_STEP, await yieldToOthers()) {
    const ids = groups.slice(at, at + ISSUERS_PER_STEP).flatMap((group) => someOf(group).map(({ id }) => id));
    const chosen = [...groupBy(await issuancesWithIds(database, ids), ({ issuerId }) => issuerId)]
      .sort(([a], [b]) => a - b)
      .flatMap(([issuer, candidates]) => {
        const answerable = candidates.filter((candidate) => responderHost(candidate) !== null);
        const sample = someOf(answerable)[0] ?? (held.get(issuer)?.isLive ? undefined : candidates.at(-1));
        return sample ? { issuer, issuance: sample.id, not_after: sample.notAfter, host: responderHost(sample) } : [];
      });
    if (chosen.length === 0) continue;
    const jobs = chosen.flatMap(({ issuer, host }): JobRequest[] =>
      host === null
        ? []
        : [{ kind: EVALUATE_JOB, key: String(issuer), lane: host, at: held.get(issuer)?.dueAt ?? now }],
    );
    await database.transaction(async (transaction) => {
      for (const sample of chosen) {
        await transaction
          .insertInto('ocsp_samples')
          .values({ ...sample, history: '[]' })
          .onConflict((conflict) => conflict.column('issuer').doUpdateSet(sample))
          .execute();
      }
      await scheduleJobs(transaction, jobs);
    });
  }
}

/** No condition but the id goes into the SQL, or a long run of expired rows would make a query unbounded. */
async function look(
  queries: Queries,
  rows: number,
): Promise<{ id: number; issuer: number; not_after: number; form: Form }[]> {
  const run = queries.selectFrom('issuances').select(['id', 'issuer', 'not_after', 'form']).limit(rows);
  const newest = await run.orderBy('id', 'desc').execute();
  if (newest.length < rows) return newest;
  const after = Number((await readProperty(queries, SWEEP)) ?? 0);
  const swept = await run
    .where('id', '>', after)
    .where('id', '<', newest.at(-1)?.id ?? 0)
    .orderBy('id')
    .execute();
  await writeProperty(queries, SWEEP, String(swept.length < rows ? 0 : swept.at(-1)?.id));
  return newest.concat(swept);
}

/** A few at random. */
function someOf<Item>(items: readonly Item[]): Item[] {
  const left = [...items];
  const draw = (): Item[] => left.splice(Math.floor(Math.random() * left.length), 1);
  return Array.from({ length: CANDIDATES }, draw).flat();
}

/** A URL that cannot be parsed is still a responder, and a faulty one. */
function responderHost({ certificate }: StoredIssuance): string | null {
  try {
    const url = certificate?.ocspUrls.find((candidate) => candidate.startsWith('http://'));
    return url === undefined ? null : URL.canParse(url) ? hostOf(url).slice(0, 260) : 'invalid';
  } catch (error) {
    if (hasCode(error, 'malformed_der')) return null;
    throw error;
  }
}
