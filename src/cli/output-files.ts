// Writes what a command makes. Nothing is replaced unasked, and a secret is never readable by others, even briefly.
import { randomUUID } from 'node:crypto';
import { lstat, open, rename, rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { hasSystemCode, OWNER_ONLY } from '../core/durable-file.js';
import { CertwrightError } from '../core/errors.js';
import { fileFault } from '../core/files.js';

export interface OutputFile {
  /** `-` is standard output. */
  path: string;
  content: string | Buffer;
  /** Whether it gets mode 0600. */
  secret: boolean;
}

/** Call it before asking for a password, so that nobody types one in vain. */
export async function checkOutputs(paths: readonly string[], replace: boolean): Promise<void> {
  const seen = new Set<string>();
  for (const path of paths.filter((path) => path !== '-')) {
    if (seen.has(resolve(path))) throw new CertwrightError('bad_usage', `${path} is named for two outputs`);
    seen.add(resolve(path));
    const present = await lstat(path).catch(() => undefined);
    if (present && !present.isFile()) {
      const kind = present.isDirectory() ? 'a folder' : present.isSymbolicLink() ? 'a link' : 'not a regular file';
      throw new CertwrightError('unwritable_file', `cannot write ${path}: it is ${kind}`);
    }
    if (present && !replace) throw inTheWay(path);
  }
}

/** If one file cannot be written, none is left behind. Old files are replaced only once all the new are on disk. */
export async function writeOutputs(outputs: readonly OutputFile[], replace: boolean): Promise<void> {
  await checkOutputs(
    outputs.map(({ path }) => path),
    replace,
  );
  const made: { path: string; draft: string }[] = [];
  let current = '';
  try {
    for (const { path, content, secret } of outputs.filter(({ path }) => path !== '-')) {
      current = path;
      const draft = replace ? `${path}.${randomUUID()}.tmp` : path;
      const file = await open(draft, 'wx', secret ? OWNER_ONLY : 0o644);
      made.push({ path, draft });
      await file
        .writeFile(content)
        .then(() => file.sync())
        .finally(() => file.close());
    }
    for (const { path, draft } of replace ? made : []) {
      current = path;
      await rename(draft, path);
    }
  } catch (cause) {
    await Promise.all(made.map(({ draft }) => rm(draft, { force: true })));
    if (hasSystemCode(cause, 'EEXIST')) throw inTheWay(current);
    const lacksFolder = hasSystemCode(cause, 'ENOENT') || hasSystemCode(cause, 'ENOTDIR');
    const reason = lacksFolder ? 'its folder does not exist' : fileFault(cause);
    throw new CertwrightError('unwritable_file', `cannot write ${current}: ${reason}`, { cause });
  }
  for (const { path, content } of outputs) if (path === '-') process.stdout.write(content);
}

function inTheWay(path: string): CertwrightError {
  return new CertwrightError('file_exists', `${path} exists already; use --force to replace it`);
}
