import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { AlertJson } from '../../../src/watch/alerts.js';
import { useOverview } from '../../app/overview-context.js';
import {
  ActionButton,
  api,
  Button,
  Card,
  Check,
  type Column,
  Empty,
  navigate,
  Page,
  Paged,
  type PageProps,
  plural,
  SECOND,
  Table,
  Tabs,
  Time,
  toast,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { RogueButton } from './rogue-button.js';
import { ALERT_KINDS, AlertKind, STATUS_WORDS } from './wording.js';

const VIEWS = { ...STATUS_WORDS, all: 'All' };

export default function AlertsPage({ query }: PageProps): VNode {
  const status = query.get('status') ?? 'open';
  const type = query.get('type') ?? '';
  const tabs = Object.entries(VIEWS).map(([view, label]) => ({
    href: withQuery('/alerts', { status: view === 'open' ? '' : view, type }),
    label,
    current: view === status,
  }));
  const filter = (
    <select
      class="list-filter"
      aria-label="Type"
      value={type}
      onChange={({ currentTarget }) =>
        navigate(withQuery('/alerts', { status: query.get('status'), type: currentTarget.value }))
      }
    >
      <option value="">Every type</option>
      {Object.entries(ALERT_KINDS).map(([value, { label }]) => (
        <option key={value} value={value}>
          {label}
        </option>
      ))}
    </select>
  );
  const url = withQuery('/v1/alerts', { order: 'newest', status: status === 'all' ? '' : status, type });
  const empty = status === 'open' && !type ? <NoneOpen /> : <Empty icon="bell" title="No alert matches" />;
  return (
    <Page
      title="Alerts"
      lead="Acknowledge an alert once it is dealt with. One whose cause goes away resolves itself."
      actions={<RogueButton />}
    >
      <Tabs label="Status" tabs={tabs} />
      <Card>
        {filter}
        <Paged<AlertJson> url={url} refresh={3 * SECOND} empty={empty}>
          {(alerts) => <AlertTable alerts={alerts} showsStatus={status === 'all'} />}
        </Paged>
      </Card>
    </Page>
  );
}

/** Silence is good news only while something is watched. */
function NoneOpen(): VNode {
  const watches = useResource<unknown[]>('/v1/watches').data;
  if (watches?.length !== 0) return <Empty icon="ok" title="No open alerts" />;
  return (
    <Empty
      icon="eye"
      title="No open alerts, but nothing is watched"
      action={<Button href="/watches">Add domains</Button>}
    >
      Only the certificates of watched domains raise alerts.
    </Empty>
  );
}

/** An alert that is raised anew must be read anew, so it loses its tick. */
const versionOf = ({ id, revision }: AlertJson): string => `${id}.${revision}`;

function AlertTable({ alerts, showsStatus }: { alerts: AlertJson[]; showsStatus: boolean }): VNode {
  const [ticked, setTicked] = useState<string[]>([]);
  const open = alerts.filter(({ status }) => status === 'open');
  const chosen = open.filter((alert) => ticked.includes(versionOf(alert)));
  // The navigation counts open alerts too, and polls less often.
  const { reload } = useOverview();
  useEffect(() => void reload(), [open.length]);

  async function acknowledge(): Promise<void> {
    await api.post('/v1/alerts/acknowledge', { ids: chosen.map(({ id }) => id) });
    toast(`Acknowledged ${plural(chosen.length, 'alert')}.`);
  }
  function tick(alert: AlertJson, isTicked: boolean): void {
    setTicked([...ticked.filter((it) => it !== versionOf(alert)), ...(isTicked ? [versionOf(alert)] : [])]);
  }

  const columns: Column<AlertJson>[] = [
    {
      header: 'Alert',
      cell: (alert) => (
        <div class="alert-line">
          {open.length > 0 && (
            <input
              type="checkbox"
              aria-label={`Select: ${alert.summary}`}
              disabled={alert.status !== 'open'}
              checked={chosen.includes(alert)}
              onChange={({ currentTarget }) => tick(alert, currentTarget.checked)}
            />
          )}
          <a href={`/alerts/${alert.id}`}>{alert.summary}</a>
        </div>
      ),
    },
    { header: 'Type', cell: ({ type }) => <AlertKind type={type} /> },
    ...(showsStatus ? [{ header: 'Status', cell: ({ status }: AlertJson) => STATUS_WORDS[status] }] : []),
    { header: 'Raised', cell: ({ updated_at }) => <Time value={updated_at} /> },
  ];
  return (
    <>
      {open.length > 0 && (
        <div class="row alert-tools">
          <Check
            label={`Select all ${open.length} shown`}
            checked={chosen.length === open.length}
            onChange={({ currentTarget }) => setTicked(currentTarget.checked ? open.map(versionOf) : [])}
          />
          <ActionButton small icon="check" disabled={chosen.length === 0} action={acknowledge}>
            Acknowledge{chosen.length > 0 && ` ${chosen.length}`}
          </ActionButton>
        </div>
      )}
      <Table label="Alerts" columns={columns} rows={alerts} rowKey={({ id }) => id} />
    </>
  );
}
