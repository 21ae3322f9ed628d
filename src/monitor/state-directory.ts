// Cert Spotter's state directory. We add saved files and markers to it, and never touch its positions.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import { formatTime } from '../core/time.js';

export function unusable(what: string, cause: unknown): CertwrightError {
  return new CertwrightError('bad_state_directory', `${what}: ${messageOf(cause)}`, { cause });
}

/** Undefined if there is no such file. */
export function readStateFile(path: string): Promise<string | undefined> {
  return readFile(path, 'utf8').catch((cause: NodeJS.ErrnoException) =>
    cause.code === 'ENOENT' ? undefined : Promise.reject(unusable(`cannot read ${path}`, cause)),
  );
}

/** The file appears whole or not at all. */
export async function saveFile(path: string, content: string): Promise<void> {
  const draft = `${path}.tmp.${randomUUID()}`;
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(draft, content, { flush: content !== '' });
    await rename(draft, path);
  } catch (cause) {
    await rm(draft, { force: true }).catch(() => {});
    throw unusable(`cannot write ${path}`, cause);
  }
}

export class StateDirectory {
  readonly path: string;

  private constructor(path: string) {
    this.path = path;
  }

  /** Creates it if need be. */
  static async open(path: string): Promise<StateDirectory> {
    const versionPath = join(path, 'version');
    const version =
      (await readStateFile(versionPath))?.trim() ?? (existsSync(join(path, 'evidence')) ? '0' : undefined);
    if (version === undefined) await saveFile(versionPath, '2\n');
    else if (version !== '1' && version !== '2') {
      throw unusable(
        `cannot use ${path}`,
        'its layout is not that of Cert Spotter 0.3 to 0.24; use another -state_dir',
      );
    }
    for (const name of ['certs', 'logs', 'healthchecks']) {
      await mkdir(join(path, name), { recursive: true }).catch((cause) =>
        Promise.reject(unusable(`cannot use ${path}`, cause)),
      );
    }
    return new StateDirectory(path);
  }

  /** Holds our own database, and nothing of Cert Spotter's. */
  get ownFolder(): string {
    return join(this.path, 'certwright-monitor');
  }

  logFolder(logId: string): string {
    return join(this.path, 'logs', Buffer.from(logId, 'base64').toString('base64url'));
  }

  /** A stem is a path that lacks its ending. */
  certificateStem(hash: string): string {
    return join(this.path, 'certs', hash.slice(0, 2), hash);
  }

  malformedStem(logId: string, index: number): string {
    return join(this.logFolder(logId), 'malformed_entries', String(index));
  }

  healthCheckPath(logId: string | undefined, now: number): string {
    return join(logId ? this.logFolder(logId) : this.path, 'healthchecks', `${formatTime(now)}.txt`);
  }

  /** Asks the disk each time, since `certspotter-authorize` may have added a marker. */
  isNotified(tbsHash: string, certificateHash: string | undefined): boolean {
    if (existsSync(this.marker(tbsHash))) return true;
    if (certificateHash === undefined) return false;
    const stem = this.certificateStem(certificateHash);
    return [this.marker(certificateHash), `${stem}.cert.pem`, `${stem}.precert.pem`].some(existsSync);
  }

  /** Cert Spotter looks for the first hash since 0.24, and only for the second before that. */
  async markNotified(tbsHash: string, certificateHash: string | undefined): Promise<void> {
    await saveFile(this.marker(tbsHash), '');
    if (certificateHash !== undefined) await saveFile(this.marker(certificateHash), '');
  }

  private marker(hash: string): string {
    return join(this.path, 'certs', hash.slice(0, 2), `.${hash}.notified`);
  }
}
