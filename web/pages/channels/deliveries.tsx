import type { VNode } from 'preact';
import type { ChannelJson } from '../../../src/notify/channels.js';
import type { DeliveryJson } from '../../../src/notify/deliveries.js';
import type { DeliveryStatus } from '../../../src/notify/tables.js';
import {
  ActionButton,
  api,
  Badge,
  type Column,
  sentence,
  Table,
  Time,
  type Tone,
  useResource,
} from '../../ui/index.js';
import { KIND_NAMES } from './kinds.js';

const STATUSES: Record<DeliveryStatus, [string, Tone]> = {
  pending: ['Waiting', 'info'],
  delivered: ['Delivered', 'good'],
  failed: ['Given up', 'bad'],
};

function Outcome({ delivery: { status, attempts, last_error } }: { delivery: DeliveryJson }): VNode {
  const fault = status !== 'delivered' && last_error;
  const [words, tone] = status === 'pending' && fault ? ['Retrying', 'warn' as const] : STATUSES[status];
  return (
    <>
      <Badge tone={tone}>{words}</Badge>
      {fault && (
        <span class="hint">
          {sentence(fault)} {attempts > 1 && `Tried ${attempts} times.`}
        </span>
      )}
    </>
  );
}

function Message({ delivery: { key, summary } }: { delivery: DeliveryJson }): VNode {
  const alert = /^alert-(\d+)/.exec(key)?.[1];
  return alert ? <a href={`/alerts/${alert}`}>{summary}</a> : <span>{summary}</span>;
}

export function DeliveryTable({
  deliveries,
  showsMessage,
}: {
  deliveries: DeliveryJson[];
  showsMessage?: boolean;
}): VNode {
  const channels = useResource<ChannelJson[]>('/v1/channels').data;
  const channelOf = ({ channel_id }: DeliveryJson): ChannelJson | undefined =>
    channels?.find(({ id }) => id === channel_id);
  const columns: Column<DeliveryJson>[] = [
    { header: 'Message', cell: (delivery) => <Message delivery={delivery} /> },
    {
      header: 'Channel',
      cell: (delivery) => (
        <>
          {KIND_NAMES[delivery.channel_kind]}
          <span class="hint delivery-target" title={channelOf(delivery)?.target}>
            {channels && (channelOf(delivery)?.target ?? 'Since removed')}
          </span>
        </>
      ),
    },
    { header: 'Outcome', cell: (delivery) => <Outcome delivery={delivery} /> },
    { header: 'When', cell: ({ created_at, delivered_at }) => <Time value={delivered_at ?? created_at} /> },
    {
      header: 'Actions',
      kind: 'actions',
      cell: (delivery) =>
        delivery.status !== 'delivered' &&
        delivery.last_error &&
        channelOf(delivery) && (
          <ActionButton small done="Queued again." action={() => api.post(`/v1/deliveries/${delivery.id}/retry`)}>
            Retry now
          </ActionButton>
        ),
    },
  ];
  return (
    <Table label="Deliveries" columns={columns.slice(showsMessage ? 0 : 1)} rows={deliveries} rowKey={({ id }) => id} />
  );
}
