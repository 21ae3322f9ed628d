import type { VNode } from 'preact';
import { printable } from '../../../src/core/text.js';
import type { IssuanceJson } from '../../../src/issuances/issuance-json.js';
import type { DeliveredAlertJson } from '../../../src/watch/alerts.js';
import {
  ActionButton,
  api,
  Badge,
  Button,
  Card,
  CodeValue,
  Empty,
  Facts,
  formatDateTime,
  Loaded,
  Page,
  type PageProps,
  path,
  SECOND,
  Time,
  useResource,
} from '../../ui/index.js';
import { DeliveryTable } from '../channels/deliveries.js';
import { MarkAsOurs } from '../issuance/verdict.js';
import { AlertKind, STATUS_WORDS } from './wording.js';

const BACK = { href: '/alerts', label: 'Alerts' };
/** A button takes the place of this detail's command. */
const COMMAND_DETAIL = 'If it is yours';

export default function AlertPage({ params }: PageProps): VNode {
  const resource = useResource<DeliveredAlertJson>(path`/v1/alerts/${params.id as string}`, { refresh: 3 * SECOND });
  const alert = resource.data;
  return (
    <Page
      title={alert?.summary ?? 'Alert'}
      back={BACK}
      lead={alert && <Standing alert={alert} />}
      actions={alert && <Actions alert={alert} />}
    >
      <Loaded resource={resource}>{(alert) => <Details alert={alert} />}</Loaded>
    </Page>
  );
}

type AlertProps = { alert: DeliveredAlertJson };

function Standing({ alert: { type, status, updated_at, acknowledged_at, resolved_at } }: AlertProps): VNode {
  const ended = resolved_at ?? acknowledged_at;
  return (
    <div class="row">
      <AlertKind type={type} />
      <Badge tone={status === 'open' ? 'info' : 'neutral'}>{STATUS_WORDS[status]}</Badge>
      <span>
        Raised <Time value={updated_at} />
        {ended && (
          <>
            , {status} <Time value={ended} />
          </>
        )}
      </span>
    </div>
  );
}

function Actions({ alert: { id, type, status, data } }: AlertProps): VNode {
  const isUnexpected = (type === 'violation' || type === 'unknown') && status !== 'resolved';
  return (
    <>
      {isUnexpected && <MarkAsOurs issuance={data.issuance as IssuanceJson} />}
      {status === 'open' && (
        <ActionButton
          kind="primary"
          icon="check"
          done="Acknowledged."
          action={() => api.post(`/v1/alerts/${id}/acknowledge`)}
        >
          Acknowledge
        </ActionButton>
      )}
    </>
  );
}

/** Details are worded for mail. Here, hashes and times look as they do on every other page. */
function detailOf(label: string, text: string): VNode | string {
  if (label.endsWith('SHA-256')) return <CodeValue text={text} label={`the ${label}`} />;
  const lines = text.split(/\r?\n/).map(printable).join('\n');
  return lines.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g, (time) => formatDateTime(time));
}

function Details({ alert: { details, deliveries, data } }: AlertProps): VNode {
  const issuance = data.issuance as IssuanceJson | undefined;
  const link = (
    <Button small href={issuance ? `/issuances/${issuance.id}` : '/health'}>
      {issuance ? 'View the certificate' : 'View health'}
    </Button>
  );
  const shown = details.filter(({ label }) => label !== COMMAND_DETAIL);
  return (
    <>
      <Card title="What happened" actions={link}>
        <div class="lines">
          <Facts items={shown.map(({ label, text }) => [label, detailOf(label, text)])} />
        </div>
      </Card>
      <Card title="Who was told">
        {deliveries.length > 0 ? (
          <DeliveryTable deliveries={deliveries} />
        ) : (
          <Empty icon="send" title="No message is on record" action={<Button href="/channels">Set up channels</Button>}>
            A channel brings alerts to you by e-mail, webhook or chat.
          </Empty>
        )}
      </Card>
    </>
  );
}
