import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { CertJson } from '../../../src/certs/shapes.js';
import { useOverview } from '../../app/overview-context.js';
import {
  api,
  Button,
  Card,
  Confirm,
  Empty,
  Loaded,
  Notice,
  Page,
  type PageProps,
  SECOND,
  sentence,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { Approvals } from './approvals.js';
import { CertBadges, type CertProps, certUrl, wasChosen } from './cert-facts.js';
import { Current } from './current.js';
import { History } from './history.js';
import { Installation } from './installation.js';
import { Order } from './order.js';
import { Renewal } from './renewal.js';
import { Revoke } from './revoke.js';

const BACK = { href: '/certificates', label: 'Your certificates' };
const EXPAND = 'current.crt,current.chain,pending,latest,approvals';

export default function CertificatePage({ params }: PageProps): VNode {
  const cn = params.cn as string;
  const [isOrdering, setOrdering] = useState(false);
  const resource = useResource<CertJson>(`${certUrl(cn)}?expand=${EXPAND}`, {
    refresh: isOrdering ? SECOND : 15 * SECOND,
  });
  const cert = resource.data?.exists ? resource.data : undefined;
  useEffect(() => setOrdering(Boolean(cert?.pending)), [cert]);
  return (
    <Page
      title={cert?.cn ?? cn}
      back={BACK}
      lead={cert && <CertBadges cert={cert} />}
      actions={cert && <Actions cert={cert} />}
    >
      <Loaded resource={resource}>{(cert) => (cert.exists ? <Details cert={cert} /> : <Absent />)}</Loaded>
    </Page>
  );
}

function Absent(): VNode {
  return (
    <Card>
      <Empty
        icon="certificate"
        title="You have no certificate with this name"
        action={<Button href="/certificates/new">Order one</Button>}
      />
    </Card>
  );
}

function Actions({ cert }: CertProps): VNode {
  const { cn, current, pending, latest, dns_names } = cert;
  const label = current ? 'Renew now' : latest ? 'Order again' : 'Order';
  return (
    <>
      {!pending && (
        <Confirm
          kind={current ? undefined : 'primary'}
          icon="refresh"
          label={label}
          title={`Order a new certificate for ${cn}?`}
          confirm="Order"
          danger={false}
          onConfirm={() => api.post(`${certUrl(cn)}/buy`)}
        >
          <p>
            It is for {dns_names.join(', ')}, with the CSR that you last gave.
            {current && ' The current certificate stays valid.'}
          </p>
        </Confirm>
      )}
      <Button icon="key" href={withQuery('/certificates/new', { cn })}>
        Change key or names
      </Button>
      {latest && <Revoke cert={cert} />}
    </>
  );
}

function Details({ cert }: CertProps): VNode {
  const { cn, current, pending, latest } = cert;
  const notice = cert.notice ?? current?.notice;
  // A renewal that cannot even be ordered leaves no failed instance.
  const concern = useOverview().data?.certificates.concerns.find(
    (it) => it.cn === cn && it.concern === 'renewal_failing',
  );
  const failure = latest?.failure && !wasChosen(latest.failure) && latest.failure;
  return (
    <>
      {failure && (
        <div role="alert">
          <Notice tone="bad" title="The last order failed">
            <p class="lines breaks">{sentence(failure.message)}</p>
            <p>{sentence(failure.next_step)}</p>
          </Notice>
        </div>
      )}
      {concern?.problem && !failure && !pending && (
        <Notice tone="bad" title="Renewal is failing">
          <span class="lines breaks">{sentence(concern.problem)}</span>
        </Notice>
      )}
      {notice && (
        <Notice tone="warn">
          <span class="lines breaks">{sentence(notice)}</span>
        </Notice>
      )}
      {pending?.order && <Order cn={cn} order={pending.order} />}
      {current && <Current cert={cert} instance={current} />}
      <Approvals cert={cert} />
      <div class="columns">
        <Renewal cert={cert} />
        {current && <Installation cn={cn} />}
      </div>
      <History cert={cert} />
    </>
  );
}
