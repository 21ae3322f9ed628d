// Fills the index for watched domains from another service, one request at a time.
import type { Selectable, SelectQueryBuilder } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { RecentMap } from '../core/recent.js';
import type { Reporter } from '../core/reporter.js';
import { printable } from '../core/text.js';
import { type Clock, DAY, formatTime, HOUR, MINUTE, pause, SECOND } from '../core/time.js';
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
import { clearTrouble, noteTrouble } from '../troubles/troubles.js';
import { fetchPage, type HistorySource, type Offered, sourceName } from './search-client.js';
import './tables.js';

export const HISTORY_TROUBLE = 'history';

const DEFAULT_REST = 5 * MINUTE;
const LONGEST_REST = DAY;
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
  private reportedAt = Number.NEGATIVE_INFINITY;
  /** The pages read of late, by which ids that go round in a circle are noticed. */
  private readonly pages = new RecentMap<string, true>(10_000);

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
      if (cursor || clock() - this.reportedAt >= MINUTE) await this.report();
    }
  }

  /** Reads each domain to its end once. Resolves to a line for each that could not be. */
  async catchUp(signal: AbortSignal): Promise<string[]> {
    const problems = await this.readAll(signal);
    await this.report();
    return problems;
  }

  private async readAll(signal: AbortSignal): Promise<string[]> {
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

  /** One trouble for the whole source, however many domains it fails for. */
  private async report(): Promise<void> {
    const { database, clock } = this.context;
    const { queries } = database;
    this.reportedAt = clock();
    const failing = await queries
      .selectFrom('history_cursors')
      .select('failure')
      .where('failure', 'is not', null)
      .limit(1)
      .executeTakeFirst();
    const rest = await this.restTime();
    const cause = failing?.failure ?? (rest > 0 && `${this.name} limits requests until ${formatTime(clock() + rest)}`);
    if (!cause) return clearTrouble(queries, HISTORY_TROUBLE);
    const summary = 'The history source cannot be read';
    await noteTrouble(
      queries,
      { subject: HISTORY_TROUBLE, type: 'source_failing', summary, cause, grace: 3 * HOUR },
      clock(),
    );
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
          row.or([row('source', '!=', this.name), row.not(row.parens(database.isAnyOf('domain', selection.scopes)))]),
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
  }

  /** Makes one request and stores its outcome. Resolves to what went wrong, if anything did. */
  private async read(cursor: Cursor, signal: AbortSignal): Promise<string | undefined> {
    const { database, clock, source, poll } = this.context;
    const { domain, last_id, passes } = cursor;
    const askedAt = clock();
    try {
      const page = await fetchPage(this.context, source, { domain, after: last_id }, signal);
      const retryAfter = Math.min(LONGEST_REST, (page.kind !== 'page' ? page.retryAfter : undefined) ?? DEFAULT_REST);
      if (page.kind === 'limited') {
        return void (await writeProperty(
          database.queries,
          `rest ${this.name}`,
          String(clock() + Math.max(SECOND, retryAfter)),
        ));
      }
      if (page.kind === 'page') {
        const key = `${domain} ${passes} ${page.lastId}`;
        if (this.pages.get(key)) throw new CertwrightError('bad_response', 'its ids go round in a circle');
        await this.store(cursor, page.offered, page.lastId);
        this.pages.set(key, true);
        return undefined;
      }
      const due_at = clock() + (poll === undefined ? HOUR : Math.max(poll, retryAfter));
      await database.transaction(async (transaction) => {
        await this.move(transaction, cursor, { passes: passes + 1, due_at, failure: null });
        await recordHistory(transaction, domain, askedAt);
      });
      return undefined;
    } catch (error) {
      if (!(error instanceof CertwrightError) || error.code === 'database_unavailable') throw error;
      const cause = `cannot read the history of ${domain} from ${this.name}: ${error.message}`;
      await this.move(database.queries, cursor, { due_at: clock() + DEFAULT_REST, failure: printable(cause) });
      return cause;
    }
  }

  private async store(cursor: Cursor, offered: Offered[], last_id: string): Promise<void> {
    const { database, clock, keepExpired, list, onStored } = this.context;
    const now = clock();
    const wanted = new Selection([cursor.domain]);
    const all = offered
      .map(sightingFrom)
      .filter(({ dnsNames, notAfter }) => wanted.keeps(dnsNames) && (keepExpired || notAfter >= now));
    // What turns up for a domain that has been read to its end is news, also during the first pass over a wider one.
    const watched = all.flatMap(({ dnsNames }) => dnsNames.flatMap((name) => list.selection.domainsOf(name)));
    const finished = await database.queries
      .selectFrom('history_cursors')
      .select('domain')
      .where(database.isAnyOf('domain', [...new Set(watched)]))
      .where('passes', '>', 0)
      .execute();
    const caughtUp = new Selection(finished.map(({ domain }) => domain));
    const sightings = new Sightings();
    for (const sighting of all) {
      const backfill = cursor.passes === 0 && !caughtUp.keeps(sighting.dnsNames) ? 1 : 0;
      sightings.add(sighting, { log: null, log_index: null, source: this.name, backfill });
    }
    const added = await database.transaction(async (transaction) => {
      const count = await sightings.store(database, transaction, new IssuerRegistry(), now);
      // To the back of the line, so that one large domain does not keep the others waiting.
      await this.move(transaction, cursor, { last_id, due_at: now, failure: null });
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
