// What commands put in the audit trail. Subjects pick arguments by position, so that no secret slips in.
import type { Command } from 'commander';
import { recordEvent } from '../accounts/audit.js';
import type { AuditAction } from '../accounts/audit-actions.js';
import { commandActor } from '../accounts/command-actor.js';
import type { Database } from '../db/database.js';

type Change = [action: AuditAction, subject: string];

/** Every command that goes through `withAccount`. Undefined for one that changes nothing. */
const COMMAND_CHANGES: Record<string, ((command: Command) => Change | undefined) | undefined> = {
  'watch add': (command) => ['watch.add', withPolicy(command)],
  'watch import': (command) => ['watch.import', withPolicy(command)],
  'watch set': (command) => ['watch.update', withPolicy(command)],
  'watch remove': ({ args }) => ['watch.remove', args.join()],
  'watch list': undefined,
  'watch show': undefined,
  authorize(command) {
    const { list, remove, tbs = [], pubkey = [] } = command.opts();
    if (remove !== undefined) return ['authorization.remove', `authorization ${remove}`];
    return list ? undefined : ['authorization.add', [...command.args, ...tbs, ...pubkey].join(', ')];
  },
  'alerts ack': ({ args }) => ['alert.acknowledge', args.length > 0 ? `alert ${args.join(', ')}` : 'all open alerts'],
  'alerts list': undefined,
  'alerts show': undefined,
  'channel add': ({ args: [kind = ''] }) => ['channel.add', kind],
  'channel test': ({ args: [id] }) => ['channel.test', `channel ${id}`],
  'channel remove': ({ args: [id] }) => ['channel.remove', `channel ${id}`],
  'channel retry': (command) => [
    'delivery.retry',
    command.args.length > 0 ? `delivery ${command.args[0]}` : `channel ${command.opts().channel}`,
  ],
  'channel list': undefined,
  'channel deliveries': undefined,
  'dns add': (command) => ['dns.add', command.name()],
  'dns test': ({ args: [id] }) => ['dns.test', `integration ${id}`],
  'dns remove': ({ args: [id] }) => ['dns.remove', `integration ${id}`],
  'dns identity': ({ args: [provider = ''] }) => ['dns.identity', provider],
  'dns list': undefined,
  audit: undefined,
};

function withPolicy(command: Command): string {
  const { allowCa, useCaa, alertOn } = command.opts();
  const cas = (allowCa || useCaa) && `allowed_cas=${JSON.stringify(allowCa ?? null)}`;
  return [command.args.join(', '), cas, alertOn && `alert_on=${alertOn}`].filter(Boolean).join(' ');
}

const pathOf = (command: Command): string[] => (command.parent ? [...pathOf(command.parent), command.name()] : []);

/** A command that is not listed is recorded by its name, so that none is missed. */
export async function recordCommand(database: Database, account: number, command: Command): Promise<void> {
  const name = pathOf(command).slice(0, 2).join(' ');
  const change: Change | undefined = name in COMMAND_CHANGES ? COMMAND_CHANGES[name]?.(command) : ['other', name];
  if (change) await recordChange(database, account, ...change);
}

export const recordChange = (
  database: Database,
  account: number,
  action: AuditAction,
  subject: string,
): Promise<void> => recordEvent(database, { account, actor: commandActor(), action, subject }, Date.now());
