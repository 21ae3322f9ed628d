// Runs a hook or sendmail.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import { unusable } from './state-directory.js';

const MAX_COMPLAINT = 2000;

export interface ProgramRun {
  path: string;
  args?: readonly string[];
  env: NodeJS.ProcessEnv;
  input?: string;
  timeout?: number;
  /** Where files that nobody else sees can be made. */
  scratch: string;
  signal: AbortSignal;
}

/**
 * Rejects unless the program exits with 0. Its input and errors are files, not Node's pipes. Those are sockets, on
 * which a script's `> /dev/stderr` fails, and a child that it leaves running would hold them open.
 */
export async function runProgram(run: ProgramRun): Promise<void> {
  const files: FileHandle[] = [];
  try {
    for (const content of [run.input ?? '', '']) files.push(await namelessFile(run.scratch, content));
    const [input, errors] = files as [FileHandle, FileHandle];
    const failure = await failureOf(run, input, errors).catch((error) => `cannot be run: ${messageOf(error)}`);
    if (failure === undefined) return;
    run.signal.throwIfAborted();
    const { buffer, bytesRead } = await errors.read(Buffer.alloc(MAX_COMPLAINT), 0, MAX_COMPLAINT, 0);
    const complaint = buffer.toString('utf8', 0, bytesRead).trim();
    throw new CertwrightError('notification_failed', `${run.path} ${failure}${complaint && `: ${complaint}`}`);
  } finally {
    await Promise.all(files.map((file) => file.close()));
  }
}

function failureOf(run: ProgramRun, input: FileHandle, errors: FileHandle): Promise<string | undefined> {
  const { path, args = [], env, timeout, signal } = run;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const child = spawn(path, args, {
      env,
      stdio: [input.fd, 'ignore', errors.fd],
      timeout,
      signal,
      killSignal: 'SIGKILL',
    });
    child.on('error', reject).on('exit', (code, killer) => {
      if (code !== null) resolve(code === 0 ? undefined : `exited with code ${code}`);
      else resolve(child.killed ? 'timed out' : `was ended by ${killer}`);
    });
  });
}

async function namelessFile(folder: string, content: string): Promise<FileHandle> {
  const path = join(folder, `${randomUUID()}.tmp`);
  try {
    await writeFile(path, content, { mode: 0o600 });
    return await open(path, 'r+').finally(() => rm(path));
  } catch (cause) {
    throw unusable(`cannot write in ${folder}`, cause);
  }
}
