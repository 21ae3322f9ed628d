import type { VNode } from 'preact';
import type { SummaryJson } from '../../../src/app/search-summary.js';
import type { SearchPageJson } from '../../../src/http/search-schemas.js';
import {
  Button,
  Card,
  CodeBlock,
  Empty,
  formatNumber,
  Loaded,
  Page,
  type PageProps,
  plural,
  type Resource,
  SECOND,
  useResource,
} from '../../ui/index.js';
import { Coverage } from './coverage.js';
import { ResultsTable } from './results-table.js';
import { SearchForm } from './search-form.js';
import { Summary } from './summary.js';
import { apiUrl, curlLine, pageUrl, type SearchTerms, termsOf } from './terms.js';
import { Timeline } from './timeline.js';

const PAGE_SIZE = 50;
const LIVE = { refresh: 15 * SECOND };
const SUGGESTIONS = 8;
const HASHED = { cert: 'certificate hash', tbs: 'TBS hash', pubkey: 'key', hash: 'hash' };

export default function SearchPage({ query }: PageProps): VNode {
  const terms = termsOf(query);
  const before = query.get('before');
  const page = useResource<SearchPageJson>(
    terms.q ? apiUrl('/v1/search', terms, { limit: PAGE_SIZE, before }) : null,
    LIVE,
  );
  const summary = useResource<SummaryJson>(terms.q ? apiUrl('/v1/search/summary', terms) : null, LIVE);
  const isHash = page.data !== undefined && page.data.query.kind !== 'domain';
  return (
    <Page title="Search" lead="Certificates from the Certificate Transparency logs, and who really issued them.">
      <SearchForm terms={terms} isInvalid={page.error?.field === 'q'} isHash={isHash} />
      {terms.q ? (
        <Loaded resource={page}>{(data) => <Answer {...{ data, summary, terms, before }} />}</Loaded>
      ) : (
        <Suggestions terms={terms} />
      )}
    </Page>
  );
}

function Suggestions({ terms }: { terms: SearchTerms }): VNode {
  const watches = useResource<{ domain: string }[]>('/v1/watches').data ?? [];
  const links = [...new Set(watches.map(({ domain }) => domain))].slice(0, SUGGESTIONS).map((q) => (
    <Button key={q} small href={pageUrl({ ...terms, q })}>
      {q}
    </Button>
  ));
  return (
    <Card>
      <Empty icon="search" title="Search this server’s index" action={links.length > 0 && links}>
        Give a domain, paste a URL, or give the SHA-256 of a certificate, its TBS or its key.
      </Empty>
    </Card>
  );
}

interface AnswerProps {
  data: SearchPageJson;
  summary: Resource<SummaryJson>;
  terms: SearchTerms;
  before: string | null;
}

function Answer(props: AnswerProps): VNode {
  const { data, summary, terms, before } = props;
  const { query, coverage, results } = data;
  const domain = query.kind === 'domain' ? query.value : undefined;
  const subject = query.kind === 'domain' ? `for ${domain}` : `with this ${HASHED[query.kind]}`;
  return (
    <>
      <Coverage coverage={coverage} domain={domain} />
      {results.length > 1 && (
        <div class="search-summary">
          <Card title="Lifetimes" lead={`The ${results.length} certificates on this page`}>
            <Timeline results={results} domain={domain} />
          </Card>
          <Summary summary={summary} terms={terms} />
        </div>
      )}
      {results.length > 0 ? (
        <Results {...props} {...{ domain, subject }} />
      ) : (
        <Nothing {...props} {...{ domain, subject }} />
      )}
      <Card
        title="The same search from a script"
        lead={
          <>
            Set <code>CERTWRIGHT_API_KEY</code> to one of your <a href="/account">API keys</a>.
          </>
        }
      >
        <CodeBlock text={curlLine(apiUrl('/v1/search', terms, { before }))} label="the curl line" />
      </Card>
    </>
  );
}

type ListProps = AnswerProps & { domain: string | undefined; subject: string };

function Results({ data: { results, next_before }, summary, terms, before, domain, subject }: ListProps): VNode {
  const { count, truncated } = summary.data ?? {};
  const amount = !count
    ? 'Certificates'
    : truncated
      ? `More than ${formatNumber(count)} certificates`
      : plural(count, 'certificate');
  const exports = ['csv', 'json'].map((format) => (
    <Button key={format} small icon="download" href={apiUrl('/v1/search/export', terms, { format })} download="">
      Export {format.toUpperCase()}
    </Button>
  ));
  const isPaged = Boolean(before || next_before);
  return (
    <Card
      title={`${amount} ${subject}`}
      lead={`The most recently discovered first.${isPaged ? ' An export holds every page.' : ''}`}
      actions={exports}
    >
      <ResultsTable results={results} domain={domain} />
      {isPaged && (
        <nav class="row" aria-label="Pages of results">
          {before && <Button href={pageUrl(terms)}>Newest</Button>}
          {next_before && <Button href={pageUrl(terms, next_before)}>Older</Button>}
        </nav>
      )}
    </Card>
  );
}

function Nothing({ data: { coverage }, terms, before, domain, subject }: ListProps): VNode {
  const widest = { ...terms, subdomains: true, wildcards: true, expired: true };
  const action = before ? (
    <Button href={pageUrl(terms)}>Newest</Button>
  ) : (
    domain && pageUrl(widest) !== pageUrl(terms) && <Button href={pageUrl(widest)}>Widen the search</Button>
  );
  return (
    <Card>
      <Empty icon="search" title={`This index holds nothing ${before ? 'older ' : ''}${subject}`} action={action}>
        {coverage.status === 'complete'
          ? 'Certificates may still exist that this search leaves out, or that no followed log has.'
          : 'That does not mean that there are none: the index has not seen everything.'}
      </Empty>
    </Card>
  );
}
