// Checks what is asked of a new channel, and parts what may be shown of it from what must be hidden.
import { accessSync, constants, statSync } from 'node:fs';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import type { SecretUse } from '../accounts/secrets.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { AddressGuard } from '../net/address-guard.js';
import { endpointOf, parseHttpUrl } from '../net/endpoint.js';
import { isLocalhost } from '../net/name-resolver.js';
import type { NetworkOptions } from '../net/options.js';
import { systemCode } from '../net/system-code.js';
import { mailAddress } from './mail-settings.js';
import type { ChannelKind } from './tables.js';
import { newSigningSecret } from './webhook.js';

export interface ChannelRequest {
  kind: ChannelKind;
  target: string;
  types?: readonly string[];
}

/** Stored encrypted. */
export interface Hidden {
  url: string;
  signingSecret?: string;
}

export interface CheckedChannel {
  kind: ChannelKind;
  target: string;
  types: string[];
  hidden?: Hidden;
}

const MAX_TYPES = 32;
const MAX_URL_LENGTH = 2000;

export const secretUse = (account: number): SecretUse => ({ account, purpose: 'channel' });

/** The caller decides who may ask for a script. */
export function checkChannel({ kind, target, types = [] }: ChannelRequest, network: NetworkOptions): CheckedChannel {
  const checked = { kind, types: checkTypes(types) };
  if (kind === 'email') return { ...checked, target: mailAddress(target) };
  if (kind === 'script') return { ...checked, target: checkScript(target) };
  const { href, origin, pathname } = checkUrl(target.trim(), network);
  // The path of a Slack URL is its password. Any URL may have one in its credentials or its query.
  return kind === 'slack'
    ? { ...checked, target: `${origin}/…`, hidden: { url: href } }
    : { ...checked, target: origin + pathname, hidden: { url: href, signingSecret: newSigningSecret() } };
}

function checkTypes(given: readonly string[]): string[] {
  const types = [...new Set(given.map((type) => type.trim().toLowerCase().replace(/\.\*$/, '')))];
  const bad = types.find((type) => type.length > 100 || !/^\w+(?:\.\w+)*$/.test(type));
  if (bad === undefined && types.length <= MAX_TYPES) return types;
  const message =
    bad === undefined
      ? `a channel may name at most ${MAX_TYPES} types`
      : `${quote(bad)} is not a type of message, such as alert or alert.violation`;
  throw new CertwrightError('bad_parameter', message, { field: 'types' });
}

/** Refuses at once what plainly cannot be sent to. Names are judged at each delivery, by the address then dialled. */
function checkUrl(text: string, network: NetworkOptions): URL {
  try {
    const url = parseHttpUrl(text);
    if (url.href.length > MAX_URL_LENGTH || /[\s\p{Cc}]/u.test(text)) {
      throw new CertwrightError('bad_url', `the URL must be at most ${MAX_URL_LENGTH} characters, with no spaces`);
    }
    const { host, port } = endpointOf(url);
    const addresses = isIP(host) ? [host] : isLocalhost(host) ? ['127.0.0.1', '::1'] : undefined;
    if (addresses) new AddressGuard(network).admit({ host, port, trusted: false }, addresses);
    return url;
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    const hint =
      error.code === 'address_refused' && !network.loopbackOnly ? '; the operator opens one with --allow-net' : '';
    throw new CertwrightError(error.code, error.message + hint, { field: 'target' });
  }
}

function checkScript(given: string): string {
  const path = resolve(given);
  try {
    if (!statSync(path).isFile()) throw new Error('it is not a file');
    accessSync(path, constants.X_OK);
    return path;
  } catch (cause) {
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such file; give the path of one program, without arguments',
      EACCES: 'it is not executable',
    };
    const message = `cannot run ${path}: ${reasons[systemCode(cause)] ?? messageOf(cause)}`;
    throw new CertwrightError('bad_parameter', message, { field: 'target', cause });
  }
}
