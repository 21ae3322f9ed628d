// Fills the index for watched domains from another service, one request at a time.
import type { Selectable, SelectQueryBuilder } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, formatTime, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import { readProperty, writeProperty } from '../db/properties.js';
import { recordHistory } from '../issuances/coverage.js';
import { LoggedCertificate } from '../issuances/logged-certificate.js';
import { Selection } from '../issuances/selection.js';
import { type Sighting, sightingOf } from '../issuances/sighting.js';
import { Sightings } from '../issuances/store-issuances.js';
import { Form } from '../issuances/tables.js';
import { IssuerRegistry } from '../issuers/issuer-registry.js';
import type { HttpClient } from '../net/http-client.js';
import { sha256Binary } from '../pki/hash.js';
import { tbsOfPrecertificate } from '../pki/precertificate.js';
import { clearTrouble, keepTroublesOf, noteTrouble } from '../troubles/troubles.js';
import { fetchPage, type HistorySource, type Offered, sourceName } from './search-client.js';
import './tables.js';

const DEFAULT_REST = 5 * MINUTE;
const LONGEST_WAIT_IN_SYNC = 30 * SECOND;
// The source may not yet have had what was logged just before we began, so it is asked once more an hour later.
const PASSES_BESIDE_LOGS = 2;

export interface HistoryContext {
  database: Database;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  source: HistorySource;
  /** Gives the domains that are watched now. */
  list: { readonly selection: Selection };
  keepExpired: boolean;
  /** How often to poll, if the source stands in for the logs. */
  poll: number | undefined;
  onStored?(stored: { added: number; malformed: number }): void;
}

type Cursor = Selectable<Tables['history_cursors']>;

export class HistoryFeed {
  private readonly context: HistoryContext;
  private readonly name: string;
  private planned: Selection | undefined;
  private lastProblem: string | undefined;

  constructor(context: HistoryContext) {
    this.context = context;
    this.name = sourceName(context.source.url);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, reporter } = this.context;
    while (!signal.aborted) {
      await this.plan();
      const cursor =
        (await this.restTime()) > 0
          ? undefined
          : await this.pending().where('due_at', '<=', clock()).limit(1).executeTakeFirst();
      const problem = cursor ? await this.read(cursor, signal) : await pause(SECOND, signal);
      if (problem && problem !== this.lastProblem) reporter.warn(problem);
      this.lastProblem = problem || this.lastProblem;
    }
  }

  /** Reads each domain to its end once. Resolves to a line for each that could not be. */
  async catchUp(signal: AbortSignal): Promise<string[]> {
    const { clock, poll } = this.context;
    await this.plan();
    const problems: string[] = [];
    for (const { domain, passes, due_at } of await this.pending().execute()) {
      if (poll === undefined && passes > 0 && due_at > clock()) continue;
      for (let waited = 0, lastId = ''; ; ) {
        const cursor = await this.pending().where('domain', '=', domain).executeTakeFirst();
        if (cursor?.passes !== passes) break;
        const rest = await this.restTime();
        waited = cursor.last_id === lastId ? waited + rest : rest;
        lastId = cursor.last_id;
        if (waited > LONGEST_WAIT_IN_SYNC)
          return [
            ...problems,
            `${this.name} limits requests until ${formatTime(clock() + rest)}; the next run resumes`,
          ];
        await pause(rest, signal);
        const problem = await this.read(cursor, signal);
        if (!problem) continue;
        // Several in a row mean that the source is down, and not that it dislikes one domain.
        if (problems.push(problem) >= 3) return problems;
        break;
      }
    }
    return problems;
  }

  private pending(): SelectQueryBuilder<Tables, 'history_cursors', Cursor> {
    const { database, poll } = this.context;
    const all = database.queries
      .selectFrom('history_cursors')
      .selectAll()
      .where('source', '=', this.name)
      .orderBy('due_at');
    return poll === undefined ? all.where('passes', '<', PASSES_BESIDE_LOGS) : all;
  }

  /** How much longer the source has asked to be left alone. It is stored, so that a restart respects it too. */
  private async restTime(): Promise<number> {
    const { database, clock } = this.context;
    return Math.max(0, Number((await readProperty(database.queries, `rest ${this.name}`)) ?? 0) - clock());
  }

  /** Gives each watched domain a cursor. One that is watched again after a gap starts afresh. */
  private async plan(): Promise<void> {
    const { database, clock, list } = this.context;
    const { selection } = list;
    if (selection === this.planned) return;
    const domains = selection.outermostDomains;
    await database.transaction(async (transaction) => {
      await transaction
        .deleteFrom('history_cursors')
        .where((row) =>
          row.or([row('source', '!=', this.name), row.not(row.parens(database.isAnyOf('domain', domains)))]),
        )
        .execute();
      const values = domains.flatMap((domain) => [this.name, domain, '', 0, clock()]);
      await database.insertMany(
        transaction,
        'history_cursors',
        ['source', 'domain', 'last_id', 'passes', 'due_at'],
        values,
        'on conflict do nothing',
      );
    });
    this.planned = selection;
    await keepTroublesOf(database.queries, 'history ', domains);
  }

  /** Makes one request and stores its outcome. Resolves to what went wrong, if anything did. */
  private async read(cursor: Cursor, signal: AbortSignal): Promise<string | undefined> {
    const { database, clock, source, poll } = this.context;
    const { domain, last_id, passes } = cursor;
    const subject = `history ${domain}`;
    const trouble = {
      subject,
      type: 'source_failing',
      summary: `The history source fails for ${domain}`,
      grace: 3 * HOUR,
    } as const;
    const askedAt = clock();
    try {
      const page = await fetchPage(this.context, source, { domain, after: last_id }, signal);
      if (page.kind === 'limited') {
        await writeProperty(
          database.queries,
          `rest ${this.name}`,
          String(clock() + Math.max(SECOND, page.retryAfter ?? DEFAULT_REST)),
        );
        await noteTrouble(database.queries, { ...trouble, cause: `${this.name} keeps limiting requests` }, clock());
        return undefined;
      }
      await clearTrouble(database.queries, subject);
      if (page.kind === 'page') return void (await this.store(cursor, page.offered, page.lastId));
      const due_at = clock() + (poll === undefined ? HOUR : Math.max(poll, page.retryAfter ?? DEFAULT_REST));
      await database.transaction(async (transaction) => {
        await this.move(transaction, cursor, { passes: passes + 1, due_at });
        await recordHistory(transaction, domain, askedAt);
      });
      return undefined;
    } catch (error) {
      if (!(error instanceof CertwrightError) || error.code === 'database_unavailable') throw error;
      const cause = `cannot read the history of ${domain} from ${this.name}: ${error.message}`;
      await this.move(database.queries, cursor, { due_at: clock() + DEFAULT_REST });
      await noteTrouble(database.queries, { ...trouble, cause }, clock());
      return cause;
    }
  }

  private async store(cursor: Cursor, offered: Offered[], last_id: string): Promise<void> {
    const { database, clock, keepExpired, poll, onStored } = this.context;
    const now = clock();
    const wanted = new Selection([cursor.domain]);
    const origin = {
      log: null,
      log_index: null,
      source: this.name,
      backfill: cursor.passes === 0 || poll === undefined ? 1 : 0,
    };
    const sightings = new Sightings();
    for (const sighting of offered.map(sightingFrom)) {
      if (wanted.keeps(sighting.dnsNames) && (keepExpired || sighting.notAfter >= now)) sightings.add(sighting, origin);
    }
    const added = await database.transaction(async (transaction) => {
      const count = await sightings.store(database, transaction, new IssuerRegistry(), now);
      // To the back of the line, so that one large domain does not keep the others waiting.
      await this.move(transaction, cursor, { last_id, due_at: now });
      return count;
    });
    onStored?.({ added, malformed: 0 });
  }

  private async move(queries: Queries, { source, domain }: Cursor, changes: Partial<Cursor>): Promise<void> {
    await queries
      .updateTable('history_cursors')
      .set(changes)
      .where('source', '=', source)
      .where('domain', '=', domain)
      .execute();
  }
}

/** Names and hashes are computed from the certificate, and the issuer's key counts only if it made the signature. */
function sightingFrom({ der, issuerKey }: Offered): Sighting {
  const logged = new LoggedCertificate(der, false);
  const { parsed } = logged;
  const form = !parsed ? Form.raw : parsed.isPrecertificate ? Form.precertificate : Form.certificate;
  const tbs = parsed?.isPrecertificate ? tbsOfPrecertificate(parsed) : logged.tbs;
  return { ...sightingOf(logged, sha256Binary(tbs), form, der), chainKeys: issuerKey ? [issuerKey] : [] };
}
