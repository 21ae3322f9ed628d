// Runs the built command, as a user would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

export const MAIN = join(import.meta.dirname, '../../dist/bin/certwright.js');

export interface RunOptions {
  env?: Record<string, string>;
  input?: string | Buffer;
  cwd?: string;
}

export function startCommand(args: string[], { env, input, cwd }: RunOptions = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^CERTWRIGHT_|_proxy$/i.test(name));
  const child = spawn(process.execPath, [MAIN, ...args], { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  const done = once(child, 'close').then(([code]) => ({ code: code as number | null, ...output }));
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return done;
  };
  onTestFinished(async () => void (await stop('SIGKILL')));
  return {
    child,
    output,
    done,
    stop,
    /** Waits for a message, and gives the pattern's first group. */
    async said(pattern: RegExp) {
      await expect.poll(() => output.stderr, { timeout: 40_000, interval: 25 }).toMatch(pattern);
      return pattern.exec(output.stderr)![1] ?? '';
    },
  };
}

export const runCommand = (args: string[], options?: RunOptions) => startCommand(args, options).done;

/** The output of a command that must succeed. */
export async function succeed(...args: string[]) {
  const result = await runCommand(args);
  expect(result, result.stderr).toMatchObject({ code: 0 });
  return result;
}

export const jsonLines = (text: string) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
