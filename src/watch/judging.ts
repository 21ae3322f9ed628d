// Reaches one account's verdicts that are due, and stores each with the alert that it causes.
import { printable } from '../core/text.js';
import { DAY, HOUR, MINUTE, SECOND } from '../core/time.js';
import { backoff } from '../db/jobs.js';
import { IssuerProof } from '../issuances/issuer-proof.js';
import { hasCcadb } from '../issuers/issuer-lookup.js';
import type { DnsClient } from '../net/dns-client.js';
import { sha256Hex } from '../pki/hash.js';
import { CCADB_TROUBLE, listTroubles } from '../troubles/troubles.js';
import { type AlertDraft, type AlertSubject, raiseAlerts, resolveAlerts } from './alert-store.js';
import { discoveryAlert, discoverySubject } from './alert-text.js';
import { needsAction } from './alert-types.js';
import { findDeclarations } from './authorizations.js';
import { CaaLookups, CaaReadings } from './caa-readings.js';
import { expiryCheckTime, revocationAlerts } from './lifecycle.js';
import { lockWatchState, readWatchState } from './tables.js';
import { type Finding, judge } from './verdict.js';
import { alertsOn } from './watch.js';
import {
  deleteVerdicts,
  isNews,
  loadWatched,
  updateVerdicts,
  type VerdictRow,
  type WatchContext,
  type WatchedIssuance,
} from './watched-issuance.js';

const BATCH_SIZE = 200;
const MAX_ROUNDS = 10;
const RETRY_DELAY = backoff(5 * SECOND, HOUR);
const RETRY_FOR = 3 * DAY;
// The most that the Baseline Requirements let a CA backdate a certificate.
const BACKDATING = 2 * DAY;

export interface JudgeContext extends WatchContext {
  /** Each account gets a client of its own, so that its dead name servers use up nobody else's sockets. */
  newDnsClient(): DnsClient;
  /** How long a failed lookup is retried before anybody is told. A minute by default. */
  lookupGrace?: number;
}

interface Judged {
  watched: WatchedIssuance;
  findings: [Finding, ...Finding[]];
  caa: string | null;
}

export class Judge {
  private readonly proof = new IssuerProof();
  private readonly context: JudgeContext;
  private readonly account: number;
  private readonly dns: DnsClient;

  constructor(context: JudgeContext, account: number) {
    this.context = context;
    this.account = account;
    this.dns = context.newDnsClient();
  }

  /** Judges one batch. Resolves to whether anything was due. */
  async step(retriesDueBy: number, signal: AbortSignal): Promise<boolean> {
    const { database, clock } = this.context;
    const due = await database.queries
      .selectFrom('verdicts')
      .select('issuance')
      .where('account', '=', this.account)
      .where('judge_at', '<=', clock())
      .where((row) => row.or([row('attempts', '=', 0), row('judge_at', '<=', retriesDueBy)]))
      // The latest first, so that news does not wait behind a large inventory.
      .orderBy('judge_at', 'desc')
      .limit(BATCH_SIZE)
      .execute();
    if (due.length === 0) return false;
    const ids = due.map(({ issuance }) => issuance);
    const lookups = new CaaLookups(this.dns, signal);
    try {
      // A policy may well change while the lookups run. The next round has their results, and so is over in a moment.
      for (let round = 0; round < MAX_ROUNDS; round++) if (await this.round(ids, lookups)) break;
    } finally {
      lookups.end();
    }
    return true;
  }

  /** Resolves to false, with nothing stored, if a watch or an authorization changed meanwhile. */
  private async round(ids: number[], lookups: CaaLookups): Promise<boolean> {
    const { database, clock, list } = this.context;
    const { policy_version } = await readWatchState(database.queries);
    await list.refresh();
    const rows = await database.queries
      .selectFrom('verdicts')
      .selectAll()
      .where(database.isAnyOf('issuance', ids))
      .orderBy('issuance')
      .execute();
    const { watched, gone } = await loadWatched(
      this.context,
      rows.filter(({ account }) => account === this.account),
    );
    const judged = await this.judgeAll(watched, lookups);

    return database.transaction(async (transaction) => {
      if ((await lockWatchState(transaction)).policy_version !== policy_version) return false;
      const now = clock();
      const drafts: AlertDraft[] = [];
      const settled: AlertSubject[] = [];
      for (const item of judged) {
        const { row } = item.watched;
        drafts.push(...this.alertsFor(item, now), ...revocationAlerts(item.watched));
        if (row.verdict && !needsAction(item.findings[0].verdict)) settled.push(discoverySubject(row));
      }
      await updateVerdicts(
        database,
        transaction,
        judged.map((item) => [item.watched.row, outcomeOf(item, now)]),
      );
      await deleteVerdicts(transaction, gone);
      await resolveAlerts(transaction, settled, now);
      await raiseAlerts(this.context, transaction, drafts);
      return true;
    });
  }

  private async judgeAll(all: WatchedIssuance[], lookups: CaaLookups): Promise<Judged[]> {
    const { database } = this.context;
    const troubles = await listTroubles(database.queries);
    const knowsAllCas =
      (await hasCcadb(database.queries)) && !troubles.some(({ subject }) => subject === CCADB_TROUBLE);
    const declaredAs = await findDeclarations(
      database,
      all.flatMap((watched) => Object.values(hashesOf(watched)).flatMap((hash) => hash ?? [])),
    );
    return Promise.all(
      all.map(async (watched) => {
        const { row, issuance, issuer, matches } = watched;
        const readings = new CaaReadings(row.caa, lookups);
        const findings = await judge(matches, {
          issuer,
          knowsAllCas,
          isSigned: await this.proof.holds(database.queries, issuance, issuer),
          declared: declaredAs(row.account, hashesOf(watched)),
          lookUpCaa: (name) => readings.get(name),
        });
        return { watched, findings: findings as Judged['findings'], caa: readings.stored };
      }),
    );
  }

  private alertsFor({ watched, findings }: Judged, now: number): AlertDraft[] {
    const { row } = watched;
    if (!isNews(watched)) return [];
    const isPatient = now - row.found_at < (this.context.lookupGrace ?? MINUTE);
    const finding = findings.find(
      ({ verdict, watch, isProvisional }) =>
        alertsOn(watch, verdict) &&
        (needsAction(verdict) || verdict === findings[0].verdict) &&
        !(isProvisional && isPatient),
    );
    return finding ? [{ ...discoveryAlert(watched, finding), onlyIfRaised: row.quiet === 1 }] : [];
  }
}

function hashesOf({ issuance }: WatchedIssuance): Pick<VerdictRow, 'tbs_sha256' | 'pubkey_sha256'> {
  const { tbsHash, certificate } = issuance;
  return { tbs_sha256: tbsHash.toString('hex'), pubkey_sha256: certificate ? sha256Hex(certificate.publicKey) : null };
}

/** Whether it passes for history only by its own date, so that a log may yet show it to be newer than the watch. */
function mayTurnOutNews(watched: WatchedIssuance): boolean {
  const { issuance, matches } = watched;
  return (
    !issuance.entry &&
    !isNews(watched) &&
    matches.some(({ watch }) => issuance.id > watch.afterIssuance && issuance.notBefore + BACKDATING > watch.createdAt)
  );
}

function outcomeOf({ watched, findings, caa }: Judged, now: number): Partial<VerdictRow> {
  const [{ verdict, reason, explanation, name }] = findings;
  const { row, issuance } = watched;
  const attempts = row.attempts + 1;
  const isOpen = findings.some(({ isProvisional }) => isProvisional) || mayTurnOutNews(watched);
  return {
    verdict,
    reason,
    explanation: printable(explanation),
    name,
    caa,
    attempts,
    judged_at: now,
    ...hashesOf(watched),
    judge_at: isOpen && now - row.found_at < RETRY_FOR ? now + RETRY_DELAY(attempts) : null,
    not_after: issuance.notAfter,
    expiry_at: row.verdict ? row.expiry_at : expiryCheckTime(watched, now),
  };
}
