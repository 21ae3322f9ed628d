// What the `cert` commands have in common: their settings, the API key, and the connection to the server.
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { createHttpClient } from '../app/network.js';
import { publicUrlOf, type SettingName, type Settings } from '../app/settings.js';
import { CertApi } from '../client/api.js';
import type { Session } from '../client/session.js';
import { createDurably, hasSystemCode, readIfPresent } from '../core/durable-file.js';
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { decodeText } from '../core/text.js';
import { classifyAddress } from '../net/address-guard.js';
import { endpointOf } from '../net/endpoint.js';
import { isLocalhost } from '../net/name-resolver.js';
import { interruptSignal } from './interrupt.js';
import { givenPassword, newPassword } from './password-source.js';
import { addSettings, readSettings } from './setting-sources.js';
import type { Terminal } from './terminal.js';

export const FOLDER_SETTINGS: SettingName[] = ['keyDirectory', 'certDirectory', 'wildcardFilename'];
export const INSTALL_SETTINGS: SettingName[] = [...FOLDER_SETTINGS, 'certFormat', 'p12PasswordFile', 'reload'];

export function certCommand(command: Command, description: string, files: readonly SettingName[]): Command {
  addSettings(command, { Server: ['server', 'apiKeyFile', 'sandbox', 'data'], Files: files })
    .description(description)
    .option('--json', 'print JSON');
  // Left unknown, these would be repeated in the error message, secret and all.
  for (const flag of ['api-key', 'p12-password']) {
    command.addOption(new Option(`--${flag} [TEXT]`).hideHelp()).on(`option:${flag}`, () => {
      const variable = `CERTWRIGHT_${flag.toUpperCase().replace('-', '_')}`;
      throw new CertwrightError('bad_usage', `other users can read arguments, so use --${flag}-file or ${variable}`);
    });
  }
  return command;
}

export async function withSession(
  command: Command,
  terminal: Terminal,
  work: (session: Session) => Promise<void>,
): Promise<void> {
  const settings = await readSettings(command);
  const server = settings.server ?? publicUrlOf({ ...settings, publicUrl: undefined });
  const { host, secure } = endpointOf(new URL(server));
  if (!secure && !isLocalhost(host) && classifyAddress(host) !== 'loopback') {
    terminal.warn(`the API key goes to ${host} unencrypted; use https`);
  }
  const apiKey = await apiKeyOf(settings, command);
  const writesFiles = command.options.some(({ long }) => long === '--cert-format');
  const p12Password = writesFiles ? await p12PasswordOf(settings, terminal) : undefined;
  const http = createHttpClient(settings);
  const signal = interruptSignal();
  // With one folder set, nothing depends on where a timer happens to start the command.
  const keyDirectory = settings.keyDirectory ?? settings.certDirectory ?? '.';
  const { certDirectory = keyDirectory, wildcardFilename, keyType, reload } = settings;
  // A command that is suggested in the sandbox must not reach the real server when it is pasted.
  const hinted = (text: string): string =>
    settings.sandbox ? text.replace(/`(certwright cert [^`]*)`/g, '`$1 --sandbox`') : text;
  try {
    await work({
      api: new CertApi({ server, apiKey, http, signal }),
      layout: { keyDirectory, certDirectory, wildcardFilename },
      formats: settings.certFormat,
      p12Password,
      keyType,
      reload: reload === undefined ? undefined : { command: reload, environment: process.env },
      reporter: { info: (text) => terminal.info(hinted(text)), warn: (text) => terminal.warn(hinted(text)) },
      signal,
    });
  } catch (error) {
    if (error instanceof CertwrightError) error.message = hinted(error.message);
    if (!signal.aborted || error !== signal.reason) throw error;
    throw new CertwrightError('interrupted', 'interrupted; nothing is lost, and the same command goes on from here');
  } finally {
    await http.close();
  }
}

/** Asked for before anything is ordered. There is no prompt for a file that merely exists. */
function p12PasswordOf(
  { certFormat, p12PasswordFile: path }: Settings,
  terminal: Terminal,
): Promise<string | undefined> {
  const source = { flag: '--p12-password-file', variable: 'CERTWRIGHT_P12_PASSWORD', path, subject: 'the .p12 file' };
  return certFormat.includes('p12') ? newPassword(source, terminal) : givenPassword(source);
}

async function apiKeyOf(settings: Settings, command: Command): Promise<string> {
  const { apiKey, apiKeyFile: path } = settings;
  // As everywhere, a flag beats a variable, which beats the settings file.
  const { CERTWRIGHT_API_KEY, CERTWRIGHT_API_KEY_FILE } = process.env;
  const prefersFile = command.getOptionValue('apiKeyFile') || (CERTWRIGHT_API_KEY_FILE && !CERTWRIGHT_API_KEY);
  if (apiKey !== undefined && !prefersFile) return apiKey;
  if (path !== undefined) return keyInFile(await readUserFile(path, 2 ** 20), path);
  if (settings.sandbox) return sandboxKey(settings);
  throw new CertwrightError(
    'authentication_required',
    'no API key is set. `certwright keys create` on the server makes one, for CERTWRIGHT_API_KEY or --api-key-file. ' +
      'With --sandbox none is needed',
  );
}

function keyInFile(file: Buffer, path: string): string {
  const key = decodeText(file).trim();
  if (/^[\w-]+$/.test(key)) return key;
  throw new CertwrightError('unreadable_file', `${path} must hold an API key and nothing else`);
}

/** Whoever can open the sandbox's database could make a key there, so this makes one, once, for the operator. */
async function sandboxKey(settings: Settings): Promise<string> {
  const { openStore, stateFolder, storeExists, withStore } = await import('../app/store.js');
  const path = join(stateFolder(settings), 'client-api-key');
  const saved = await readIfPresent(path);
  if (saved) return keyInFile(saved, path);
  if (!storeExists(settings)) {
    const hint = 'start `certwright serve --sandbox` first, or give the same --data';
    throw new CertwrightError('no_database', `there is no sandbox in ${stateFolder(settings)}; ${hint}`);
  }
  const { ensureAccount, OPERATOR } = await import('../accounts/accounts.js');
  const { createApiKey } = await import('../accounts/api-keys.js');
  const { describeKey, keyJson } = await import('../accounts/account-json.js');
  const { recordChange } = await import('./audit.js');
  const { secret } = await withStore(openStore(settings), async (database) => {
    const account = await ensureAccount(database.queries, OPERATOR, Date.now());
    const key = await createApiKey(database, account, 'certwright cert --sandbox', Date.now());
    await recordChange(database, account, 'key.create', describeKey(keyJson(key)));
    return key;
  });
  await createDurably(path, `${secret}\n`).catch((error) => {
    if (!hasSystemCode(error, 'EEXIST')) throw error;
  });
  return secret;
}
