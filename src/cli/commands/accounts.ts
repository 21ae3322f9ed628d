import { type Command, Option } from 'commander';
import { accountsJson } from '../../accounts/account-json.js';
import { accountNamed, createAccount, OPERATOR, operatorAccount } from '../../accounts/accounts.js';
import { hashPassword, removePassword, storePassword } from '../../accounts/passwords.js';
import { forgetFailures } from '../../accounts/sign-in.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, openStore, withStore } from '../../app/store.js';
import type { Queries } from '../../db/database.js';
import { recordChange } from '../audit.js';
import { newPassword } from '../password-source.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const PASSWORD_VARIABLE = 'CERTWRIGHT_ACCOUNT_PASSWORD';

type Options = { json?: boolean; passwordFile?: string; remove?: boolean };

async function askForHash(name: string, path: string | undefined, terminal: Terminal): Promise<string> {
  const source = { flag: '--password-file', path, variable: PASSWORD_VARIABLE, subject: `account ${name}` };
  // A password that is refused needs no warning as well.
  const warnings: string[] = [];
  const hash = await hashPassword(await newPassword(source, { warn: (message) => warnings.push(message) }));
  for (const warning of warnings) terminal.warn(warning);
  return hash;
}

export function define(accounts: Command, terminal: Terminal): void {
  accounts.description('create and list accounts, and set their passwords');
  const subcommand = (name: string, description: string): Command =>
    addSettings(accounts.command(name), { Storage: STORE_SETTINGS })
      .description(description)
      .option('--json', 'print JSON');
  const printOne = async (queries: Queries, name: string): Promise<void> =>
    terminal.printJson((await accountsJson(queries)).find((account) => account.name === name));

  subcommand('create', 'make an account, which shares nothing with the others')
    .argument('<NAME>', 'lower-case letters, digits and @._-')
    .option('--password-file <FILE>', 'give it the password in this file')
    .action(async (name: string, { json, passwordFile }: Options, command: Command) => {
      const settings = await readSettings(command);
      const isGiven = passwordFile !== undefined || process.env[PASSWORD_VARIABLE] !== undefined;
      const hash = isGiven ? await askForHash(name, passwordFile, terminal) : undefined;
      await withStore(openStore(settings), async (database) => {
        const created = await database.transaction(async (transaction) => {
          const account = await createAccount(transaction, name, Date.now());
          if (hash) await storePassword(transaction, account, hash, Date.now());
          return account;
        });
        await recordChange(database, created, 'account.create', name);
        if (json) return printOne(database.queries, name);
        const password = hash ? '' : `, and \`certwright accounts password ${name}\` a password`;
        terminal.info(`Made account ${name}. \`certwright keys create --account ${name}\` gives it a key${password}.`);
      });
    });

  subcommand('list', 'list the accounts').action(async ({ json }: Options, command: Command) => {
    await withStore(openExistingStore(await readSettings(command)), async ({ queries }) => {
      await operatorAccount(queries, Date.now());
      const found = await accountsJson(queries);
      if (json) return terminal.printJson(...found);
      const rows = found.map((row) => [row.id, row.name, row.created_at, row.password_set_at ?? '-', String(row.keys)]);
      return terminal.print(...table([['ID', 'NAME', 'CREATED', 'PASSWORD SET', 'KEYS'], ...rows], [0, 4]));
    });
  });

  subcommand('password', "set an account's password, from a prompt or a file")
    .argument('[NAME]', 'the account', OPERATOR)
    .option('--password-file <FILE>', 'read the password from this file')
    .addOption(new Option('--remove', 'leave the account with no password').conflicts('passwordFile'))
    .action(async (name: string, { json, passwordFile, remove }: Options, command: Command) => {
      const open = name === OPERATOR && !remove ? openStore : openExistingStore;
      await withStore(open(await readSettings(command)), async (database) => {
        const { queries } = database;
        const account = await accountNamed(queries, name, Date.now());
        if (remove) await removePassword(queries, account);
        else await storePassword(queries, account, await askForHash(name, passwordFile, terminal), Date.now());
        await forgetFailures(queries, name);
        await recordChange(database, account, remove ? 'password.remove' : 'password.set', name);
        if (json) return printOne(queries, name);
        terminal.info(
          `${remove ? 'Removed' : 'Set'} the password of ${name}. Its API keys are unchanged, and its sessions have ended.`,
        );
      });
    });
}
