import type { VNode } from 'preact';
import type { WatchJson } from '../../../src/watch/watch.js';
import {
  Card,
  type Column,
  DialogButton,
  Empty,
  navigate,
  Page,
  Paged,
  type PageProps,
  Table,
  Tabs,
  Time,
  withQuery,
} from '../../ui/index.js';
import { AddWatches } from './add-watches.js';
import { Declarations } from './declarations.js';
import { allowedInWords, scopeInWords } from './watch-facts.js';

const COLUMNS: Column<WatchJson>[] = [
  { header: 'Domain', cell: ({ id, domain }) => <a href={`/watches/${id}`}>{domain}</a> },
  { header: 'Covers', cell: scopeInWords },
  { header: 'Allowed CAs', cell: allowedInWords },
  { header: 'Added', cell: ({ created_at }) => <Time value={created_at} /> },
];

export default function WatchesPage({ query }: PageProps): VNode {
  const showsOurs = query.get('view') === 'ours';
  const tabs = [
    { href: '/watches', label: 'Domains', current: !showsOurs },
    { href: '/watches?view=ours', label: 'Marked as ours', current: showsOurs },
  ];
  const add = (
    <DialogButton kind="primary" icon="plus" label="Add domains">
      {(close) => <AddWatches onAdded={close} onCancel={close} />}
    </DialogButton>
  );
  return (
    <Page
      title="Watches"
      lead="Every certificate for these domains is judged. One that nobody asked for raises an alert."
      actions={add}
    >
      <Tabs label="Lists" tabs={tabs} />
      {showsOurs ? <Declarations /> : <WatchList contains={query.get('contains') ?? ''} />}
    </Page>
  );
}

function WatchList({ contains }: { contains: string }): VNode {
  const empty = contains ? (
    <Empty icon="search" title="No watched domain holds that text" />
  ) : (
    <Empty icon="eye" title="Nothing is watched yet">
      Add the domains that you own, one at a time or as a whole list.
    </Empty>
  );
  return (
    <Card>
      <input
        type="search"
        class="list-filter"
        aria-label="Find a domain"
        placeholder="Find a domain"
        value={contains}
        onInput={({ currentTarget }) =>
          navigate(withQuery('/watches', { contains: currentTarget.value }), { replace: true })
        }
      />
      <Paged<WatchJson> url={withQuery('/v1/watches', { contains })} empty={empty}>
        {(rows) => <Table label="Watches" columns={COLUMNS} rows={rows} rowKey={({ id }) => id} />}
      </Paged>
    </Card>
  );
}
