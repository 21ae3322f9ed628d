import type { VNode } from 'preact';
import type { InstanceJson } from '../../../src/certs/shapes.js';
import type { Origin } from '../../../src/certs/tables.js';
import {
  api,
  Card,
  type Column,
  Empty,
  type ListPage,
  PAGE_SIZE,
  Paged,
  pageOf,
  SECOND,
  sentence,
  Table,
  withQuery,
} from '../../ui/index.js';
import { type CertProps, certUrl, InstanceBadge, UnixTime } from './cert-facts.js';

const ORIGINS: Record<Origin, string> = {
  buy: 'Ordered',
  reissue: 'Reissued',
  renewal: 'Renewed automatically',
  replacement: 'Replaced a revoked one',
  import: 'Imported',
};

async function loadInstances(
  url: string,
  before: string | undefined,
  signal: AbortSignal,
): Promise<ListPage<InstanceJson>> {
  const { data } = await api.get<{ data: InstanceJson[] }>(withQuery(url, { before, limit: PAGE_SIZE }), signal);
  return pageOf(data, ({ id }) => String(id));
}

export function History({ cert: { cn, current, latest } }: CertProps): VNode {
  const isPast = ({ id, state }: InstanceJson): boolean =>
    id !== current?.id && (id !== latest?.id || state === 'active');
  const columns: Column<InstanceJson>[] = [
    { header: 'When', cell: ({ created_at }) => <UnixTime value={created_at} format="full" /> },
    { header: 'How', cell: ({ origin }) => ORIGINS[origin] },
    {
      header: 'State',
      cell: (instance) => {
        const note = instance.failure?.message ?? instance.revocation?.problem;
        return (
          <>
            <InstanceBadge instance={instance} isPast={isPast(instance)} />
            {note && <span class="hint breaks">{sentence(note)}</span>}
          </>
        );
      },
    },
    { header: 'Expires', cell: ({ expiration }) => <UnixTime value={expiration} format="date" /> },
    {
      header: 'Key',
      cell: ({ pubkey_hash }) => (
        <a class="mono" href={`/search?q=${pubkey_hash}`} title={pubkey_hash}>
          {pubkey_hash.slice(0, 10)}…
        </a>
      ),
    },
  ];
  // It is read again whenever an order moves on, so that it never disagrees with the rest of the page.
  return (
    <Card title="History">
      <Paged
        key={`${latest?.id} ${latest?.state} ${latest?.order?.problem}`}
        url={`${certUrl(cn)}/instances`}
        load={loadInstances}
        refresh={15 * SECOND}
        empty={<Empty title="Nothing has been ordered" />}
      >
        {(rows) => <Table label="History" columns={columns} rows={rows} rowKey={({ id }) => id} />}
      </Paged>
    </Card>
  );
}
