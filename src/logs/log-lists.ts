// Fetches, checks and caches log lists.
import { verify } from 'node:crypto';
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { type Clock, DAY, formatTime, HOUR, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import type { HttpClient } from '../net/http-client.js';
import { isUrl, publicSource } from '../net/source-location.js';
import { type LogList, parseLogList } from '../pki/ct/log-list.js';
import { importPublicKey } from '../pki/signature.js';
import { clearTrouble, noteTrouble } from '../troubles/troubles.js';
import { CHROME_LIST_KEY, CHROME_LISTS } from './public-lists.js';
import './tables.js';

const MAX_LIST_BYTES = 16 * 2 ** 20;
const FETCH_TIMEOUT = 20 * SECOND;

export const LIST_TROUBLE = 'log list ';

export interface LoadedList {
  /** The newest good copy, if there has ever been one. */
  list: LogList | undefined;
  /** Why this attempt brought no new copy. */
  problem: string | undefined;
}

export interface LogListContext {
  database: Database;
  http: HttpClient;
  clock: Clock;
}

/** One list, from a file or a URL. A list that fails never takes away the logs of its last good copy. */
export class LogListSource {
  readonly source: string;
  private readonly key: Buffer | undefined;
  private readonly context: LogListContext;
  private lastGood: LogList | undefined;

  /** With a `key`, and always for Chrome's, the list needs a good signature in a `.sig` file beside it. */
  constructor(source: string, key: Buffer | undefined, context: LogListContext) {
    this.source = source;
    this.key = source.startsWith(CHROME_LISTS) ? Buffer.from(CHROME_LIST_KEY, 'base64') : key;
    this.context = context;
  }

  /** Throws only for a file that has never been good, which is the operator's mistake and will not mend itself. */
  async load(signal: AbortSignal): Promise<LoadedList> {
    const { database, clock } = this.context;
    const subject = LIST_TROUBLE + publicSource(this.source);
    try {
      this.lastGood = isUrl(this.source)
        ? await this.fetch(signal)
        : await this.accept(await this.read(this.source, signal), signal);
      await clearTrouble(database.queries, subject);
      return { list: this.lastGood, problem: undefined };
    } catch (cause) {
      if (!(cause instanceof CertwrightError) || hasCode(cause, 'database_unavailable')) throw cause;
      const problem = `cannot load the log list ${publicSource(this.source)}: ${messageOf(cause)}`;
      if (!this.lastGood && !isUrl(this.source)) throw new CertwrightError('bad_log_list', problem, { cause });
      const trouble = {
        subject,
        summary: 'A log list cannot be loaded',
        cause: problem,
        grace: this.lastGood ? DAY : HOUR,
      };
      if (!signal.aborted) await noteTrouble(database.queries, { type: 'source_failing', ...trouble }, clock());
      return { list: this.lastGood, problem };
    }
  }

  private async fetch(signal: AbortSignal): Promise<LogList> {
    const { database, http, clock } = this.context;
    // A copy counts only for the key that it was checked with.
    const source = `${publicSource(this.source)}${this.key ? ` ${this.key.toString('base64').slice(-44)}` : ''}`;
    const cached = await database.queries
      .selectFrom('log_lists')
      .selectAll()
      .where('source', '=', source)
      .executeTakeFirst();
    this.lastGood ??= cached && parseLogList(cached.body);
    const { status, headers, body } = await http.request(this.source, {
      headers: cached?.etag ? { 'if-none-match': cached.etag } : {},
      ...requestOptions(signal),
    });
    if (status === 304 && cached) return parseLogList(cached.body);
    if (status !== 200) throw new CertwrightError('http_status', `HTTP ${status}`);
    const list = await this.accept(body, signal);
    const copy = { body, etag: headers.etag ?? null, fetched_at: clock() };
    await database.queries
      .insertInto('log_lists')
      .values({ source, ...copy })
      .onConflict((conflict) => conflict.column('source').doUpdateSet(copy))
      .execute();
    return list;
  }

  private async accept(body: Buffer, signal: AbortSignal): Promise<LogList> {
    if (this.key) {
      const signature = await this.read(this.source.replace(/(\.json)?$/, '.sig'), signal);
      const key = importPublicKey(this.key);
      if (!verify(key.asymmetricKeyType?.startsWith('ed') ? null : 'sha256', body, key, signature))
        refuse('its signature is not good');
    }
    const list = parseLogList(body);
    const newest = this.lastGood?.publishedAt;
    // An old list, replayed with its good signature, would hide the newer logs.
    if (this.key && newest !== undefined && (list.publishedAt ?? 0) < newest) {
      refuse(`it is older than the copy from ${formatTime(newest)}`);
    }
    if (list.logs.length === 0) refuse(list.problems[0] ?? 'it lists no logs');
    return list;
  }

  private async read(location: string, signal: AbortSignal): Promise<Buffer> {
    if (!isUrl(location)) return readUserFile(location, MAX_LIST_BYTES);
    const { status, body } = await this.context.http.request(location, requestOptions(signal));
    if (status !== 200) throw new CertwrightError('http_status', `HTTP ${status} for its signature`);
    return body;
  }
}

function requestOptions(signal: AbortSignal): Parameters<HttpClient['request']>[1] {
  return { trusted: true, maxBytes: MAX_LIST_BYTES, timeoutMs: FETCH_TIMEOUT, signal };
}

function refuse(reason: string): never {
  throw new CertwrightError('bad_log_list', reason);
}
