// Where to listen, in the syntax of snid and tlshacks.
import { isIPv6, type ListenOptions } from 'node:net';
import { resolve } from 'node:path';
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';

export interface ListenAddress {
  /** As it was written. */
  text: string;
  options: ListenOptions | { fd: number };
  /** Each connection begins with a PROXY v2 header. */
  proxied: boolean;
}

/** Node cuts a longer path short without a word, and would then reach another socket. */
export const fitsSocketPath = (path: string): boolean =>
  Buffer.byteLength(path) <= (process.platform === 'linux' ? 107 : 103);

const FIRST_PASSED_DESCRIPTOR = 3;

/** `descriptorNames` is systemd's LISTEN_FDNAMES. */
export function parseListenAddress(text: string, descriptorNames = ''): ListenAddress {
  const refuse = (reason: string): never => {
    throw new CertwrightError('bad_usage', `cannot listen on ${quote(text)}: ${reason}`);
  };
  const [, proxy, kind = 'tcp', rest = ''] = /^(proxy:)?(?:(tcp|unix|fd|fdname):)?(.*)$/s.exec(text) ?? [];
  const address = (options: ListenAddress['options']): ListenAddress => ({ text, options, proxied: Boolean(proxy) });
  if (kind === 'unix' && rest) {
    const path = resolve(rest);
    if (!fitsSocketPath(path)) refuse('the path is too long for a socket');
    // The permissions of its folder decide who may connect.
    return address({ path, readableAll: true, writableAll: true });
  }
  if (kind === 'fd' && /^\d{1,9}$/.test(rest)) return address({ fd: Number(rest) });
  if (kind === 'fdname' && rest) {
    const index = descriptorNames.split(':').indexOf(rest);
    return index < 0 ? refuse('LISTEN_FDNAMES has no such name') : address({ fd: FIRST_PASSED_DESCRIPTOR + index });
  }
  const [, bracketed, plain, port] = /^(?:(?:\[(.+)\]|([\w.-]*)):)?(\d{1,5})$/.exec(rest) ?? [];
  if (kind !== 'tcp' || !port || Number(port) > 0xffff || (bracketed && !isIPv6(bracketed))) {
    refuse('expected tcp:PORT, tcp:HOST:PORT, unix:PATH, fd:NUMBER or fdname:NAME');
  }
  return address({ host: bracketed ?? (plain || undefined), port: Number(port), ipv6Only: bracketed !== undefined });
}
