// Runs the operator's program with one message.
import { dirname } from 'node:path';
import { harmlessVariables, runProgram } from '../core/program.js';
import { printable } from '../core/text.js';
import { MINUTE } from '../core/time.js';
import { SendFailure } from './failure.js';
import type { Parcel } from './message.js';
import { eventJson } from './webhook.js';
import { shorten } from './wording.js';

export interface ScriptOptions {
  /** Only a few harmless variables are passed on from here. */
  environment: Readonly<Record<string, string | undefined>>;
  timeLimit?: number;
}

/** EX_DATAERR of sysexits(3). */
const BAD_INPUT = 65;

export async function runScript(
  path: string,
  parcel: Parcel,
  { environment, timeLimit = MINUTE }: ScriptOptions,
  signal: AbortSignal,
): Promise<void> {
  const [{ type, key, summary }] = parcel.messages;
  const env = {
    ...harmlessVariables(environment),
    CERTWRIGHT_MESSAGE_ID: parcel.id,
    CERTWRIGHT_MESSAGE_TYPE: printable(type),
    CERTWRIGHT_MESSAGE_KEY: printable(key),
    CERTWRIGHT_MESSAGE_SUMMARY: shorten(printable(summary), 1000),
  };
  const input = `${eventJson(parcel)}\n`;
  const failure = await runProgram({ path, env, cwd: dirname(path), input, timeLimit, signal });
  if (!failure) return;
  const { kind, outcome, exitCode, complaint } = failure;
  throw new SendFailure(kind === 'late' ? 'timeout' : 'delivery_failed', `the script ${outcome}`, {
    fault: kind === 'unstarted' ? 'setup' : exitCode === BAD_INPUT ? 'message' : 'receiver',
    cause: complaint || undefined,
  });
}
