import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import { coversEverything, recordSelection } from '../issuances/coverage.js';
import { EVERYTHING, Selection } from '../issuances/selection.js';
import { readWatchState } from './tables.js';
import type { Watch } from './watch.js';
import { watchesOn } from './watch-store.js';

/** A name in a certificate, and a watch that it could be valid for. */
export interface Match {
  name: string;
  watch: Watch;
}

const labelCount = (name: string): number => name.split('.').length;

/** The watched domains of all accounts, in memory, so that matching costs the same however many there are. */
export class WatchList {
  selection = new Selection([]);
  /** The `list_version` that the selection is at least as new as. */
  version = -1;
  private isReading = false;
  private refreshing: Promise<unknown> = Promise.resolve();
  private readonly database: Database;
  private readonly clock: Clock;
  private readonly keepsAll: boolean;

  constructor(database: Database, clock: Clock, keepsAll: boolean) {
    this.database = database;
    this.clock = clock;
    this.keepsAll = keepsAll;
  }

  /** Takes in every change that was committed before this call. Resolves to whether that ended the coverage of all domains. */
  refresh(): Promise<boolean> {
    const refreshed = this.refreshing.then(() => this.load());
    this.refreshing = refreshed.catch(() => {});
    return refreshed;
  }

  /** For each list of names, its matches with any account's watches. */
  async match(nameLists: readonly (readonly string[])[]): Promise<Match[][]> {
    const { selection } = this;
    const hits = nameLists.map((names) =>
      names.flatMap((name) => selection.domainsOf(name).map((domain) => ({ name, domain }))),
    );
    const domains = new Set(hits.flat().map(({ domain }) => domain));
    const byDomain = new Map<string, Watch[]>([...domains].map((domain) => [domain, []]));
    if (domains.size > 0)
      for (const watch of await watchesOn(this.database, [...domains])) byDomain.get(watch.domain)?.push(watch);
    return hits.map((list) =>
      list.flatMap(({ name, domain }) =>
        (byDomain.get(domain) ?? []).flatMap((watch) =>
          watch.includeSubdomains || labelCount(name) === labelCount(domain) ? { name, watch } : [],
        ),
      ),
    );
  }

  private async load(): Promise<boolean> {
    const { database } = this;
    const { list_version } = await readWatchState(database.queries);
    // Another process may have run with --all meanwhile, and what this one skips must not count as covered.
    const isOverstated = this.isReading && !this.keepsAll && (await coversEverything(database.queries));
    if (list_version === this.version && !isOverstated) return false;
    const domains = (await database.queries.selectFrom('watches').select('domain').execute()).map(
      ({ domain }) => domain,
    );
    // In force before it is recorded, so that the coverage never begins earlier than the keeping.
    this.selection = new Selection(this.keepsAll ? [EVERYTHING, ...domains] : domains);
    // With nothing to keep, no log is read, and so no gap arises.
    const isIdle = this.selection.isEmpty && !this.isReading;
    const dropped = isIdle ? [] : await recordSelection(database, this.selection, this.clock(), this.isReading);
    this.isReading ||= !isIdle;
    this.version = list_version;
    return dropped.includes(EVERYTHING);
  }
}
