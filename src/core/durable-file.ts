import { randomUUID } from 'node:crypto';
import { link, open, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';

export const OWNER_ONLY = 0o600;

export const hasSystemCode = (error: unknown, code: string): boolean => (error as NodeJS.ErrnoException).code === code;

export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (error) {
    if (hasSystemCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

/** The file appears whole or not at all. If it is there already, this fails with EEXIST. */
export async function createDurably(path: string, content: string): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    await writeFile(draft, content, { mode: OWNER_ONLY, flush: true });
    await link(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  // Windows cannot flush a folder.
  if (process.platform === 'win32') return;
  const folder = await open(dirname(path));
  await folder.sync().finally(() => folder.close());
}
