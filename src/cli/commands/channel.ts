import { Argument, type Command, Option } from 'commander';
import { createHttpClient } from '../../app/network.js';
import { createChannel, senderContext } from '../../app/notifier.js';
import { MESSAGE_SETTINGS, NETWORK_SETTINGS } from '../../app/settings.js';
import { CertwrightError } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { decodeText } from '../../core/text.js';
import { plural } from '../../core/units.js';
import { channelJson, findChannel, listChannels, removeChannel, retryChannel } from '../../notify/channels.js';
import { type DeliveryFilter, listDeliveries, retryDelivery } from '../../notify/deliveries.js';
import { testChannel } from '../../notify/sender.js';
import { CHANNEL_KINDS, type ChannelKind, DELIVERY_STATUSES } from '../../notify/tables.js';
import type { ChannelRequest } from '../../notify/targets.js';
import { shorten } from '../../notify/wording.js';
import { type AccountSession, accountCommand, idFrom, withAccount } from '../account-command.js';
import { interruptSignal } from '../interrupt.js';
import { type Terminal, table } from '../terminal.js';

const EXAMPLES = `
Examples:
  certwright channel add email security@example.com
  certwright channel add webhook https://example.com/hooks/certwright --type alert.violation
  certwright channel add slack - < slack-url.txt
  certwright channel add script /etc/certwright/page-someone`;

export function define(channel: Command, terminal: Terminal): void {
  channel.description('choose where messages go, and see what was delivered');
  const subcommand = (name: string, description: string): Command =>
    accountCommand(channel.command(name), description, { Messages: MESSAGE_SETTINGS, Network: NETWORK_SETTINGS });

  subcommand('add', 'add a channel')
    .addArgument(new Argument('<KIND>', 'how messages are sent').choices(CHANNEL_KINDS))
    .argument('<TARGET>', 'an address, a URL or a program; - reads it from standard input')
    .option('--type <TYPE>', 'take only messages of this type (repeatable)', (types, earlier: string[] = []) => [
      ...earlier,
      ...types.split(','),
    ])
    .addHelpText('after', EXAMPLES)
    .action(async (kind: ChannelKind, given: string, { type }: { type?: string[] }, command: Command) => {
      const target = given === '-' ? decodeText(await readUserFile('-', 2 ** 20)).trim() : given;
      await withAccount(command, (session) => add(session, terminal, { kind, target, types: type }), { create: true });
    });

  subcommand('list', 'list the channels and how each is doing').action((_, command: Command) =>
    withAccount(command, (session) => list(session, terminal)),
  );

  subcommand('test', 'send a test message and report the outcome')
    .argument('<ID>', 'the id that `channel list` shows', idFrom('channel list'))
    .action((id: number, _, command: Command) => withAccount(command, (session) => test(session, terminal, id)));

  subcommand('remove', 'remove a channel, and give up what it has waiting')
    .argument('<ID>', 'the id that `channel list` shows', idFrom('channel list'))
    .action((id: number, _, command: Command) =>
      withAccount(command, async ({ database, account, json }) => {
        const dropped = await removeChannel(database, account, id, Date.now());
        if (json) return terminal.printJson({ id: String(id), given_up: dropped });
        terminal.info(`Removed channel ${id}${dropped > 0 ? ` and gave up ${plural(dropped, 'message')}` : ''}.`);
      }),
    );

  subcommand('deliveries', 'list what was sent, is waiting or was given up')
    .option('--channel <ID>', 'only those to this channel', idFrom('channel list'))
    .addOption(new Option('--status <STATUS>', 'only those with this status').choices(DELIVERY_STATUSES))
    .option('--after <ID>', 'only those after this one', idFrom('channel deliveries'))
    .action(({ channel, status, after }: DeliveryFilter, command: Command) =>
      withAccount(command, (session) => deliveries(session, terminal, { channel, status, after })),
    );

  subcommand('retry', 'queue a delivery again, or all that a channel gave up')
    .argument('[ID]', 'the id that `channel deliveries` shows', idFrom('channel deliveries'))
    .option('--channel <ID>', 'retry everything for this channel', idFrom('channel list'))
    .action((id: number | undefined, options: { channel?: number }, command: Command) => {
      if ((id === undefined) === (options.channel === undefined)) {
        throw new CertwrightError('bad_usage', "give either a delivery's id or --channel ID");
      }
      return withAccount(command, (session) => retry(session, terminal, id, options.channel));
    });
}

/** The argument is not repeated, in case it is a secret URL. */
async function add(session: AccountSession, terminal: Terminal, request: ChannelRequest): Promise<void> {
  const added = await createChannel({ ...session, clock: Date.now }, session.account, request);
  if (session.json) await terminal.printJson(added);
  else if (added.secret) await terminal.print(added.secret);
  terminal.info(`Added channel ${added.id}. \`certwright channel test ${added.id}\` tries it.`);
  if (added.secret) terminal.info('Give the signing secret to the receiver now. It cannot be shown again.');
  if (added.kind === 'email' && !session.settings.smtp) terminal.info('Mail waits until `serve` or `sync` has --smtp.');
}

async function list({ database: { queries }, account, json }: AccountSession, terminal: Terminal): Promise<void> {
  const found = await Promise.all((await listChannels(queries, account)).map((row) => channelJson(queries, row)));
  if (json) return terminal.printJson(...found);
  if (found.length === 0) return terminal.info('There are no channels. `certwright channel add KIND TARGET` adds one.');
  const rows = found.map(({ id, kind, target, types, pending, failed, last_error, last_delivered_at }) => {
    const state = last_error ? `failing: ${last_error}` : last_delivered_at ? `delivered ${last_delivered_at}` : '-';
    return [id, kind, target, types.join(',') || 'all', String(pending), String(failed), state];
  });
  return terminal.print(...table([['ID', 'KIND', 'TARGET', 'TYPES', 'PENDING', 'FAILED', 'LAST'], ...rows], [0, 4, 5]));
}

async function test(session: AccountSession, terminal: Terminal, id: number): Promise<void> {
  const channel = await findChannel(session.database.queries, session.account, id);
  const http = createHttpClient(session.settings);
  const signal = interruptSignal();
  const failure = await testChannel(senderContext({ ...session, http, clock: Date.now }), channel, signal)
    .catch((error) => Promise.reject(signal.aborted ? new CertwrightError('delivery_failed', 'interrupted') : error))
    .finally(() => http.close());
  const error = failure ? { code: failure.code, message: failure.forOperator } : null;
  if (session.json) await terminal.printJson({ delivered: !error, error });
  if (error) throw new CertwrightError('delivery_failed', error.message);
  terminal.info(`Delivered a test message to ${channel.target}.`);
}

async function deliveries(session: AccountSession, terminal: Terminal, filter: DeliveryFilter): Promise<void> {
  const rows: string[][] = [];
  for (let { after } = filter; ; ) {
    const page = await listDeliveries(session.database.queries, session.account, { ...filter, after });
    if (page.length === 0) break;
    after = Number(page.at(-1)?.id);
    if (session.json) await terminal.printJson(...page);
    for (const { id, channel_id, created_at, status, attempts, summary, last_error } of session.json ? [] : page) {
      rows.push([id, channel_id, created_at, status, String(attempts), shorten(summary, 80), last_error ?? '']);
    }
  }
  if (session.json) return;
  if (rows.length === 0) return terminal.info('There are no such deliveries.');
  const heading = ['ID', 'CHANNEL', 'QUEUED', 'STATUS', 'ATTEMPTS', 'SUMMARY', 'ERROR'];
  for (const line of table([heading, ...rows], [0, 1, 4])) await terminal.print(line);
}

async function retry(session: AccountSession, terminal: Terminal, id?: number, channel = 0): Promise<void> {
  const { database, account, json } = session;
  if (id !== undefined) {
    const delivery = await retryDelivery(database, account, id, Date.now());
    return json ? terminal.printJson(delivery) : terminal.info(`Delivery ${id} waits for \`serve\` or \`sync\`.`);
  }
  const pending = await retryChannel(database, account, channel, Date.now());
  if (json) return terminal.printJson({ id: String(channel), pending });
  terminal.info(`Channel ${channel} has ${plural(pending, 'message')} waiting for \`serve\` or \`sync\`.`);
}
