// The unix mode: each backend is a socket that is named after its host.
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import { systemCode } from '../net/system-code.js';
import { fitsSocketPath } from './hello-address.js';
import type { Dial } from './sni-route.js';

export async function unixDialer(directory: string): Promise<Dial> {
  const folder = resolve(directory);
  if (!(await stat(folder).catch(() => undefined))?.isDirectory()) {
    throw new CertwrightError('bad_setting', `--unix-directory: there is no folder ${directory}`);
  }
  return async ({ name }, signal) => {
    const paths = [name, name.replace(/^[^.]+/, '_')].map((file) => join(folder, file));
    for (const path of paths) {
      if (!fitsSocketPath(path)) {
        // A host that has a socket of its own must never be sent to the wildcard.
        if (!(await stat(path).catch(() => undefined))) continue;
        throw new CertwrightError('connection_failed', `cannot connect to ${path}: the path is too long for a socket`);
      }
      const socket = connect({ path, signal }).on('error', () => {});
      try {
        await once(socket, 'connect');
        return socket;
      } catch (cause) {
        if (systemCode(cause) !== 'ENOENT') throw new CertwrightError('connection_failed', messageOf(cause), { cause });
      }
    }
    throw new CertwrightError('name_not_resolved', `${folder} has no socket for ${name}`);
  };
}
