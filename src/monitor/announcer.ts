// Tells of one notice by every channel, in Cert Spotter's order: standard output, mail, the script, then hooks.d.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import { describeFailure, type ProgramRun, runProgram } from '../core/program.js';
import { printable } from '../core/text.js';
import { type Clock, MINUTE } from '../core/time.js';
import { composeMail, type Envelope, sendmailArguments } from './mail.js';
import type { Notice } from './notice.js';
import { saveFile } from './state-directory.js';

const SENDMAIL_TIMEOUT = 2 * MINUTE;
// Linux runs no program with a variable of over 128 KiB, so one huge name could otherwise stop every later notice.
const MAX_VARIABLE_LENGTH = 32_000;

export interface Channels {
  /** Resolves once the text has been written. */
  print: ((text: string) => Promise<void>) | undefined;
  mail: Envelope;
  sendmail: string;
  script: string | undefined;
  hookFolder: string;
  /** What hooks and sendmail inherit. */
  environment: NodeJS.ProcessEnv;
}

export interface AnnouncerContext {
  scratch: string;
  clock: Clock;
  signal: AbortSignal;
}

/** Saves the notice's files first. It stops at the first channel that fails. */
export async function announce(notice: Notice, channels: Channels, context: AnnouncerContext): Promise<void> {
  const { print, mail, sendmail, script, hookFolder, environment } = channels;
  const { event, summary, text, textPath, variables, files } = notice;
  await Promise.all(Object.entries({ ...files, [textPath]: text }).map(([path, content]) => saveFile(path, content)));

  await print?.(`${text}\n`);
  if (mail.to.length > 0) {
    const message = { args: sendmailArguments(mail), input: composeMail(mail, notice, context.clock()) };
    await mustRun({ ...context, ...message, path: sendmail, env: environment, timeLimit: SENDMAIL_TIMEOUT });
  }
  const env = { ...environment };
  for (const [name, value] of Object.entries({
    ...variables,
    EVENT: event,
    SUMMARY: summary,
    TEXT_FILENAME: textPath,
  })) {
    const safe = name.endsWith('_FILENAME') ? value : printable(value);
    env[name] = safe.length > MAX_VARIABLE_LENGTH ? `${safe.slice(0, MAX_VARIABLE_LENGTH)}...` : safe;
  }
  if (script) await mustRun({ ...context, path: script, env });
  for (const path of await listHooks(hookFolder)) await mustRun({ ...context, path, env });
}

async function mustRun(run: ProgramRun): Promise<void> {
  const failure = await runProgram(run);
  if (failure) throw new CertwrightError('notification_failed', describeFailure(run.path, failure));
}

/** The executable files whose names do not begin with a dot, in the order of their bytes. */
async function listHooks(folder: string): Promise<string[]> {
  const unlessMissing = (cause: NodeJS.ErrnoException): undefined => {
    if (cause.code === 'ENOENT') return undefined;
    throw new CertwrightError('notification_failed', `cannot read the hooks: ${messageOf(cause)}`, { cause });
  };
  const names = (await readdir(folder).catch(unlessMissing)) ?? [];
  const hooks: string[] = [];
  for (const name of names.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))) {
    const status = name.startsWith('.') ? undefined : await stat(join(folder, name)).catch(unlessMissing);
    if (status?.isFile() && status.mode & 0o111) hooks.push(join(folder, name));
  }
  return hooks;
}
