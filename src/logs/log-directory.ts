import type { Reporter } from '../core/reporter.js';
import { quote } from '../core/text.js';
import { writeProperty } from '../db/properties.js';
import { isUrl, publicSource } from '../net/source-location.js';
import { keepTroublesOf } from '../troubles/troubles.js';
import { chooseLogs, idlePatterns, type LogChoice } from './log-choice.js';
import { LIST_TROUBLE, type LogListContext, LogListSource } from './log-lists.js';
import { hasMissingLists, MISSING_LISTS } from './log-status.js';
import { type FollowedLog, markFollowed } from './log-store.js';

export interface LogListing extends LogChoice {
  /** Files and URLs of log lists. */
  sources: readonly string[];
  /** A SubjectPublicKeyInfo that every list other than Chrome's must be signed with. */
  key?: Buffer;
}

export interface Refreshed {
  logs: FollowedLog[];
  /** Why the lists that have never loaded did not load this time either. Their logs are missing from `logs`. */
  missing: string[];
  /** Whether every list is up to date. */
  isFresh: boolean;
}

/** Knows which logs are to be followed now. */
export class LogDirectory {
  private readonly sources: LogListSource[];
  private readonly listing: LogListing;
  private readonly context: LogListContext & { reporter: Reporter };
  private lastWarnings = new Set<string>();

  constructor(listing: LogListing, context: LogListContext & { reporter: Reporter }) {
    this.sources = listing.sources.map((source) => new LogListSource(source, listing.key, context));
    this.listing = listing;
    this.context = context;
  }

  get isLocal(): boolean {
    return !this.listing.sources.some(isUrl);
  }

  /** Throws for a list in a file that cannot be used. */
  async checkFiles(signal: AbortSignal): Promise<void> {
    for (const list of this.sources) if (!isUrl(list.source)) await list.load(signal);
  }

  async refresh(signal: AbortSignal): Promise<Refreshed> {
    const { database, clock, reporter } = this.context;
    const loaded = await Promise.all(this.sources.map((source) => source.load(signal)));
    const lists = loaded.flatMap(({ list }) => list ?? []);
    const missing = loaded.flatMap(({ list, problem }) => (list ? [] : (problem ?? [])));
    const chosen = chooseLogs(lists, this.listing, clock());

    const warnings = new Set([
      ...loaded.flatMap(({ list, problem }) => (list && problem ? `${problem}; using the last good copy` : [])),
      ...lists.flatMap((list) => list.problems),
      ...(missing.length > 0 ? [] : idlePatterns(lists, this.listing)).map(
        (pattern) => `no listed log matches ${quote(pattern)}`,
      ),
    ]);
    for (const warning of warnings) if (!this.lastWarnings.has(warning)) reporter.warn(warning);
    this.lastWarnings = warnings;

    const isIncomplete = missing.length > 0;
    if (isIncomplete !== (await hasMissingLists(database.queries)))
      await writeProperty(database.queries, MISSING_LISTS, String(missing.length));
    await keepTroublesOf(database.queries, LIST_TROUBLE, this.listing.sources.map(publicSource));
    const logs = lists.length > 0 ? await markFollowed(database, chosen) : [];
    return { logs, missing, isFresh: loaded.every(({ problem }) => !problem) };
  }
}
