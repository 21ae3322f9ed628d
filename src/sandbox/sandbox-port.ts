// Certificates carry the sandbox's URL, so a folder keeps one port for ever. Holding that port is also the folder's lock.
import { randomInt } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { createDurably, hasSystemCode, readIfPresent } from '../core/durable-file.js';
import { CertwrightError } from '../core/errors.js';
import { damaged } from './damaged.js';
import { type Interceptor, LoopbackServer } from './loopback-server.js';

// Below the ports that Linux, macOS and Windows give to outgoing connections.
const FIRST_PORT = 20_000;
const PORT_COUNT = 10_000;
const MAX_ATTEMPTS = 50;

const portPath = (directory: string): string => join(directory, 'port');

export async function listenForFolder(directory: string, intercept: Interceptor): Promise<LoopbackServer> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const saved = await savedPort(directory);
    const port = saved ?? FIRST_PORT + randomInt(PORT_COUNT);
    let server: LoopbackServer;
    try {
      server = await LoopbackServer.start({ port, intercept });
    } catch (cause) {
      if (!hasSystemCode(cause, 'EADDRINUSE')) throw cause;
      if (saved === undefined) continue;
      const message = `port ${port} is in use: a sandbox on ${directory} is probably already running`;
      throw new CertwrightError('sandbox_unavailable', message, { cause });
    }
    if (saved !== undefined) return server;
    try {
      await mkdir(directory, { recursive: true, mode: 0o700 });
      await createDurably(portPath(directory), `${port}\n`);
      return server;
    } catch (error) {
      await server.close();
      // Unless another sandbox began in this folder at the same moment, whose port then counts.
      if (!hasSystemCode(error, 'EEXIST')) throw error;
    }
  }
  throw new CertwrightError('sandbox_unavailable', `found no free port for the sandbox in ${MAX_ATTEMPTS} attempts`);
}

/** Undefined if no sandbox has begun in the folder. */
export async function savedPort(directory: string): Promise<number | undefined> {
  const path = portPath(directory);
  const text = (await readIfPresent(path))?.toString().trim();
  if (text === undefined) return undefined;
  if (!/^[1-9]\d{0,4}$/.test(text) || Number(text) > 65_535) throw damaged(path, 'does not hold a port number');
  return Number(text);
}
