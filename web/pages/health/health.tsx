import type { VNode } from 'preact';
import type { LogHealthJson } from '../../../src/app/log-health.js';
import { useOverview } from '../../app/overview-context.js';
import {
  Button,
  Card,
  Empty,
  formatNumber,
  Loaded,
  Notice,
  Page,
  type PageProps,
  SECOND,
  Stats,
  sentence,
  Tabs,
  useResource,
} from '../../ui/index.js';
import { Activity } from './activity.js';
import { Authorities } from './authorities.js';
import { formatRate, LogTable } from './log-table.js';

export default function HealthPage({ query }: PageProps): VNode {
  const showsCas = query.get('view') === 'cas';
  return (
    <Page title="Health" lead="How far each log has been read, and whether each CA's CRLs and OCSP responder work.">
      <Tabs
        label="Health"
        tabs={[
          { href: '/health', label: 'Logs', current: !showsCas },
          { href: '/health?view=cas', label: 'Certificate authorities', current: showsCas },
        ]}
      />
      {showsCas ? <Authorities /> : <Logs query={query} />}
    </Page>
  );
}

function Logs({ query }: Pick<PageProps, 'query'>): VNode {
  const logs = useResource<LogHealthJson[]>('/v1/logs', { refresh: 5 * SECOND });
  const overview = useOverview().data;
  const isIdle = overview?.logs.idle ?? false;
  return (
    <>
      {overview?.failing_sources.map(({ summary, cause }) => (
        <Notice key={summary} tone="warn" title={summary}>
          {sentence(cause)}
        </Notice>
      ))}
      <Loaded resource={logs}>
        {(all) =>
          all.length === 0 ? (
            <NoLogs isIdle={isIdle} />
          ) : (
            <>
              {isIdle && <Notice title="No log is being read">Reading goes on once a domain is watched.</Notice>}
              <Totals logs={all.filter((log) => log.followed)} />
              <Activity logs={all} query={query} />
              <Card title="Logs" lead="Every entry up to a log's position has been proven against its signed head.">
                <LogTable logs={all} />
              </Card>
            </>
          )
        }
      </Loaded>
    </>
  );
}

function NoLogs({ isIdle }: { isIdle: boolean }): VNode {
  return (
    <Card>
      <Empty
        icon="pulse"
        title="No log is being read"
        action={
          isIdle && (
            <Button kind="primary" href="/watches">
              Watch a domain
            </Button>
          )
        }
      >
        {isIdle
          ? 'Nothing is downloaded until a domain is watched.'
          : 'The log lists have not loaded yet, or the server is set to read no logs.'}
      </Empty>
    </Card>
  );
}

function Totals({ logs }: { logs: LogHealthJson[] }): VNode {
  const sum = (of: (log: LogHealthJson) => number | null): number =>
    logs.reduce((total, log) => total + (of(log) ?? 0), 0);
  const current = logs.filter(({ behind, error }) => !behind && !error).length;
  const lies = sum((log) => log.lies);
  return (
    <Stats
      items={[
        { label: 'Keeping up', value: `${current} of ${logs.length}`, note: 'Logs followed' },
        {
          label: 'Rate',
          value: logs.some(({ rate }) => rate !== null) ? formatRate(sum((log) => log.rate)) : '—',
          note: 'Entries a second',
        },
        { label: 'Lag', value: formatNumber(sum((log) => log.lag)), note: 'Entries not yet read' },
        { label: 'Lies caught', value: formatNumber(lies), note: 'Bad signatures or proofs', tone: lies > 0 && 'bad' },
      ]}
    />
  );
}
