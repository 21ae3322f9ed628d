// Tells the programs that use the files to read them again. A mark on disk outlives a failure or a crash.
import { spawn } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { CertwrightError, messageOf } from '../core/errors.js';
import { MINUTE } from '../core/time.js';
import { exists } from './file-swap.js';
import { type Layout, pathsOf } from './layout.js';
import { isMatchedPair } from './local-state.js';

export interface ReloadCommand {
  /** For the shell. It is the user's own text, and nothing is ever put into it. */
  command: string;
  environment: NodeJS.ProcessEnv;
  timeout?: number;
}

/** Runs the command once if any of these names is owed a reload, and gives those names. The caller holds the lock. */
export async function reloadIfOwed(layout: Layout, names: readonly string[], reload: ReloadCommand): Promise<string[]> {
  const owed: string[] = [];
  for (const name of names) {
    const paths = pathsOf(layout, name);
    // Between the renames of a rekey, a reload would pair the new certificate with the old key.
    if ((await exists(paths.reloadMark)) && (await isMatchedPair(paths))) owed.push(name);
  }
  if (owed.length === 0) return owed;
  const failure = await failureOf(reload, owed).catch((error) => `cannot be run: ${messageOf(error)}`);
  if (failure !== undefined) {
    const message = `the files are in place, but the reload command ${failure}; the next download runs it again`;
    throw new CertwrightError('reload_failed', message);
  }
  for (const name of owed) await rm(pathsOf(layout, name).reloadMark, { force: true });
  return owed;
}

function failureOf(reload: ReloadCommand, names: string[]): Promise<string | undefined> {
  const { command, environment, timeout = 5 * MINUTE } = reload;
  const inherited = Object.entries(environment).filter(([name]) => !/^CERTWRIGHT_.*(KEY|PASSWORD)$/.test(name));
  const env = { ...Object.fromEntries(inherited), CERTWRIGHT_CHANGED: names.join(' ') };
  return new Promise((resolve, reject) => {
    // Its output goes to standard error, since standard output may be JSON.
    const child = spawn(command, { shell: true, env, stdio: ['ignore', 2, 2], timeout, killSignal: 'SIGKILL' });
    child.on('error', reject).on('exit', (code, killer) => {
      if (code !== null) resolve(code === 0 ? undefined : `exited with code ${code}`);
      else resolve(child.killed ? 'timed out' : `was ended by ${killer}`);
    });
  });
}
