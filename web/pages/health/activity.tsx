import type { VNode } from 'preact';
import type { ActivityJson, LogHealthJson } from '../../../src/app/log-health.js';
import { Card, formatNumber, Loaded, navigate, SECOND, useResource, withQuery } from '../../ui/index.js';
import { Chart } from './chart.js';
import { formatRate } from './log-table.js';

const SPANS = ['hour', 'day', 'week'];

export function Activity({ logs, query }: { logs: LogHealthJson[]; query: URLSearchParams }): VNode {
  const chosen = { span: query.get('span'), log_id: query.get('log_id') };
  const activity = useResource<ActivityJson>(withQuery('/v1/logs/activity', chosen), { refresh: 10 * SECOND });
  const choose = ({ currentTarget: { name, value } }: { currentTarget: HTMLSelectElement }): void =>
    navigate(withQuery('/health', { ...chosen, [name]: value }), { replace: true });
  const choices = (
    <div class="row activity-choices">
      <select name="log_id" aria-label="Log" value={chosen.log_id ?? ''} onChange={choose}>
        <option value="">All logs</option>
        {logs.map(({ log_id, description }) => (
          <option key={log_id} value={log_id}>
            {description}
          </option>
        ))}
      </select>
      <select name="span" aria-label="Period" value={chosen.span ?? 'hour'} onChange={choose}>
        {SPANS.map((span) => (
          <option key={span} value={span}>
            Last {span}
          </option>
        ))}
      </select>
    </div>
  );
  return (
    <Card title="Activity" actions={choices}>
      <Loaded resource={activity}>
        {(data) => (
          <div class="columns">
            <Chart title="Entries read a second" activity={data} measure="rate" format={formatRate} />
            <Chart title="Entries not yet read" activity={data} measure="lag" format={formatNumber} />
          </div>
        )}
      </Loaded>
    </Card>
  );
}
