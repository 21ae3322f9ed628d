// Builds CAA records from the CAs that have issued for a domain.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SuggestionJson } from '../../../src/watch/caa-report.js';
import { Badge, Card, Check, CodeBlock, type Column, Empty, formatNumber, Notice, Table } from '../../ui/index.js';
import { isGrant, type Suggested, zoneLines } from './zone-lines.js';

type Seen = SuggestionJson['seen'][number];

const COLUMNS: Column<Seen>[] = [
  { header: 'CA', cell: ({ name }) => name },
  { header: 'CAA domain', cell: ({ caa_domains }) => caa_domains.join(', ') || 'Not known, so it gets no record' },
  { header: 'Certificates', kind: 'number', cell: ({ certificates }) => formatNumber(certificates) },
  { header: 'Wildcards', kind: 'number', cell: ({ wildcard_certificates }) => formatNumber(wildcard_certificates) },
  {
    header: 'Refused now',
    kind: 'number',
    cell: ({ refused_certificates: count }) =>
      count === null ? 'Cannot tell' : count > 0 ? <Badge tone="bad">{formatNumber(count)}</Badge> : 0,
  },
];

interface BuilderProps {
  domain: string;
  suggestion: SuggestionJson;
}

export function Suggestion({ domain, suggestion }: BuilderProps): VNode {
  const { seen, records, truncated, coverage } = suggestion;
  const lead = `Unexpired certificates for ${domain} and the names below it. ${coverage}`;
  return (
    <>
      <Card title="CAs in use" lead={truncated ? `${lead} There are too many to count them all.` : lead}>
        {seen.length > 0 ? (
          <Table
            label="CAs in use"
            columns={COLUMNS}
            rows={seen}
            rowKey={({ name, caa_domains }) => `${name} ${caa_domains}`}
          />
        ) : (
          <Empty icon="certificate" title="No certificates to build records from">
            Watch the domain, and come back once its certificates have been seen.
          </Empty>
        )}
      </Card>
      {records.length > 0 && <Builder domain={domain} suggestion={suggestion} />}
    </>
  );
}

function Builder({ domain, suggestion: { records, dropped } }: BuilderProps): VNode {
  const [choices, setChoices] = useState<Record<string, boolean>>({});
  // A CA that is refused today may be just what the records are there to stop.
  const isChosen = ({ text, refused_now }: Suggested): boolean => choices[text] ?? !refused_now;
  const hasWildcardRule = records.some(({ tag }) => tag === 'issuewild');
  const groups = {
    issue: hasWildcardRule ? 'May issue ordinary certificates' : 'May issue, wildcards too',
    issuewild: 'May issue wildcards',
  };
  return (
    <Card
      title="Records to publish"
      lead="A CA seen in the logs is not thereby one that you chose. Check each before you allow it."
    >
      <div class="columns">
        {Object.entries(groups).map(([tag, legend]) => {
          const grants = records.filter((record) => record.tag === tag && isGrant(record));
          return (
            grants.length > 0 && (
              <fieldset key={tag}>
                <legend>{legend}</legend>
                {grants.map((record) => (
                  <Check
                    key={record.text}
                    label={record.cas.join(', ')}
                    hint={record.refused_now && 'Refused now. Allow it only if you chose it.'}
                    checked={isChosen(record)}
                    onChange={({ currentTarget }) => setChoices({ ...choices, [record.text]: currentTarget.checked })}
                  />
                ))}
              </fieldset>
            )
          );
        })}
      </div>
      <CodeBlock text={zoneLines(domain, records, isChosen).join('\n')} label="the records" />
      <p class="muted">Publish these in place of any CAA records at {domain}. A value of ";" allows no CA.</p>
      {dropped.length > 0 && (
        <Notice tone="warn">Allowed now but not seen in use, and so left out: {dropped.join(', ')}.</Notice>
      )}
    </Card>
  );
}
