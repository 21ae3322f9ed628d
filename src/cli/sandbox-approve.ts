// `certwright sandbox approve`, which stands in for a DNS record, an HTTP proxy or a mailed link.
import type { Command } from 'commander';
import { accountNamed, listAccounts, OPERATOR } from '../accounts/accounts.js';
import { openExistingStore, withStore } from '../app/store.js';
import { baseOf, commonName } from '../certs/names.js';
import { approvedJson, approveInSandbox, waitingNames } from '../certs/sandbox-approval.js';
import { CertwrightError } from '../core/errors.js';
import type { Queries } from '../db/database.js';
import { recordChange } from './audit.js';
import { readSettings } from './setting-sources.js';
import type { Terminal } from './terminal.js';

export interface ApproveOptions {
  account?: string;
  json?: boolean;
}

export async function approve(
  name: string,
  options: ApproveOptions,
  command: Command,
  terminal: Terminal,
): Promise<void> {
  const domain = baseOf(commonName(name));
  // Or else a real install's database could be taken from the environment.
  command.setOptionValueWithSource('sandbox', true, 'cli');
  await withStore(openExistingStore(await readSettings(command)), async (database) => {
    const account = options.account ?? (await onlyWaitingAccount(database.queries, domain));
    const id = await accountNamed(database.queries, account, Date.now());
    const waiting = await approveInSandbox(database, id, domain, Date.now());
    await recordChange(database, id, 'sandbox.approve', domain);
    if (options.json) return terminal.printJson({ account, domain, approved: waiting.map(approvedJson) });
    return terminal.print(
      ...waiting.map(({ name, method, instance }) => `Approved ${name} (${method}) for instance ${instance}.`),
      ...(waiting.length === 0 ? [`No order for ${domain} is waiting.`] : []),
      `From now on, ${account} has DNS and HTTP approval for ${domain} and the names below it.`,
    );
  });
}

async function onlyWaitingAccount(queries: Queries, domain: string): Promise<string> {
  const ids = new Set((await waitingNames(queries, domain)).map(({ account }) => account));
  const names = (await listAccounts(queries)).filter(({ id }) => ids.has(id)).map(({ name }) => name);
  if (names.length <= 1) return names[0] ?? OPERATOR;
  const message = `the accounts ${names.join(', ')} all wait for ${domain}; choose one with --account`;
  throw new CertwrightError('bad_usage', message);
}
