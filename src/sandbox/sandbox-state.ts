import { join } from 'node:path';
import { hasSystemCode } from '../core/durable-file.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { type Clock, pause, SECOND } from '../core/time.js';
import { textAnswer } from './answer.js';
import { type CaDesk, deskOf } from './ca-desk.js';
import { remoteDesk } from './control.js';
import { Ledger } from './ledger.js';
import type { LoopbackServer } from './loopback-server.js';
import { loadKeys } from './sandbox-keys.js';
import { listenForFolder, savedPort } from './sandbox-port.js';

/** A sandbox's folder, locked and read. Its server answers 503 until its `intercept` is replaced. */
export interface SandboxState {
  server: LoopbackServer;
  ledger: Ledger;
  close(): Promise<void>;
}

const BUSY_WAIT = 100;
const PATIENCE = 20 * SECOND;

export function unavailable(directory: string, cause: unknown): CertwrightError {
  if (cause instanceof CertwrightError) return cause;
  const message = `cannot use the sandbox in ${directory}: ${messageOf(cause)}`;
  return new CertwrightError('sandbox_unavailable', message, { cause });
}

export async function openState(directory: string, clock: Clock): Promise<SandboxState> {
  const server = await listenForFolder(directory, () => textAnswer(503, 'the sandbox is starting\n'));
  try {
    const journalPath = join(directory, 'journal');
    const keys = await loadKeys(join(directory, 'keys.json'), journalPath, server.url);
    const ledger = await Ledger.open(journalPath, keys, clock);
    // The port is the folder's lock, so it goes last.
    return { server, ledger, close: () => ledger.close().finally(() => server.close()) };
  } catch (error) {
    await server.close();
    throw error;
  }
}

/** Gives `work` the desk of the sandbox that is running on a folder, or else opens the folder for it. */
export async function withDesk<T>(directory: string, clock: Clock, work: (desk: CaDesk) => Promise<T>): Promise<T> {
  try {
    const port = await savedPort(directory);
    if (port === undefined) {
      const hint = 'run `certwright serve --sandbox` first, or point --data at it';
      throw new CertwrightError('sandbox_unavailable', `there is no sandbox in ${directory}; ${hint}`);
    }
    // The port may be held by a sandbox that is starting or stopping, or by another command like this one.
    for (const deadline = clock() + PATIENCE; clock() < deadline; await pause(BUSY_WAIT)) {
      const state = await openState(directory, clock).catch((error) => {
        if (!hasSystemCode(error.cause ?? {}, 'EADDRINUSE')) throw error;
      });
      if (state) return await work(deskOf(state.ledger)).finally(state.close);
      const remote = await remoteDesk(directory);
      if (remote) return await work(remote);
    }
    throw new Error(`its port ${port} is held by something that does not answer as this sandbox`);
  } catch (error) {
    throw unavailable(directory, error);
  }
}
