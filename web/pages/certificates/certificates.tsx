import type { VNode } from 'preact';
import type { CertJson } from '../../../src/certs/shapes.js';
import {
  api,
  Button,
  Card,
  type Column,
  Empty,
  type ListPage,
  PAGE_SIZE,
  Page,
  Paged,
  pageOf,
  plural,
  SECOND,
  Table,
  withQuery,
} from '../../ui/index.js';
import { CertBadges, certPage, METHOD_NAMES, needsMail, UnixTime } from './cert-facts.js';

const COLUMNS: Column<CertJson>[] = [
  {
    header: 'Name',
    cell: ({ cn, dns_names: [, second, ...others] }) => (
      <>
        <a href={certPage(cn)}>{cn}</a>
        {second && <span class="hint">and {others.length > 0 ? plural(others.length + 1, 'more name') : second}</span>}
      </>
    ),
  },
  { header: 'State', cell: (cert) => <CertBadges cert={cert} /> },
  { header: 'Expires', cell: ({ current }) => <UnixTime value={current?.expiration ?? null} /> },
  { header: 'Renewal', cell: (cert) => (cert.auto_renew && !needsMail(cert) ? 'Automatic' : 'By hand') },
  { header: 'Approval', cell: ({ approval_method }) => approval_method && METHOD_NAMES[approval_method] },
];

async function loadCerts(url: string, after: string | undefined, signal: AbortSignal): Promise<ListPage<CertJson>> {
  const { data } = await api.get<{ data: CertJson[] }>(withQuery(url, { after, limit: PAGE_SIZE }), signal);
  return pageOf(data, ({ cn }) => cn);
}

export default function CertificatesPage(): VNode {
  const order = (
    <Button kind="primary" icon="plus" href="/certificates/new">
      Order a certificate
    </Button>
  );
  const empty = (
    <Empty icon="certificate" title="No certificates yet">
      Paste a CSR, approve its names once, and the certificate is issued and renewed for you.
    </Empty>
  );
  return (
    <Page
      title="Your certificates"
      lead="Obtained from a CA and kept fresh. The private keys stay with you."
      actions={order}
    >
      <Card>
        <Paged url="/api/v2/certs?expand=current,latest" load={loadCerts} refresh={10 * SECOND} empty={empty}>
          {(rows) => <Table label="Your certificates" columns={COLUMNS} rows={rows} rowKey={({ cn }) => cn} />}
        </Paged>
      </Card>
    </Page>
  );
}
