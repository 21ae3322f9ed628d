import { createReadStream } from 'node:fs';
import { CertwrightError, messageOf } from './errors.js';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
};

/** Why a file could not be read or written, in plain words. */
export const fileFault = (cause: unknown): string =>
  REASONS[(cause as NodeJS.ErrnoException).code ?? ''] ?? messageOf(cause);

/** Reads a file that the user named. `-` is standard input. */
export async function readUserFile(path: string, maxBytes = 64 * 2 ** 20): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
      chunks.push(chunk);
    }
  } catch (cause) {
    const reason = fileFault(cause);
    throw new CertwrightError('unreadable_file', `cannot read ${path === '-' ? 'standard input' : path}: ${reason}`, {
      cause,
    });
  }
  return Buffer.concat(chunks);
}
