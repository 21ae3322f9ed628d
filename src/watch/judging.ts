// Reaches the verdicts that are due, and stores each with the alert that it causes.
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
import { lookUpCaa } from './caa-lookup.js';
import { expiryCheckTime, revocationAlerts } from './lifecycle.js';
import { lockWatchState, readWatchState } from './tables.js';
import { type Finding, judge } from './verdict.js';
import { alertsOn } from './watch.js';
import {
  deleteVerdicts,
  isNews,
  loadWatched,
  updateVerdict,
  type VerdictRow,
  type WatchContext,
  type WatchedIssuance,
} from './watched-issuance.js';

const BATCH_SIZE = 200;
const CONCURRENCY = 32;
const RETRY_DELAY = backoff(5 * SECOND, HOUR);
const RETRY_FOR = 3 * DAY;

export interface JudgeContext extends WatchContext {
  dns: DnsClient;
  /** How long a failed lookup is retried before anybody is told. A minute by default. */
  lookupGrace?: number;
}

interface Judged {
  watched: WatchedIssuance;
  findings: [Finding, ...Finding[]];
}

export class Judge {
  private readonly proof = new IssuerProof();
  private readonly context: JudgeContext;

  constructor(context: JudgeContext) {
    this.context = context;
  }

  /** Judges one batch of what is due. Resolves to whether there was any. */
  async step(retriesDueBy: number, signal: AbortSignal): Promise<boolean> {
    const { database, clock, list } = this.context;
    const { policy_version } = await readWatchState(database.queries);
    // The latest first, so that news does not wait behind a large inventory.
    const rows = await database.queries
      .selectFrom('verdicts')
      .selectAll()
      .where('judge_at', '<=', clock())
      .where((row) => row.or([row('attempts', '=', 0), row('judge_at', '<=', retriesDueBy)]))
      .orderBy('judge_at', 'desc')
      .limit(BATCH_SIZE)
      .execute();
    if (rows.length === 0) return false;
    await list.refresh();
    const { watched, gone } = await loadWatched(
      this.context,
      rows.sort((a, b) => a.issuance - b.issuance),
    );
    const judged = await this.judgeAll(watched, signal);

    await database.transaction(async (transaction) => {
      // If a watch or an authorization has changed meanwhile, the rows stay due and are judged again.
      if ((await lockWatchState(transaction)).policy_version !== policy_version) return;
      const now = clock();
      const drafts: AlertDraft[] = [];
      const settled: AlertSubject[] = [];
      for (const item of judged) {
        const { row } = item.watched;
        await updateVerdict(transaction, row, outcomeOf(item, now));
        drafts.push(...this.alertsFor(item, now), ...revocationAlerts(item.watched));
        if (row.verdict && !needsAction(item.findings[0].verdict)) settled.push(discoverySubject(row));
      }
      await deleteVerdicts(transaction, gone);
      await resolveAlerts(transaction, settled, now);
      await raiseAlerts(this.context, transaction, drafts);
    });
    return true;
  }

  private async judgeAll(all: WatchedIssuance[], signal: AbortSignal): Promise<Judged[]> {
    const { database, dns } = this.context;
    const troubles = await listTroubles(database.queries);
    const knowsAllCas =
      (await hasCcadb(database.queries)) && !troubles.some(({ subject }) => subject === CCADB_TROUBLE);
    const declaredAs = await findDeclarations(
      database,
      all.flatMap((watched) => Object.values(hashesOf(watched)).flatMap((hash) => hash ?? [])),
    );
    const judged: Judged[] = [];
    const queue = all.entries();
    const work = async (): Promise<void> => {
      for (const [i, watched] of queue) {
        const { row, issuance, issuer, matches } = watched;
        const findings = await judge(matches, {
          issuer,
          knowsAllCas,
          isSigned: await this.proof.holds(database.queries, issuance, issuer),
          declared: declaredAs(row.account, hashesOf(watched)),
          lookUpCaa: (name) => lookUpCaa(dns, name, signal),
        });
        judged[i] = { watched, findings: findings as Judged['findings'] };
      }
    };
    await Promise.all(Array.from({ length: CONCURRENCY }, work));
    return judged;
  }

  private alertsFor({ watched, findings }: Judged, now: number): AlertDraft[] {
    const { row, issuance } = watched;
    if (row.quiet || !isNews(watched) || issuance.notAfter < now) return [];
    const isPatient = now - row.found_at < (this.context.lookupGrace ?? MINUTE);
    const finding = findings.find(
      ({ verdict, watch, isProvisional }) =>
        alertsOn(watch, verdict) &&
        (needsAction(verdict) || verdict === findings[0].verdict) &&
        !(isProvisional && isPatient),
    );
    return finding ? [discoveryAlert(watched, finding)] : [];
  }
}

function hashesOf({ issuance }: WatchedIssuance): Pick<VerdictRow, 'tbs_sha256' | 'pubkey_sha256'> {
  const { tbsHash, certificate } = issuance;
  return { tbs_sha256: tbsHash.toString('hex'), pubkey_sha256: certificate ? sha256Hex(certificate.publicKey) : null };
}

function outcomeOf({ watched, findings }: Judged, now: number): Partial<VerdictRow> {
  const [{ verdict, reason, explanation, name, isProvisional }] = findings;
  const { row, issuance } = watched;
  const attempts = row.attempts + 1;
  const willRetry = isProvisional && now - row.found_at < RETRY_FOR;
  return {
    ...{ verdict, reason, explanation: printable(explanation), name, attempts, judged_at: now, ...hashesOf(watched) },
    judge_at: willRetry ? now + RETRY_DELAY(attempts) : null,
    not_after: issuance.notAfter,
    expiry_at: row.verdict ? row.expiry_at : expiryCheckTime(watched, now),
  };
}
