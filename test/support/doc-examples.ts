// Runs the manual's examples against the built package.
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { scratchFolder } from './scratch.js';

export const PACKAGE = join(import.meta.dirname, '../..');

/** Runs a module as part of the package, so that `certwright/...` resolves through its exports. Gives its output. */
export async function runInPackage(code: string, flags: string[] = []) {
  const command = [...flags, '--input-type=module', '--eval', code];
  const env = { ...process.env, FORCE_COLOR: '0' };
  return (await promisify(execFile)(process.execPath, command, { cwd: PACKAGE, env })).stdout;
}

/**
 * Runs each `js` block of a page such as `docs/library.md`, in order, in a folder that holds `files`.
 * A `text` block straight after one must be exactly what it prints. Gives what each printed.
 */
export async function runDocExamples(page: string, files: Record<string, string | Uint8Array> = {}) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const markdown = readFileSync(join(PACKAGE, page), 'utf8');
  const printed: string[] = [];
  for (const [, code, promised] of markdown.matchAll(/^```js\n(.*?)^```\n(?:\n```text\n(.*?)^```)?/gms)) {
    // Imports are resolved before the first statement moves to the folder.
    const output = await runInPackage(`process.chdir(${JSON.stringify(folder)});${code}`);
    if (promised !== undefined) expect(output, `example ${printed.length + 1} of ${page}`).toBe(promised);
    printed.push(output);
  }
  expect(printed, `the examples of ${page}`).not.toEqual([]);
  return printed;
}
