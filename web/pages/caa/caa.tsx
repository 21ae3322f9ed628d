import type { VNode } from 'preact';
import type { CaaReport, PolicyJson } from '../../../src/watch/caa-report.js';
import type { WatchJson } from '../../../src/watch/watch.js';
import {
  Badge,
  Button,
  Card,
  CodeBlock,
  Empty,
  Facts,
  Loaded,
  Notice,
  navigate,
  Page,
  type PageProps,
  sentence,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { Suggestion } from './builder.js';

const WATCHES_OFFERED = 6;

export default function CaaPage({ query }: PageProps): VNode {
  const domain = query.get('domain') ?? '';
  const report = useResource<CaaReport>(domain ? withQuery('/v1/caa', { domain }) : null);
  function look(event: Event): void {
    event.preventDefault();
    const typed = String(new FormData(event.currentTarget as HTMLFormElement).get('domain')).trim();
    if (typed === domain) report.reload();
    else navigate(withQuery('/caa', { domain: typed }));
  }
  return (
    <Page
      title="CAA helper"
      lead="CAA records in DNS tell CAs which of them may issue for a domain. See what yours allow, and build new ones from the CAs in use."
    >
      <form class="input-row" onSubmit={look}>
        <input
          key={domain}
          name="domain"
          aria-label="Domain"
          placeholder="example.com"
          required
          spellcheck={false}
          autocapitalize="off"
          defaultValue={domain}
        />
        <Button type="submit" kind="primary">
          Check
        </Button>
      </form>
      {domain ? (
        <Loaded resource={report}>{(report) => <Report key={report.domain} report={report} />}</Loaded>
      ) : (
        <Beginning />
      )}
    </Page>
  );
}

function Beginning(): VNode {
  const watches = useResource<WatchJson[]>('/v1/watches').data ?? [];
  const links = [...new Set(watches.map(({ domain }) => domain))].slice(0, WATCHES_OFFERED).map((domain) => (
    <Button key={domain} small href={withQuery('/caa', { domain })}>
      {domain}
    </Button>
  ));
  return (
    <Card>
      <Empty icon="shield" title="Choose a domain" action={links.length > 0 && links}>
        Its records are looked up now, and compared with the certificates in the index.
      </Empty>
    </Card>
  );
}

function Allowed({ policy: { restricted, allowed } }: { policy: PolicyJson }): VNode {
  if (allowed.length === 0) return restricted ? <Badge>No CA</Badge> : <Badge tone="warn">Any CA</Badge>;
  return (
    <ul class="plain-list">
      {allowed.map(({ caa_domain, cas, conditions }) => (
        <li key={`${caa_domain} ${conditions}`}>
          {cas.join(', ')} <span class={cas.length > 0 ? 'muted' : ''}>{caa_domain}</span>
          {conditions.length > 0 && <span class="hint">Only {conditions.join(' and ')}</span>}
        </li>
      ))}
    </ul>
  );
}

function Report({
  report: { domain, found_at, records, ordinary, wildcard, mistakes, suggestion },
}: {
  report: CaaReport;
}): VNode {
  const place =
    found_at === null
      ? `There are no CAA records at ${domain} or above it.`
      : found_at !== domain && `${domain} has none of its own, so those of ${found_at} apply.`;
  return (
    <>
      <Card title="Records today" lead={place}>
        {records.length > 0 && <CodeBlock text={records.map(({ text }) => text).join('\n')} label="today's records" />}
        {mistakes.map(({ record, problem }) => (
          <Notice key={record + problem} tone="warn" title={record}>
            {sentence(problem)}
          </Notice>
        ))}
        <Facts
          items={[
            ['May issue', <Allowed key="ordinary" policy={ordinary} />],
            ['May issue wildcards', <Allowed key="wildcard" policy={wildcard} />],
          ]}
        />
      </Card>
      {suggestion && <Suggestion domain={domain} suggestion={suggestion} />}
    </>
  );
}
