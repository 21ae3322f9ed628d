// Replaces files by rename, so that a reader sees the old content or the new, under the permissions the old file had.
import { execFile } from 'node:child_process';
import type { Stats } from 'node:fs';
import { type FileHandle, lstat, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { hasSystemCode, OWNER_ONLY, syncFolder } from '../core/durable-file.js';
import { CertwrightError } from '../core/errors.js';
import { fileFault } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';

export interface NewFile {
  path: string;
  content: Buffer;
  holdsKey: boolean;
  /** The file whose permissions it takes if it has no predecessor. */
  like?: string | undefined;
}

export const unwritable = (path: string, cause: unknown): CertwrightError =>
  new CertwrightError('unwritable_file', `cannot write ${path}: ${fileFault(cause)}`, { cause });

/** Undefined only if nothing has this name. A link that leads nowhere may lead to a disk that is not mounted. */
export async function readExisting(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (cause) {
    const isMissing = hasSystemCode(cause, 'ENOENT');
    if (isMissing && !(await exists(path))) return undefined;
    const reason = isMissing ? 'it is a link that leads nowhere' : fileFault(cause);
    throw new CertwrightError('unreadable_file', `cannot read ${path}: ${reason}`, { cause });
  }
}

export const exists = (path: string): Promise<boolean> =>
  lstat(path).then(
    () => true,
    () => false,
  );

/** The name is fixed, so the next run clears away a draft that a crash left. The caller holds the folder's lock. */
const draftOf = (path: string): string => join(dirname(path), `.${basename(path)}.draft`);

/**
 * Nothing is replaced until every new file is on disk and `beforeSwap` has succeeded. The renames are then made in the
 * order given.
 */
export async function swapFiles(
  files: readonly NewFile[],
  beforeSwap: () => Promise<void>,
  reporter: Reporter,
): Promise<void> {
  const each = async (step: (file: NewFile) => Promise<void>): Promise<void> => {
    for (const file of files) {
      await step(file).catch((cause) => {
        throw unwritable(file.path, cause);
      });
    }
  };
  try {
    await each((file) => writeDraft(file, reporter));
    await beforeSwap();
    await each(({ path }) => rename(draftOf(path), path));
    await each(({ path }) => syncFolder(dirname(path)));
  } finally {
    await Promise.allSettled(files.map(({ path }) => rm(draftOf(path), { force: true })));
  }
}

async function writeDraft({ path, content, holdsKey, like }: NewFile, reporter: Reporter): Promise<void> {
  const present = await lstat(path).catch(() => undefined);
  if (present?.isSymbolicLink()) reporter.warn(`${path} was a link and is now a file; its target is unchanged`);
  const model = present ? path : like;
  const draft = draftOf(path);
  await rm(draft, { force: true });
  const file = await open(draft, 'wx', holdsKey || model ? OWNER_ONLY : 0o666);
  try {
    if (model) {
      const wanted = await stat(model);
      const isOwnedAlike = await copyOwner(file, wanted);
      if (!isOwnedAlike) reporter.warn(`${path} cannot keep the owner and group of ${model}; check who can read it`);
      // What one group was allowed to read must not pass to another.
      const isOtherGroup = holdsKey && (await file.stat()).gid !== wanted.gid;
      await file.chmod(wanted.mode & (isOtherGroup ? 0o707 : 0o777));
      if (!isOtherGroup) await copyAcl(model, draft);
    }
    await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function copyOwner(file: FileHandle, { uid, gid }: Stats): Promise<boolean> {
  // Only root can give a file away, but any member of a group can give it to that group.
  await file
    .chown(uid, gid)
    .catch(() => file.chown(-1, gid))
    .catch(() => {});
  const now = await file.stat();
  return now.uid === uid && now.gid === gid;
}

/** Node cannot read an access control list. Where one has been set, the programs for it are installed. */
async function copyAcl(model: string, draft: string): Promise<void> {
  if (process.platform !== 'linux') return;
  const run = promisify(execFile);
  const list = await run('getfacl', ['--omit-header', '--numeric', resolve(model)]).catch(() => undefined);
  if (!list?.stdout.includes('mask::')) return;
  const setting = run('setfacl', ['--set-file=-', resolve(draft)]);
  setting.child.stdin?.on('error', () => {}).end(list.stdout);
  await setting;
}
