// Reads the index for the stream's clients, so that those in the same place share one read and one encoding.
import type { Database } from '../db/database.js';
import { issuancesAfter, issuancesWithIds } from '../issuances/feed.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { matchingIds, PAGE_SIZE } from '../issuances/search.js';
import type { Issuer } from '../issuers/issuer.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { listLogs } from '../logs/log-status.js';
import { Announcement } from './messages.js';

/** Every issuance that a client could want, from its cursor up to the id `through`. */
export interface Page {
  announcements: Announcement[];
  through: number;
}

const PAGES_KEPT = 32;
/** A filtered client that is no further behind than this sifts the shared pages, and asks the database nothing. */
const NEAR_TIP = 5 * PAGE_SIZE;

export class Pages {
  private readonly database: Database;
  /** By the cursor that they follow, oldest first. */
  private readonly shared = new Map<number, Promise<Page>>();

  constructor(database: Database) {
    this.database = database;
  }

  /** `tip` is an id past `cursor` that has been committed. Ids follow commit order, so all before it have been too. */
  after(cursor: number, tip: number, domains: readonly string[]): Promise<Page> {
    if (domains.length > 0 && tip - cursor > NEAR_TIP) return this.readDomains(cursor, tip, domains);
    const known = this.shared.get(cursor);
    if (known) return known;
    const page = this.readAll(cursor, tip);
    this.shared.set(cursor, page);
    page.catch(() => this.shared.delete(cursor));
    if (this.shared.size > PAGES_KEPT) this.shared.delete(this.shared.keys().next().value as number);
    return page;
  }

  forget(): void {
    this.shared.clear();
  }

  /** A page ends at a round id or at the tip, so that clients which began apart fall into step. */
  private async readAll(cursor: number, tip: number): Promise<Page> {
    const issuances = await issuancesAfter(this.database.queries, cursor, Math.min(PAGE_SIZE, tip - cursor));
    const through = Math.min(tip, Math.ceil((issuances[0]?.id ?? tip) / PAGE_SIZE) * PAGE_SIZE);
    return this.pageOf(
      issuances.filter(({ id }) => id <= through),
      through,
    );
  }

  private async readDomains(cursor: number, tip: number, domains: readonly string[]): Promise<Page> {
    const found = new Set<number>();
    for (const domain of domains) {
      const query = { domain, includeSubdomains: true, matchWildcards: true, includeExpired: true };
      for (const id of await matchingIds(this.database, query, cursor)) if (id <= tip) found.add(id);
    }
    // Each domain gave a page of its own, so the first page of them all together has no holes.
    const ids = [...found].sort((a, b) => a - b).slice(0, PAGE_SIZE);
    return this.pageOf(await issuancesWithIds(this.database, ids), ids[PAGE_SIZE - 1] ?? tip);
  }

  private async pageOf(issuances: StoredIssuance[], through: number): Promise<Page> {
    if (issuances.length === 0) return { announcements: [], through };
    const issuers = await lookUpIssuers(
      this.database,
      issuances.map(({ issuerId }) => issuerId),
    );
    const logs = new Map((await listLogs(this.database.queries)).map((log) => [log.id, log]));
    const announcements = issuances.map(
      (issuance) =>
        new Announcement(
          issuance,
          issuers.get(issuance.issuerId) as Issuer,
          issuance.entry && logs.get(issuance.entry.log),
        ),
    );
    return { announcements, through };
  }
}
