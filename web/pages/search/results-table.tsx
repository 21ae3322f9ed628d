import type { VNode } from 'preact';
import type { JudgedIssuanceJson } from '../../../src/app/catalog.js';
import type { IssuanceJson } from '../../../src/issuances/issuance-json.js';
import { formatNumber, path, Table, Time } from '../../ui/index.js';
import { StatusBadge, VerdictBadge } from './badges.js';

interface ResultsProps {
  /** With `dns_names` and `issuer` expanded. */
  results: readonly JudgedIssuanceJson[];
  /** Names within it are shown first. */
  domain?: string;
}

export function ResultsTable({ results, domain }: ResultsProps): VNode {
  return (
    <Table
      label="Certificates"
      rows={results}
      rowKey={({ issuance }) => issuance.tbs_sha256}
      columns={[
        { header: 'Names', cell: ({ issuance }) => <Names issuance={issuance} domain={domain} /> },
        {
          header: 'Issued by',
          cell: ({ issuance }) => <span class="result-ca">{issuance.issuer?.friendly_name}</span>,
        },
        { header: 'Valid from', cell: ({ issuance }) => <Time value={issuance.not_before} format="date" /> },
        { header: 'Expires', cell: ({ issuance }) => <Time value={issuance.not_after} format="date" /> },
        { header: 'Status', cell: ({ issuance }) => <StatusBadge issuance={issuance} /> },
        { header: 'Verdict', cell: ({ verdict, explanation }) => <VerdictBadge {...{ verdict, explanation }} /> },
      ]}
    />
  );
}

/** The domain itself, then the names below it, then wildcards, then the rest. */
export function sortedNames({ dns_names = [] }: IssuanceJson, domain?: string): string[] {
  const rank = (name: string): number =>
    name === domain ? 0 : name.endsWith(`.${domain}`) ? 1 : domain?.endsWith(name.replace(/^\*/, '')) ? 2 : 3;
  return dns_names.toSorted((a, b) => rank(a) - rank(b));
}

function Names({ issuance, domain }: { issuance: IssuanceJson; domain: string | undefined }): VNode {
  const [first = 'No DNS name', second, ...rest] = sortedNames(issuance, domain);
  return (
    <>
      <a href={path`/issuances/${issuance.id ?? ''}`}>{first}</a>
      {second && (
        <span class="hint">
          {second}
          {rest.length > 0 && ` and ${formatNumber(rest.length)} more`}
        </span>
      )}
      {issuance.source && <span class="hint">From a history source; no log has proven it</span>}
    </>
  );
}
