// Times child processes, and finds their peak memory.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const COMMAND = join(import.meta.dirname, '../dist/bin/certwright.js');

const REPORT_MEMORY = join(import.meta.dirname, 'report-memory.mjs');

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** Runs Node with these arguments to its successful end. */
export async function timeNode(args) {
  const began = performance.now();
  const child = spawn(process.execPath, ['--import', REPORT_MEMORY, ...args], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const texts = child.stdio.slice(1).map(async (stream) => Buffer.concat(await stream.toArray()).toString());
  const [[code], stdout, stderr, kilobytes] = await Promise.all([once(child, 'close'), ...texts]);
  if (code !== 0) throw new Error(`${args.slice(0, 2).join(' ')} exited ${code}: ${stderr.slice(-500)}`);
  return { seconds: (performance.now() - began) / 1000, megabytes: (Number(kilobytes) * 1024) / 1e6, stdout };
}

export async function inScratchFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'certwright-bench-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
