// What the client's operations are given.
import type { CertApi } from './api.js';
import type { KeyType } from './choices.js';
import { withFolderLock } from './folder-lock.js';
import type { InstallOptions } from './install.js';
import type { Layout } from './layout.js';

export interface Session extends InstallOptions {
  api: CertApi;
  layout: Layout;
  /** For a new key. */
  keyType: KeyType | undefined;
  /** Ends requests and waits. Files that are being replaced are finished first. */
  signal: AbortSignal;
}

/** The lock is in the certificates' folder, since a run that only downloads may be unable to write beside the keys. */
export const withFiles = <T>(session: Session, work: () => Promise<T>): Promise<T> =>
  withFolderLock(session.layout.certDirectory, session, work);

/** A command as it can be pasted into a shell. */
export const commandFor = (verb: string, name: string): string =>
  `\`certwright cert ${verb} ${name.startsWith('*') ? `'${name}'` : name}\``;
