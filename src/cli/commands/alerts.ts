import { type Command, Option } from 'commander';
import { CertwrightError } from '../../core/errors.js';
import { plural } from '../../core/units.js';
import { ALERT_TYPES, type AlertType, HOW_TO_REVOKE } from '../../watch/alert-types.js';
import { acknowledgeAlerts, type DeliveredAlertJson, getAlert, listAlerts } from '../../watch/alerts.js';
import { type AccountSession, accountCommand, idFrom, withAccount } from '../account-command.js';
import { type Terminal, table } from '../terminal.js';

const PAGE = 1000;
const alertId = idFrom('alerts');

export function define(alerts: Command, terminal: Terminal): void {
  alerts.description('list, read and acknowledge alerts');

  accountCommand(alerts.command('list', { isDefault: true }), 'list the open alerts')
    .option('--all', 'include those that are acknowledged or resolved')
    .addOption(new Option('--type <TYPE>', 'only those of this type').choices(ALERT_TYPES))
    .action((filter: { all?: boolean; type?: AlertType }, command: Command) =>
      withAccount(command, (session) => list(session, terminal, filter)),
    );

  accountCommand(alerts.command('show'), 'show an alert, with what to do about it')
    .argument('<ID>', 'the id that `alerts` shows', alertId)
    .action((id: number, _, command: Command) =>
      withAccount(command, async ({ database, account, json }) => {
        const alert = await getAlert(database, account, id);
        return json ? terminal.printJson(alert) : terminal.print(...describe(alert));
      }),
    );

  accountCommand(alerts.command('ack'), 'acknowledge alerts that are dealt with')
    .argument('[ID...]', 'the ids that `alerts` shows')
    .option('--all', 'every open alert')
    .action((typed: string[], { all }: { all?: boolean }, command: Command) => {
      if (typed.length > 0 === (all === true)) throw new CertwrightError('bad_usage', 'give either some ids or --all');
      return withAccount(command, async ({ database, account, json }) => {
        const ids = typed.map(alertId);
        for (const id of ids) await getAlert(database, account, id);
        let acknowledged = 0;
        for (const id of all ? [undefined] : ids)
          acknowledged += await acknowledgeAlerts(database.queries, account, id, Date.now());
        return json
          ? terminal.printJson({ acknowledged })
          : terminal.info(`Acknowledged ${plural(acknowledged, 'alert')}.`);
      });
    });
}

async function list(
  { database, account, json }: AccountSession,
  terminal: Terminal,
  { all, type }: { all?: boolean; type?: AlertType },
): Promise<void> {
  const rows = [['ID', 'RAISED', 'TYPE', 'STATUS', 'SENT', 'SUMMARY']];
  for (let after = 0; !Number.isNaN(after); ) {
    const page = await listAlerts(database, account, { status: all ? undefined : 'open', type, after, limit: PAGE });
    if (json) await terminal.printJson(...page);
    for (const { id, created_at, type, status, deliveries, summary } of json ? [] : page) {
      const delivered = deliveries.filter((delivery) => delivery.status === 'delivered').length;
      rows.push([
        id,
        created_at,
        type,
        status,
        deliveries.length > 0 ? `${delivered} of ${deliveries.length}` : '-',
        summary,
      ]);
    }
    after = Number(page.at(-1)?.id);
  }
  if (rows.length > 1) for (const line of table(rows, [0])) await terminal.print(line);
  if (!json)
    terminal.info(
      rows.length > 1 ? '`certwright alerts show ID` says what to do.' : `There are no ${all ? '' : 'open '}alerts.`,
    );
}

function describe({ id, summary, status, created_at, details, deliveries }: DeliveredAlertJson): string[] {
  const rows = [
    ...details.flatMap(({ label, text }) =>
      (label === HOW_TO_REVOKE ? text.split(/\r?\n/) : [text]).map((line, i) => [i === 0 ? label : '', line]),
    ),
    ...deliveries.map(({ channel_kind, channel_id, status, last_error }) => [
      `Channel ${channel_id} (${channel_kind})`,
      last_error && status !== 'delivered' ? `${status}: ${last_error}` : status,
    ]),
  ];
  return [summary, `Alert ${id}, raised ${created_at}, ${status}`, '', ...table(rows)];
}
