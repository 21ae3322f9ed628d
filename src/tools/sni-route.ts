// What a client asks for, and what each mode must do with that.
import { isIP, type Socket } from 'node:net';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { MAX_DOMAIN_LENGTH } from '../pki/domain.js';
import { Extension } from '../pki/tls-hello/registry.js';
import type { ClientHello } from '../pki/tls-hello/types.js';
import type { TcpEnd, TcpPath } from './proxy-protocol.js';

export interface Route {
  /** A result of `hostName`. */
  name: string;
  protocols: readonly string[];
  path: TcpPath | undefined;
  /** Whether the proxy itself listens there. */
  isProxy(target: TcpEnd): boolean;
}

/** Connects to the backend. Aborting `signal` destroys the socket, even after it has been returned. */
export type Dial = (route: Route, signal: AbortSignal) => Promise<Socket>;

/** In lower case with no final dot, and safe both to look up and to use as the name of a file. */
export function hostName(text: string): string {
  const bare = text.replace(/\.$/, '');
  const isName = bare.length <= MAX_DOMAIN_LENGTH && bare.split('.').every((label) => /^[\w-]{1,63}$/.test(label));
  if (isName || (isIP(bare) && !bare.includes('%'))) return bare.toLowerCase();
  throw new CertwrightError('bad_domain', `${quote(text)} is not a host name`);
}

/** A hello that the backend could read as asking for another name is refused. */
export function requestedName({ extensions }: ClientHello, defaultName: string | undefined): string {
  const [first, second] = extensions.filter(({ type }) => type === Extension.serverName);
  if (second || first?.data.valid === false) {
    throw new CertwrightError('malformed_hello', 'its server_name extension is damaged or repeated');
  }
  const name = first?.data.host_name || defaultName;
  if (name) return hostName(name);
  throw new CertwrightError('bad_domain', 'it names no server, and there is no --default-hostname');
}
