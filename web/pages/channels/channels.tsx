import type { VNode } from 'preact';
import type { ChannelJson } from '../../../src/notify/channels.js';
import type { DeliveryJson } from '../../../src/notify/deliveries.js';
import {
  ActionButton,
  api,
  Badge,
  Card,
  type Column,
  Confirm,
  DialogButton,
  Empty,
  Loaded,
  Page,
  Paged,
  type PageProps,
  plural,
  SECOND,
  sentence,
  Table,
  Tabs,
  Time,
  toast,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { AddChannel, topicsInWords } from './add-channel.js';
import { DeliveryTable } from './deliveries.js';
import { KIND_NAMES } from './kinds.js';

const refresh = 5 * SECOND;
const VIEWS = { '': 'All', pending: 'Waiting', failed: 'Given up' };

const COLUMNS: Column<ChannelJson>[] = [
  {
    header: 'Channel',
    cell: ({ kind, target }) => (
      <>
        <strong>{KIND_NAMES[kind]}</strong>
        <span class="hint">{target}</span>
      </>
    ),
  },
  { header: 'Gets', cell: ({ types }) => topicsInWords(types) },
  { header: 'State', cell: (channel) => <State channel={channel} /> },
  { header: 'Actions', kind: 'actions', cell: (channel) => <Actions channel={channel} /> },
];

export default function ChannelsPage({ query }: PageProps): VNode {
  const channels = useResource<ChannelJson[]>('/v1/channels', { refresh });
  const add = (
    <DialogButton kind="primary" icon="plus" label="Add a channel">
      {(close) => <AddChannel close={close} />}
    </DialogButton>
  );
  return (
    <Page
      title="Channels"
      lead="Where alerts, and news of your certificates, are sent. A message that does not arrive is retried for days."
      actions={add}
    >
      <Card>
        <Loaded resource={channels}>
          {(rows) =>
            rows.length > 0 ? (
              <Table label="Channels" columns={COLUMNS} rows={rows} rowKey={({ id }) => id} />
            ) : (
              <Empty icon="send" title="No channel yet">
                Until you add one, alerts are seen only here in the console.
              </Empty>
            )
          }
        </Loaded>
      </Card>
      <Deliveries status={query.get('status') ?? ''} />
    </Page>
  );
}

function State({ channel: { last_error, last_delivered_at, pending, failed } }: { channel: ChannelJson }): VNode {
  return (
    <>
      <span class="row">
        {last_error ? (
          <Badge tone="bad">Failing</Badge>
        ) : last_delivered_at ? (
          <Badge tone="good">Working</Badge>
        ) : (
          <Badge>Nothing sent yet</Badge>
        )}
        {pending > 0 && <Badge tone="info">{pending} waiting</Badge>}
        {failed > 0 && <Badge tone="bad">{failed} given up</Badge>}
      </span>
      {last_error && <span class="hint">{sentence(last_error)}</span>}
      {last_delivered_at && (
        <span class="hint">
          Last delivered <Time value={last_delivered_at} />
        </span>
      )}
    </>
  );
}

function Actions({ channel: { id, kind, target, pending, failed } }: { channel: ChannelJson }): VNode {
  async function test(): Promise<void> {
    const { error } = await api.post<{ error: { message: string } | null }>(`/v1/channels/${id}/test`);
    if (error) toast(`The test did not arrive. ${sentence(error.message)}`, 'bad');
    else toast('The test was delivered.');
  }
  return (
    <>
      {failed > 0 && (
        <ActionButton small done="Queued again." action={() => api.post(`/v1/channels/${id}/retry`)}>
          Retry all
        </ActionButton>
      )}
      <ActionButton small action={test}>
        Send a test
      </ActionButton>
      {kind !== 'script' && (
        <Confirm small label="Remove" title={`Remove ${target}?`} onConfirm={() => api.delete(`/v1/channels/${id}`)}>
          <p>It gets no more messages{pending > 0 && `, not even the ${plural(pending, 'message')} still waiting`}.</p>
        </Confirm>
      )}
    </>
  );
}

function Deliveries({ status }: { status: string }): VNode {
  const tabs = Object.entries(VIEWS).map(([view, label]) => ({
    href: withQuery('/channels', { status: view }),
    label,
    current: view === status,
  }));
  const empty = (
    <Empty
      title={status === 'failed' ? 'Nothing was given up' : status ? 'Nothing is waiting' : 'Nothing has been sent'}
    />
  );
  return (
    <Card title="Deliveries">
      <Tabs label="Deliveries" tabs={tabs} />
      <Paged<DeliveryJson>
        url={withQuery('/v1/deliveries', { order: 'newest', status })}
        refresh={refresh}
        empty={empty}
      >
        {(rows) => <DeliveryTable deliveries={rows} showsMessage />}
      </Paged>
    </Card>
  );
}
