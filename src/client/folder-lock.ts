// Lets one run at a time change a folder. Node has no flock, so each run announces itself with a file of its own, and
// goes ahead only if it then sees no other. No name is used twice, so clearing a dead run's file cannot harm a live one.
import { randomBytes, randomInt } from 'node:crypto';
import { mkdir, readdir, readlink, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { hasSystemCode } from '../core/durable-file.js';
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { MINUTE, pause, SECOND } from '../core/time.js';
import { sha256Hex } from '../pki/hash.js';
import { unwritable } from './file-swap.js';

const CLAIM = /^\.certwright-lock\.([\da-f]{12})\.(\d+)\.[\da-f]+$/;
const HEARTBEAT = 5 * SECOND;
/** A claim that is not touched for this long is dead, whichever machine or process now has its number. */
const SILENCE = MINUTE;
const QUIET_WAIT = 2 * SECOND;

export interface LockOptions {
  reporter: Reporter;
  signal: AbortSignal;
  patience?: number;
}

export async function withFolderLock<T>(folder: string, options: LockOptions, work: () => Promise<T>): Promise<T> {
  const claim = await acquire(folder, options).catch((cause) => {
    throw cause instanceof CertwrightError || options.signal.aborted ? cause : unwritable(`in ${folder}`, cause);
  });
  const heartbeat = setInterval(() => utimes(claim, new Date(), new Date()).catch(() => {}), HEARTBEAT);
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    await rm(claim, { force: true });
  }
}

async function acquire(folder: string, { reporter, signal, patience = 10 * MINUTE }: LockOptions): Promise<string> {
  await mkdir(folder, { recursive: true }).catch((error) => {
    throw hasSystemCode(error, 'EEXIST') ? new Error('it is not a folder') : error;
  });
  // Containers can share a host name and a folder without seeing each other's processes.
  const machine = sha256Hex(hostname() + (await readlink('/proc/self/ns/pid').catch(() => ''))).slice(0, 12);
  const began = Date.now();
  for (let hasSaid = false; ; await pause(randomInt(20, 200), signal)) {
    signal.throwIfAborted();
    const own = `.certwright-lock.${machine}.${process.pid}.${randomBytes(8).toString('hex')}`;
    await writeFile(join(folder, own), '', { flag: 'wx' });
    const rival = await findRival(folder, own, machine);
    if (rival === undefined) return join(folder, own);
    await rm(join(folder, own), { force: true });

    const waited = Date.now() - began;
    const news = `another run (process ${rival}) is changing the files in ${folder}`;
    if (waited >= patience) throw new CertwrightError('files_busy', `${news}; try again when it has ended`);
    if (waited >= QUIET_WAIT && !hasSaid) reporter.info(`Waiting, since ${news}.`);
    hasSaid = waited >= QUIET_WAIT;
  }
}

async function findRival(folder: string, own: string, ownMachine: string): Promise<number | undefined> {
  for (const name of await readdir(folder)) {
    const [, machine, pid] = CLAIM.exec(name) ?? [];
    if (!machine || name === own) continue;
    const claim = await stat(join(folder, name)).catch(() => undefined);
    const isFresh = claim !== undefined && Math.abs(Date.now() - claim.mtimeMs) < SILENCE;
    if (isFresh && (machine !== ownMachine || isRunning(Number(pid)))) return Number(pid);
    await rm(join(folder, name), { force: true }).catch(() => {});
  }
  return undefined;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return hasSystemCode(error, 'EPERM');
  }
}
