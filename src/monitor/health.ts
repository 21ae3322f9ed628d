// The periodic check that turns lasting trouble with a log or a log list into an `error` event.
import { printable } from '../core/text.js';
import { formatTime } from '../core/time.js';
import type { LogProgress } from '../logs/follower.js';
import type { LogStatus } from '../logs/log-status.js';
import { goTime } from './go-format.js';
import type { Notice } from './notice.js';
import type { StateDirectory } from './state-directory.js';

interface SeenHead {
  size: number;
  seenAt: number;
}

const since = (time: number | undefined): string => (time === undefined ? 'never' : goTime({ time }));

export class Health {
  /** For each log, the newest head that has been read to its end, if any, and the later ones. */
  private readonly heads = new Map<number, SeenHead[]>();
  private listsLoadedAt: number | undefined;
  private listProblems: string[] = [];
  private readonly directory: StateDirectory;
  private readonly tolerance: number;

  /** `tolerance` is how long trouble may last. */
  constructor(directory: StateDirectory, tolerance: number) {
    this.directory = directory;
    this.tolerance = tolerance;
  }

  sawHead({ log, size }: LogProgress, now: number): void {
    const heads = this.heads.get(log.id) ?? [];
    this.heads.set(log.id, heads);
    if (heads.at(-1)?.size === size) heads.pop();
    heads.push({ size, seenAt: now });
  }

  sawLists(problems: string[], now: number): void {
    this.listProblems = problems;
    if (problems.length === 0) this.listsLoadedAt = now;
  }

  check(logs: readonly LogStatus[], now: number): Notice[] {
    return [this.checkLists(now), ...logs.map((log) => this.checkLog(log, now))].flatMap((notice) => notice ?? []);
  }

  private checkLists(now: number): Notice | undefined {
    const { listProblems, listsLoadedAt } = this;
    if (listProblems.length === 0 || this.isRecent(listsLoadedAt, now)) return undefined;
    return this.notice(undefined, now, `Unable to retrieve log list since ${since(listsLoadedAt)}`, [
      `The log list is out of date (last loaded: ${since(listsLoadedAt)}). A log that was added since is not being read.`,
      '',
      ...listProblems,
    ]);
  }

  /** A log is well if everything that it held a short while ago has been read and proven. */
  private checkLog(log: LogStatus, now: number): Notice | undefined {
    const { url, log_id: logId, head_size: size, error_at: errorAt } = log;
    const position = log.position ?? 0;
    const heads = this.heads.get(log.id) ?? [];
    const reached = heads.findLastIndex((head) => head.size <= position);
    const lastSuccess = heads[reached]?.seenAt ?? log.read_through ?? log.began_at ?? undefined;
    heads.splice(0, reached);
    if (this.isRecent(lastSuccess, now)) return undefined;

    const error = errorAt === null ? [] : ['', `Latest error, at ${formatTime(errorAt)}: ${log.error_message}`];
    if (size === null || size <= position) {
      return this.notice(logId, now, `Unable to contact ${url} since ${since(lastSuccess)}`, [
        `${url} gives no good tree head (last one: ${since(lastSuccess)}). You will not hear of new certificates in this log until it does.`,
        '',
        `Latest known log size = ${size ?? 'none'}`,
        ...error,
      ]);
    }
    return this.notice(logId, now, `Backlog of size ${size - position} from ${url}`, [
      `Reading ${url} has fallen behind, so you will hear of certificates in this log late.`,
      '',
      `Current log size = ${size}`,
      `Current position = ${position}`,
      `         Backlog = ${size - position}`,
      ...error,
    ]);
  }

  private isRecent(time: number | undefined, now: number): boolean {
    return time !== undefined && now - time < this.tolerance;
  }

  private notice(logId: string | undefined, now: number, summary: string, lines: string[]): Notice {
    const text = lines.map((line) => `${printable(line)}\n`).join('');
    return {
      event: 'error',
      summary,
      text,
      textPath: this.directory.healthCheckPath(logId, now),
      variables: {},
      files: {},
    };
  }
}
