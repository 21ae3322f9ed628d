// Paces the lookups that an account's requests cause. It queues and never refuses, because the `sslmate` client answers
// a refusal by deleting the key that it has just made.
import { SECOND } from '../core/time.js';

export interface LookupPace {
  /** For each account. */
  atOnce: number;
  /** Each lookup keeps its place for at least this long, which bounds the rate. */
  leastTime: number;
}

interface Line {
  running: number;
  waiting: Set<() => void>;
}

export class LookupQueue {
  private readonly pace: LookupPace;
  private readonly lines = new Map<number, Line>();

  constructor(pace: LookupPace = { atOnce: 25, leastTime: SECOND }) {
    this.pace = pace;
  }

  /** Rejects with the signal's reason if that aborts before its turn comes. */
  async run<T>(account: number, signal: AbortSignal, lookup: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    const line = this.lines.get(account) ?? { running: 0, waiting: new Set() };
    this.lines.set(account, line);
    if (line.running < this.pace.atOnce) line.running++;
    else await turnIn(line, signal);
    const freeAt = performance.now() + this.pace.leastTime;
    try {
      return await lookup();
    } finally {
      setTimeout(() => this.passOn(account, line), Math.max(0, freeAt - performance.now())).unref();
    }
  }

  private passOn(account: number, line: Line): void {
    const [next] = line.waiting;
    if (next) next();
    else if (--line.running === 0) this.lines.delete(account);
  }
}

function turnIn({ waiting }: Line, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      waiting.delete(start);
      reject(signal.reason);
    };
    const start = (): void => {
      waiting.delete(start);
      signal.removeEventListener('abort', leave);
      resolve();
    };
    waiting.add(start);
    signal.addEventListener('abort', leave, { once: true });
  });
}
