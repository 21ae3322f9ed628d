// What the commands that act for one account have in common.
import type { Command } from 'commander';
import { accountNamed, OPERATOR } from '../accounts/accounts.js';
import { type SettingName, type Settings, STORE_SETTINGS } from '../app/settings.js';
import { openExistingStore, openStore, withStore } from '../app/store.js';
import { CertwrightError } from '../core/errors.js';
import type { Database } from '../db/database.js';
import { recordCommand } from './audit.js';
import { addSettings, readSettings } from './setting-sources.js';

export interface AccountSession {
  settings: Settings;
  database: Database;
  account: number;
  json: boolean;
}

/** Gives a command `--account`, `--json`, the storage settings and any other groups of settings. */
export function accountCommand(
  command: Command,
  description: string,
  groups: Record<string, readonly SettingName[]> = {},
): Command {
  return addSettings(command, { Storage: STORE_SETTINGS, ...groups })
    .description(description)
    .option('--account <NAME>', 'the account to act for', OPERATOR)
    .option('--json', 'print JSON');
}

/** With `create`, the store is made if there is none, as it should be for a command that adds something. */
export async function withAccount(
  command: Command,
  work: (session: AccountSession) => Promise<void>,
  { create = false } = {},
): Promise<void> {
  const settings = await readSettings(command);
  await withStore(create ? openStore(settings) : openExistingStore(settings), async (database) => {
    const account = await accountNamed(database.queries, command.getOptionValue('account'), Date.now());
    await work({ settings, database, account, json: command.getOptionValue('json') === true });
    await recordCommand(database, account, command);
  });
}

/** Reads an id, and names the command that lists them if it is none. */
export const idFrom =
  (listing: string) =>
  (text: string): number => {
    if (/^\d{1,15}$/.test(text)) return Number(text);
    throw new CertwrightError('bad_usage', `give the id that \`certwright ${listing}\` shows`);
  };
