// Runs the operator's program with one message.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { printable } from '../core/text.js';
import { MINUTE, pause } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { SendFailure } from './failure.js';
import type { Parcel } from './message.js';
import { eventJson } from './webhook.js';
import { shorten } from './wording.js';

export interface ScriptOptions {
  /** Only a few harmless variables are passed on from here. */
  environment: Readonly<Record<string, string | undefined>>;
  timeLimit?: number;
}

const INHERITED = ['PATH', 'HOME', 'LANG', 'TZ', 'TMPDIR'];
const KEPT_OUTPUT = 500;
const OUTPUT_GRACE = 200;
/** EX_DATAERR of sysexits(3). */
const BAD_INPUT = 65;

export async function runScript(
  path: string,
  parcel: Parcel,
  { environment, timeLimit = MINUTE }: ScriptOptions,
  signal: AbortSignal,
): Promise<void> {
  signal.throwIfAborted();
  const [{ type, key, summary }] = parcel.messages;
  const env = {
    ...Object.fromEntries(INHERITED.map((name) => [name, environment[name]])),
    CERTWRIGHT_MESSAGE_ID: parcel.id,
    CERTWRIGHT_MESSAGE_TYPE: printable(type),
    CERTWRIGHT_MESSAGE_KEY: printable(key),
    CERTWRIGHT_MESSAGE_SUMMARY: shorten(printable(summary), 1000),
  };
  const cannotStart = (cause: unknown): SendFailure =>
    new SendFailure('delivery_failed', 'the script cannot be started', { fault: 'setup', cause });
  // In a process group of its own, so that the time limit also ends whatever it has started.
  const child = await (async () => {
    const started = spawn(path, [], { env, cwd: dirname(path), stdio: ['pipe', 'ignore', 'pipe'], detached: true });
    await once(started, 'spawn');
    return started;
  })().catch((cause) => Promise.reject(cannotStart(cause)));

  let output = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    output = (output + text).slice(-KEPT_OUTPUT);
  });
  // A script need not read its input.
  child.stdin.on('error', () => {}).end(`${eventJson(parcel)}\n`);
  const closed = new AbortController();
  child.once('close', () => closed.abort());

  let isLate = false;
  const kill = (): void => {
    try {
      process.kill(-(child.pid as number), 'SIGKILL');
    } catch {
      child.kill('SIGKILL');
    }
  };
  const timer = setTimeout(() => {
    isLate = true;
    kill();
  }, timeLimit);
  signal.addEventListener('abort', kill);
  if (signal.aborted) kill();
  const [code, killedBy] = await once(child, 'exit').finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', kill);
  });
  // Something that the script left running may hold its pipes open for ever.
  await pause(OUTPUT_GRACE, closed.signal);
  child.stderr.destroy();
  if (code === 0) return;

  const ending = code === null ? `was ended by ${killedBy}` : `exited with ${code}`;
  const outcome = isLate ? `did not finish in ${formatDuration(timeLimit)}` : ending;
  throw new SendFailure(isLate ? 'timeout' : 'delivery_failed', `the script ${outcome}`, {
    fault: code === BAD_INPUT ? 'message' : 'receiver',
    cause: output.trim() || undefined,
  });
}
