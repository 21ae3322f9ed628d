import type { Command } from 'commander';
import { listEvents } from '../../accounts/audit.js';
import { accountCommand, withAccount } from '../account-command.js';
import { type Terminal, table } from '../terminal.js';

const RECENT = 50;

export function define(command: Command, terminal: Terminal): void {
  accountCommand(command, "list an account's changes and sign-ins")
    .option('--all', `all that is kept, not only the last ${RECENT}`)
    .action(({ all }: { all?: boolean }) =>
      withAccount(command, async ({ database, account, json }) => {
        const limit = all ? Number.MAX_SAFE_INTEGER : RECENT;
        const events = (await listEvents(database.queries, account, { newestFirst: true, limit })).reverse();
        if (json) {
          for (const event of events) await terminal.printJson(event);
          return;
        }
        if (events.length === 0) return terminal.info('Nothing has been recorded.');
        const rows = events.map(({ at, actor, via, api_key, address, action, subject }) => [
          at,
          actor ?? '-',
          api_key ? `key ${api_key.id}` : via,
          address ?? '-',
          action,
          subject,
        ]);
        for (const line of table([['TIME', 'WHO', 'VIA', 'FROM', 'ACTION', 'SUBJECT'], ...rows]))
          await terminal.print(line);
      }),
    );
}
