import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CertwrightError, hasCode } from '../core/errors.js';
import type { Clock } from '../core/time.js';
import type { ListedLog } from '../pki/ct/log-list.js';
import { sha256Hex } from '../pki/hash.js';
import { announce, type Channels } from './announcer.js';
import { discoveryNotice, malformedNotice } from './entry-notices.js';
import type { Discovery, Finding, MalformedEntry } from './findings.js';
import type { Notice } from './notice.js';
import type { StateDirectory } from './state-directory.js';
import { readSavedPosition } from './take-over.js';

export interface DispatcherContext {
  directory: StateDirectory;
  channels: Channels;
  /** Without it, certificates are kept only while their hooks run, and nothing is marked as notified. */
  savesCertificates: boolean;
  clock: Clock;
  signal: AbortSignal;
}

/**
 * Delivers notices one at a time, so that an issuance which two logs bring at once is still announced once.
 * A marker is written only after every channel has succeeded. After one failure it refuses everything.
 */
export class Dispatcher {
  private readonly context: DispatcherContext;
  private last: Promise<void> = Promise.resolve();

  constructor(context: DispatcherContext) {
    this.context = context;
  }

  report(finding: Finding, log: ListedLog): Promise<void> {
    return this.inTurn(() =>
      finding.kind === 'discovery' ? this.discovered(finding, log) : this.malformed(finding, log),
    );
  }

  send(notice: Notice): Promise<void> {
    return this.inTurn(() => this.deliver(notice));
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    this.last = this.last.then(() => {
      this.context.signal.throwIfAborted();
      return work();
    });
    return this.last;
  }

  private async discovered(discovery: Discovery, log: ListedLog): Promise<void> {
    const { directory, savesCertificates } = this.context;
    // By serving some other precertificate, a log must neither silence an entry nor replace that other one's files.
    const provenHash = discovery.isGenuine ? sha256Hex(discovery.der) : undefined;
    if (directory.isNotified(discovery.tbsHash, provenHash)) return;
    if (savesCertificates) {
      const stem = directory.certificateStem(provenHash ?? discovery.tbsHash);
      await this.deliver(discoveryNotice(discovery, log.url, stem, false));
      return directory.markNotified(discovery.tbsHash, provenHash);
    }
    const notice = discoveryNotice(discovery, log.url, join(tmpdir(), `certspotter-${randomUUID()}`), true);
    const paths = [notice.textPath, ...Object.keys(notice.files)];
    try {
      await this.deliver(notice);
    } finally {
      await Promise.allSettled(paths.map((path) => rm(path)));
    }
  }

  private async malformed(entry: MalformedEntry, log: ListedLog): Promise<void> {
    const { directory } = this.context;
    const notice = malformedNotice(entry, log.url, directory.malformedStem(log.logId, entry.index));
    // These have no marker. Their files are written before they are announced, so those alone prove nothing.
    if (existsSync(notice.textPath) && entry.index < ((await readSavedPosition(directory, log))?.downloaded ?? 0))
      return;
    await this.deliver(notice);
  }

  private async deliver(notice: Notice): Promise<void> {
    const { directory, channels, clock, signal } = this.context;
    try {
      await announce(notice, channels, { scratch: directory.ownFolder, clock, signal });
    } catch (cause) {
      if (!hasCode(cause, 'notification_failed')) throw cause;
      const message = `cannot deliver "${notice.summary}": ${cause.message}`;
      throw new CertwrightError('notification_failed', message, { cause });
    }
  }
}
