import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { OverviewJson } from '../../../src/app/overview.js';
import { useOverview } from '../../app/overview-context.js';
import { Button, Card, formatNumber, Icon, Loaded, navigate, Page, plural, Stats, withQuery } from '../../ui/index.js';
import { ResultsTable } from '../search/results-table.js';
import { searchTextOf } from '../search/terms.js';
import { Attention, attentionGroups } from './attention.js';
import { FirstSteps } from './first-steps.js';

export default function OverviewPage(): VNode {
  const overview = useOverview();
  useEffect(() => {
    if (overview.data) overview.reload();
  }, []);
  return (
    <Page title="Overview" actions={<QuickSearch />}>
      <Loaded resource={overview}>{(data) => <Content overview={data} isCurrent={!overview.error} />}</Loaded>
    </Page>
  );
}

function QuickSearch(): VNode {
  return (
    <form
      class="quick-search"
      onSubmit={(event) => {
        event.preventDefault();
        navigate(withQuery('/search', { q: searchTextOf(String(new FormData(event.currentTarget).get('q'))) }));
      }}
    >
      <Icon name="search" />
      <input
        type="search"
        name="q"
        aria-label="Search by domain or hash"
        placeholder="Search a domain or hash"
        autocapitalize="off"
        spellcheck={false}
      />
    </form>
  );
}

/** "All is well" is never said from an answer that could not be renewed. */
function Content({ overview, isCurrent }: { overview: OverviewJson; isCurrent: boolean }): VNode {
  const groups = attentionGroups(overview);
  const isInUse = overview.watches > 0 || overview.certificates.active > 0;
  return (
    <>
      {groups.length > 0 ? <Attention groups={groups} /> : isInUse && isCurrent && <AllIsWell overview={overview} />}
      <FirstSteps overview={overview} isInUse={isInUse} />
      <Figures overview={overview} />
      {overview.latest.length > 0 && (
        <Card
          title="Latest certificates for your domains"
          actions={
            <Button small href="/watches">
              Watched domains
            </Button>
          }
        >
          <ResultsTable results={overview.latest} />
        </Card>
      )}
    </>
  );
}

function AllIsWell({ overview: { watches, certificates, logs } }: { overview: OverviewJson }): VNode {
  const facts = [
    watches > 0 && 'No alert is open.',
    certificates.active > 0 && 'None of your certificates is due for renewal.',
    !logs.idle && logs.followed > 0 && 'No log is behind.',
  ];
  return (
    <div class="all-is-well good">
      <Icon name="check" />
      <div>
        <h2>All is well</h2>
        <p class="muted">{facts.filter(Boolean).join(' ')}</p>
      </div>
    </div>
  );
}

function Figures({
  overview: { watches, issuances, certificates, channels, logs },
}: {
  overview: OverviewJson;
}): VNode {
  const troubled = logs.troubled.length;
  const reading = logs.idle ? 'Idle until a domain is watched' : logs.followed > 0 ? 'None is behind' : 'None is read';
  return (
    <Stats
      items={[
        {
          label: 'Watches',
          value: formatNumber(watches),
          note: channels.total > 0 ? `Alerts go to ${plural(channels.total, 'channel')}` : 'Alerts show only here',
          href: '/watches',
        },
        {
          label: 'Your certificates',
          value: formatNumber(certificates.active),
          note:
            certificates.concerning > 0
              ? `Valid now · ${formatNumber(certificates.concerning)} to look at`
              : 'Valid now',
          tone: certificates.concerning > 0 && 'warn',
          href: '/certificates',
        },
        { label: 'Index', value: formatNumber(issuances), note: 'Certificates to search', href: '/search' },
        {
          label: 'Logs followed',
          value: formatNumber(logs.followed),
          note: troubled > 0 ? `${troubled} behind or failing` : reading,
          tone: troubled > 0 && 'warn',
          href: '/health',
        },
      ]}
    />
  );
}
