import type { Command } from 'commander';
import { describeKey, type KeyJson, keyJson } from '../../accounts/account-json.js';
import { ensureAccount, listAccounts, OPERATOR } from '../../accounts/accounts.js';
import { type ApiKey, createApiKey, listApiKeys, revokeApiKey } from '../../accounts/api-keys.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, openStore, withStore } from '../../app/store.js';
import { CertwrightError } from '../../core/errors.js';
import type { Queries } from '../../db/database.js';
import { recordChange } from '../audit.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

type Options = { json?: boolean };
type CreateOptions = Options & { account: string; readOnly?: boolean };

async function keysJson(queries: Queries, keys: ApiKey[]): Promise<(KeyJson & { account: string })[]> {
  const accounts = new Map((await listAccounts(queries)).map(({ id, name }) => [id, name]));
  return keys.map((key) => ({ ...keyJson(key), account: accounts.get(key.account) ?? '' }));
}

export function define(keys: Command, terminal: Terminal): void {
  keys.description('create, list and revoke API keys');
  const subcommand = (name: string, description: string): Command =>
    addSettings(keys.command(name), { Storage: STORE_SETTINGS })
      .description(description)
      .option('--json', 'print JSON');

  subcommand('create', 'make a key and print it, this once')
    .argument('[NAME]', 'what the key is for', '')
    .option('--account <NAME>', 'whose key it is; a new name makes an account', OPERATOR)
    .option('--read-only', 'let it read the account and change nothing')
    .action(async (name: string, { json, account, readOnly }: CreateOptions, command: Command) => {
      await withStore(openStore(await readSettings(command)), async (database) => {
        const key = await createApiKey(
          database,
          await ensureAccount(database.queries, account, Date.now()),
          name,
          Date.now(),
          readOnly ? 'read' : 'write',
        );
        await recordChange(database, key.account, 'key.create', describeKey(keyJson(key)));
        const [shown] = await keysJson(database.queries, [key]);
        await (json ? terminal.printJson({ ...shown, key: key.secret }) : terminal.print(key.secret));
        terminal.info(`Made key ${key.id}. It is stored hashed and cannot be shown again.`);
      });
    });

  subcommand('list', 'list the keys').action(async ({ json }: Options, command: Command) => {
    await withStore(openExistingStore(await readSettings(command)), async ({ queries }) => {
      const found = await keysJson(queries, await listApiKeys(queries));
      if (json) return terminal.printJson(...found);
      if (found.length === 0) return terminal.info('There are no keys. `certwright keys create NAME` makes one.');
      const rows = found.map(({ id, account, name, read_only, created_at, revoked_at }) => [
        id,
        account,
        read_only ? 'read' : 'write',
        created_at,
        revoked_at ?? '-',
        name,
      ]);
      return terminal.print(...table([['ID', 'ACCOUNT', 'ACCESS', 'CREATED', 'REVOKED', 'NAME'], ...rows], [0]));
    });
  });

  subcommand('revoke', 'revoke a key, with effect at once')
    .argument('<ID>', 'the id that `keys list` shows')
    .action(async (id: string, { json }: Options, command: Command) => {
      // The argument is not repeated, in case it is the key itself.
      if (!/^\d{1,15}$/.test(id))
        throw new CertwrightError('bad_usage', 'give the id that `certwright keys list` shows');
      await withStore(openExistingStore(await readSettings(command)), async (database) => {
        const { queries } = database;
        const key = await revokeApiKey(queries, Number(id), Date.now());
        await recordChange(database, key.account, 'key.revoke', describeKey(keyJson(key)));
        return json ? terminal.printJson(...(await keysJson(queries, [key]))) : terminal.info(`Revoked key ${key.id}.`);
      });
    });
}
