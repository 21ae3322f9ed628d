import type { VNode } from 'preact';
import type { LogHealthJson } from '../../../src/app/log-health.js';
import {
  Badge,
  type Column,
  formatNumber,
  formatRelative,
  MINUTE,
  plural,
  sentence,
  Table,
  Time,
  type Tone,
} from '../../ui/index.js';

export const formatRate = (rate: number): string =>
  rate < 10 ? String(Number(rate.toPrecision(2))) : formatNumber(Math.round(rate));

/** A busy log always has some unread entries just after a poll. */
const hasBacklog = ({ lag, read_through }: LogHealthJson): boolean =>
  Boolean(lag) && Date.parse(read_through ?? '') < Date.now() - 5 * MINUTE;

/** The worst first. */
const STATES: [label: string, tone: Tone, holds: (log: LogHealthJson) => boolean][] = [
  ['Failing', 'bad', (log) => log.followed && log.error !== null],
  ['Behind', 'warn', (log) => log.behind && log.read_through !== null],
  ['Catching up', 'info', (log) => log.behind || (log.followed && hasBacklog(log))],
  ['Up to date', 'good', (log) => log.followed],
  ['Not followed', 'neutral', () => true],
];

const rankOf = (log: LogHealthJson): number => STATES.findIndex(([, , holds]) => holds(log));
const orDash = (value: number | null, format = formatNumber): string => (value === null ? '—' : format(value));

function LogName({
  log: { description, operator, protocol, url, error, malformed_entries },
}: {
  log: LogHealthJson;
}): VNode {
  return (
    <>
      <strong title={url}>{description}</strong>
      <span class="hint">
        {operator} · {protocol === 'static' ? 'static-ct-api' : 'RFC 6962'}
        {malformed_entries > 0 && ` · ${plural(malformed_entries, 'malformed entry', 'malformed entries')}`}
      </span>
      {error && (
        <span class="hint text-bad">
          Last error{error.time && `, ${formatRelative(error.time)}`}: {sentence(error.message ?? error.code)}
        </span>
      )}
    </>
  );
}

function LogState({ log }: { log: LogHealthJson }): VNode {
  const [label, tone] = STATES[rankOf(log)] as (typeof STATES)[number];
  return (
    <div class="row">
      <Badge tone={tone}>{label}</Badge>
      {log.lies > 0 && <Badge tone="bad">{plural(log.lies, 'lie')}</Badge>}
    </div>
  );
}

const COLUMNS: Column<LogHealthJson>[] = [
  { header: 'Log', cell: (log) => <LogName log={log} /> },
  { header: 'State', cell: (log) => <LogState log={log} /> },
  { header: 'Position', kind: 'number', cell: (log) => orDash(log.position) },
  { header: 'Lag', kind: 'number', cell: (log) => orDash(log.lag) },
  { header: 'Entries/s', kind: 'number', cell: (log) => orDash(log.rate, formatRate) },
  { header: 'Last caught up', kind: 'number', cell: (log) => <Time value={log.read_through} /> },
];

export function LogTable({ logs }: { logs: LogHealthJson[] }): VNode {
  const rows = logs.toSorted((a, b) => rankOf(a) - rankOf(b));
  return <Table label="Logs" columns={COLUMNS} rows={rows} rowKey={(log) => log.log_id} />;
}
