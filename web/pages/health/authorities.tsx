// How each issuer's CRLs and OCSP responder are faring.
import type { ComponentChildren, VNode } from 'preact';
import { printable } from '../../../src/core/text.js';
import type { CaHealthJson, HealthStatus } from '../../../src/revocation/ca-health.js';
import {
  Badge,
  Card,
  type Column,
  Empty,
  formatRelative,
  getAll,
  Loaded,
  MINUTE,
  Notice,
  plural,
  sentence,
  Table,
  type Tone,
  useResource,
} from '../../ui/index.js';

const STATUSES: Record<HealthStatus, [label: string, tone: Tone]> = {
  ok: ['Working', 'good'],
  fault: ['Fault', 'bad'],
  inconclusive: ['Inconclusive', 'warn'],
  not_applicable: ['Not offered', 'neutral'],
  unchecked: ['Not checked yet', 'neutral'],
};
/** A CA with a hundred shards tends to fail in all of them alike. */
const PROBLEMS_SHOWN = 3;

interface OutcomeProps {
  health: { status: HealthStatus; checked_at: string | null };
  note: string | false;
  problems: { url: string | null; message: string }[];
}

function Outcome({ health: { status, checked_at }, note, problems }: OutcomeProps): VNode {
  const [label, tone] = STATUSES[status];
  return (
    <div class="ca-outcome">
      <Badge tone={tone}>{label}</Badge>{' '}
      <span class="hint">{[note, checked_at && formatRelative(checked_at)].filter(Boolean).join(' · ')}</span>
      {problems.slice(0, PROBLEMS_SHOWN).map(({ url, message }) => (
        <p key={`${url} ${message}`}>
          {sentence(message)} {url && !message.includes(url) && <span class="mono muted">{url}</span>}
        </p>
      ))}
      {problems.length > PROBLEMS_SHOWN && (
        <p class="muted">and {plural(problems.length - PROBLEMS_SHOWN, 'more problem')}</p>
      )}
    </div>
  );
}

function ocspNote({
  history: { checks, failures, median_response_time_ms: median },
}: CaHealthJson['ocsp']): string | false {
  return failures > 0 ? `${failures} of ${plural(checks, 'check')} failed` : median !== null && `${median} ms`;
}

const COLUMNS: Column<CaHealthJson>[] = [
  {
    header: 'Issuer',
    cell: ({ issuer }) => (
      <>
        <strong>{issuer.friendly_name}</strong>
        <span class="hint">{printable(issuer.name)}</span>
      </>
    ),
  },
  {
    header: 'CRLs',
    cell: ({ crl }) => (
      <Outcome health={crl} note={crl.urls > 0 && `${crl.usable} of ${crl.urls} usable`} problems={crl.problems} />
    ),
  },
  {
    header: 'OCSP',
    cell: ({ ocsp }) => (
      <Outcome
        health={ocsp}
        note={ocspNote(ocsp)}
        problems={ocsp.problem ? [{ ...ocsp.problem, url: ocsp.responder_url }] : []}
      />
    ),
  },
];

function present(issuers: CaHealthJson[]): ComponentChildren {
  if (issuers.length === 0) {
    return (
      <Card>
        <Empty icon="shield" title="No CA to check yet">
          A CA is checked once the index holds an unexpired certificate from it, unless the server runs with{' '}
          <code>--no-revocation</code>.
        </Empty>
      </Card>
    );
  }
  const faulty = issuers.filter(({ has_faults }) => has_faults).length;
  const rows = issuers.toSorted(
    (a, b) =>
      Number(b.has_faults) - Number(a.has_faults) || a.issuer.friendly_name.localeCompare(b.issuer.friendly_name),
  );
  return (
    <>
      {faulty > 0 ? (
        <Notice tone="warn" title={`${plural(faulty, 'issuer has', 'issuers have')} a fault`}>
          Without a usable CRL, whether a certificate is revoked shows as unknown.
        </Notice>
      ) : (
        <Notice tone="good">No fault has been found, among {plural(issuers.length, 'issuer')}.</Notice>
      )}
      <Card>
        <Table label="Certificate authorities" columns={COLUMNS} rows={rows} rowKey={({ id }) => id} />
      </Card>
    </>
  );
}

export function Authorities(): VNode {
  const issuers = useResource<CaHealthJson[]>('/v1/ca-health', { load: getAll, refresh: MINUTE });
  return <Loaded resource={issuers}>{present}</Loaded>;
}
