import type { ListedLog, LogList } from '../pki/ct/log-list.js';

export interface LogChoice {
  /** If any are given, only logs that match one are followed. */
  only: readonly string[];
  skip: readonly string[];
  /** Follows retired logs and expired shards too. */
  isEveryLogUseful?: boolean;
}

const ACTIVE_STATES = ['qualified', 'usable', 'readonly'];

const isNamedExactly = (log: ListedLog, pattern: string): boolean =>
  pattern === log.logId || pattern === log.url || `${pattern}/` === log.url;

function matches(log: ListedLog, pattern: string): boolean {
  const text = pattern.toLowerCase();
  return (
    pattern === log.logId ||
    [log.description, log.operator, log.url].some((field) => field.toLowerCase().includes(text))
  );
}

/**
 * Merges lists by log id, and keeps the logs that some browser counts on and that can hold an unexpired certificate.
 * A log that `only` names by its whole URL or id is followed whatever its state.
 */
export function chooseLogs(lists: readonly LogList[], choice: LogChoice, now: number): ListedLog[] {
  const { only, skip, isEveryLogUseful } = choice;
  const chosen = new Map<string, ListedLog>();
  for (const { logs } of lists) {
    // Where a list gives states, a log without one is a test log. A list with none has been chosen already.
    const hasStates = logs.some((log) => log.state !== undefined);
    for (const log of logs) {
      const isActive = !hasStates || ACTIVE_STATES.includes(log.state ?? '');
      const isUseful = isEveryLogUseful || (isActive && (log.expiresBefore ?? Infinity) > now);
      const isWanted =
        only.some((pattern) => isNamedExactly(log, pattern)) ||
        (isUseful && (only.length === 0 || only.some((pattern) => matches(log, pattern))));
      if (isWanted && !chosen.has(log.logId)) chosen.set(log.logId, log);
    }
  }
  // One list's name for a log is enough to skip it in all of them.
  for (const log of lists.flatMap(({ logs }) => logs)) {
    if (skip.some((pattern) => matches(log, pattern))) chosen.delete(log.logId);
  }
  return [...chosen.values()];
}

/** The patterns that match no listed log, and so are probably mistyped. */
export function idlePatterns(lists: readonly LogList[], { only, skip }: LogChoice): string[] {
  return [...only, ...skip].filter((pattern) => !lists.some(({ logs }) => logs.some((log) => matches(log, pattern))));
}
