// The certificates and keys that the account has marked as its own.
import type { VNode } from 'preact';
import type { AuthorizationJson } from '../../../src/watch/authorizations.js';
import {
  ApiError,
  api,
  Card,
  Check,
  type Column,
  Confirm,
  Empty,
  Field,
  Paged,
  PemField,
  publicPem,
  Table,
  Time,
  toast,
} from '../../ui/index.js';

const COLUMNS: Column<AuthorizationJson>[] = [
  {
    header: 'SHA-256',
    cell: ({ sha256 }) => (
      <a class="mono" href={`/search?q=${sha256}`} title={sha256}>
        {sha256.slice(0, 20)}…
      </a>
    ),
  },
  { header: 'Covers', cell: ({ kind }) => (kind === 'tbs' ? 'One certificate' : 'Every certificate for a key') },
  { header: 'Note', cell: ({ note }) => note },
  { header: 'Added', cell: ({ created_at }) => <Time value={created_at} /> },
  {
    header: 'Actions',
    kind: 'actions',
    cell: ({ id }) => (
      <Confirm small label="Take back" title="Take this back?" onConfirm={() => api.delete(`/v1/authorizations/${id}`)}>
        <p>What it covers is judged again, which may reopen an alert.</p>
      </Confirm>
    ),
  },
];

async function declare(data: FormData): Promise<void> {
  const pem = publicPem(String(data.get('pem')), ['CERTIFICATE', 'CERTIFICATE REQUEST', 'PUBLIC KEY']);
  if (!pem) throw new ApiError(400, 'not_pem', 'that is not a whole certificate, CSR or public key in PEM', 'pem');
  await api.post('/v1/authorizations', { pem, by_key: data.has('by_key'), note: data.get('note') });
  toast('Marked as ours.');
}

export function Declarations(): VNode {
  const add = (
    <Confirm label="Mark as ours" title="Mark a certificate or key as ours" danger={false} onConfirm={declare}>
      <PemField
        label="Certificate, CSR or public key"
        name="pem"
        hint="Only its hash is stored."
        placeholder="-----BEGIN CERTIFICATE-----"
      />
      <Check
        name="by_key"
        label="Also every other certificate for its key"
        hint="A CSR or a public key always covers those."
      />
      <Field label="Note (optional)">
        <input name="note" />
      </Field>
    </Confirm>
  );
  const empty = (
    <Empty icon="key" title="Nothing is marked yet">
      Mark a key before you order elsewhere, and its certificates never raise an alert.
    </Empty>
  );
  return (
    <Card
      title="Certificates and keys"
      lead="These are ours, whichever CA issued them. What you order here is added for you."
      actions={add}
    >
      <Paged<AuthorizationJson> url="/v1/authorizations" empty={empty}>
        {(rows) => <Table label="Marked as ours" columns={COLUMNS} rows={rows} rowKey={({ id }) => id} />}
      </Paged>
    </Card>
  );
}
