// Runs one of the operator's programs: a hook, sendmail, a script channel or a DNS script.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type FileHandle, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from './errors.js';
import { fileFault } from './files.js';
import { formatDuration } from './units.js';

export interface ProgramRun {
  path: string;
  args?: readonly string[];
  env: NodeJS.ProcessEnv;
  cwd?: string;
  input?: string;
  /** With one, the program gets a process group of its own, so that ending it also ends whatever it has started. */
  timeLimit?: number;
  /** Where files that nobody else sees can be made. The default is the system's folder. */
  scratch?: string;
  /** Ends the program. */
  signal: AbortSignal;
}

export interface ProgramFailure {
  kind: 'unstarted' | 'late' | 'ended';
  /** Such as "exited with code 3". */
  outcome: string;
  exitCode?: number;
  /** The end of its standard error, or why it was not started. */
  complaint: string;
}

const MAX_COMPLAINT = 2000;
const HARMLESS = ['PATH', 'HOME', 'LANG', 'TZ', 'TMPDIR'];

/** Those that a program may inherit from a server, whose other variables hold secrets. */
export const harmlessVariables = (environment: Readonly<NodeJS.ProcessEnv>): NodeJS.ProcessEnv =>
  Object.fromEntries(HARMLESS.map((name) => [name, environment[name]]));

export const describeFailure = (subject: string, { outcome, complaint }: ProgramFailure): string =>
  `${subject} ${outcome}${complaint && `: ${complaint}`}`;

/**
 * Resolves to nothing if the program exits with 0, and rejects only if the signal stops it. Its input and errors are
 * files, not Node's pipes. Those are sockets, on which a script's `> /dev/stderr` fails, and a child that it leaves
 * running would hold them open.
 */
export async function runProgram(run: ProgramRun): Promise<ProgramFailure | undefined> {
  const { path, args = [], env, cwd, timeLimit, scratch = tmpdir(), signal } = run;
  const files: FileHandle[] = [];
  try {
    for (const content of [run.input ?? '', '']) files.push(await namelessFile(scratch, content));
    const [input, errors] = files as [FileHandle, FileHandle];
    signal.throwIfAborted();
    const stdio = [input.fd, 'ignore' as const, errors.fd];
    const ending = await endingOf(spawn(path, args, { env, cwd, stdio, detached: timeLimit !== undefined }), run);
    if (ending.exitCode === 0) return undefined;
    signal.throwIfAborted();
    return { ...ending, complaint: await lastLines(errors) };
  } catch (error) {
    signal.throwIfAborted();
    return { kind: 'unstarted', outcome: 'cannot be run', complaint: messageOf(error) };
  } finally {
    await Promise.all(files.map((file) => file.close()));
  }
}

async function endingOf(
  child: ChildProcess,
  { timeLimit, signal }: ProgramRun,
): Promise<Omit<ProgramFailure, 'complaint'>> {
  const kill = (): void => {
    try {
      if (child.pid !== undefined) process.kill(timeLimit === undefined ? child.pid : -child.pid, 'SIGKILL');
    } catch {
      child.kill('SIGKILL');
    }
  };
  let lateness: string | undefined;
  const expire = (limit: number): void => {
    lateness = `did not finish in ${formatDuration(limit)}`;
    kill();
  };
  const timer = timeLimit === undefined ? undefined : setTimeout(expire, timeLimit, timeLimit);
  signal.addEventListener('abort', kill);
  const [exitCode, killer] = await once(child, 'exit').finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', kill);
  });
  if (exitCode !== null) return { kind: 'ended', outcome: `exited with code ${exitCode}`, exitCode };
  return lateness ? { kind: 'late', outcome: lateness } : { kind: 'ended', outcome: `was ended by ${killer}` };
}

/** What is cut short is dropped, since the rest of a secret could not be recognised. */
async function lastLines(file: FileHandle): Promise<string> {
  const from = Math.max(0, (await file.stat()).size - MAX_COMPLAINT);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(MAX_COMPLAINT), 0, MAX_COMPLAINT, from);
  const text = buffer.toString('utf8', 0, bytesRead).trimEnd();
  return (from > 0 ? text.replace(/^[^\n]*\n|^\S*/, '') : text).trim();
}

async function namelessFile(folder: string, content: string): Promise<FileHandle> {
  const path = join(folder, `${randomUUID()}.tmp`);
  try {
    await writeFile(path, content, { mode: 0o600, flag: 'wx' });
    return await open(path, 'r+');
  } catch (cause) {
    throw new Error(`cannot write in ${folder}: ${fileFault(cause)}`, { cause });
  } finally {
    await rm(path, { force: true }).catch(() => {});
  }
}
