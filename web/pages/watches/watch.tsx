import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { JudgedIssuanceJson } from '../../../src/app/catalog.js';
import type { SearchPageJson } from '../../../src/http/search-schemas.js';
import type { AlertType } from '../../../src/watch/alert-types.js';
import type { WatchJson } from '../../../src/watch/watch.js';
import {
  api,
  Button,
  Card,
  Confirm,
  DialogButton,
  Empty,
  Facts,
  type ListPage,
  Loaded,
  navigate,
  Page,
  Paged,
  type PageProps,
  path,
  SECOND,
  Time,
  toast,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { RogueButton } from '../alerts/rogue-button.js';
import { ALERT_KINDS } from '../alerts/wording.js';
import { Coverage } from '../search/coverage.js';
import { ResultsTable } from '../search/results-table.js';
import { PolicyForm } from './policy-form.js';
import { allowedInWords, scopeInWords, searchOf } from './watch-facts.js';

const BACK = { href: '/watches', label: 'Watches' };
const INVENTORY_PAGE = 25;

export default function WatchPage({ params }: PageProps): VNode {
  const resource = useResource<WatchJson>(path`/v1/watches/${params.id as string}`);
  const watch = resource.data;
  return (
    <Page title={watch?.domain ?? 'Watch'} back={BACK} actions={watch && <Actions watch={watch} />}>
      <Loaded resource={resource}>
        {(watch) => (
          <>
            <Policy watch={watch} />
            <Inventory watch={watch} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Actions({ watch }: { watch: WatchJson }): VNode {
  const { id, domain } = watch;
  async function remove(): Promise<void> {
    await api.delete(`/v1/watches/${id}`);
    toast(`${domain} is no longer watched.`);
    navigate('/watches', { replace: true });
  }
  return (
    <>
      <RogueButton watch={watch} />
      <Button icon="shield" href={withQuery('/caa', { domain })}>
        CAA records
      </Button>
      <Confirm label="Stop watching" title={`Stop watching ${domain}?`} onConfirm={remove}>
        <p>New certificates for it raise no alert, unless another watch covers them. Past alerts are kept.</p>
      </Confirm>
    </>
  );
}

function Policy({ watch }: { watch: WatchJson }): VNode {
  const alertsOn = watch.alert_on.map((type) => ALERT_KINDS[type as AlertType].label).join(', ');
  const edit = (
    <DialogButton small label="Change" title={`Policy for ${watch.domain}`}>
      {(close) => <PolicyForm watch={watch} close={close} />}
    </DialogButton>
  );
  return (
    <Card title="Policy" actions={edit}>
      <Facts
        items={[
          ['Covers', scopeInWords(watch)],
          ['Allowed CAs', allowedInWords(watch)],
          ['Alerts on', alertsOn || 'Nothing'],
          ['Watched since', <Time key="since" value={watch.created_at} format="full" />],
        ]}
      />
    </Card>
  );
}

function Inventory({ watch }: { watch: WatchJson }): VNode {
  const [coverage, setCoverage] = useState<SearchPageJson['coverage']>();
  async function loadResults(
    url: string,
    before: string | undefined,
    signal: AbortSignal,
  ): Promise<ListPage<JudgedIssuanceJson>> {
    const page = await api.get<SearchPageJson>(withQuery(url, { before, limit: INVENTORY_PAGE }), signal);
    setCoverage(page.coverage);
    return { rows: page.results, next: page.next_before };
  }
  const empty = (
    <Empty icon="certificate" title="No unexpired certificate has been seen">
      They appear as they are logged. Older ones are known only if the operator has set up a history source.
    </Empty>
  );
  const search = (
    <Button small icon="search" href={withQuery('/search', searchOf(watch))}>
      Open in search
    </Button>
  );
  return (
    <Card
      title="Certificates"
      lead="Unexpired, the newest first. Those logged before the watch began get a verdict, but no alert for it."
      actions={search}
    >
      {coverage && <Coverage coverage={coverage} domain={watch.domain} />}
      <Paged url={withQuery('/v1/search', searchOf(watch))} load={loadResults} refresh={5 * SECOND} empty={empty}>
        {(rows) => <ResultsTable results={rows} domain={watch.domain} />}
      </Paged>
    </Card>
  );
}
