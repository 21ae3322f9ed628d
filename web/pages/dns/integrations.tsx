import type { VNode } from 'preact';
import type { IntegrationJson, ProviderJson } from '../../../src/dns/integrations/integrations.js';
import {
  ActionButton,
  api,
  Badge,
  Card,
  type Column,
  Confirm,
  DialogButton,
  Empty,
  Loaded,
  Page,
  sentence,
  Table,
  Time,
  toast,
  useResource,
} from '../../ui/index.js';
import { AddIntegration } from './add-integration.js';

const ZONES_SHOWN = 5;

type Row = IntegrationJson & { title: string; isOperators: boolean };

const COLUMNS: Column<Row>[] = [
  {
    header: 'Provider',
    cell: ({ title, fields, oauth }) => (
      <>
        <strong>{title}</strong>
        <span class="hint">{[...Object.values(fields), ...(oauth ? ['by OAuth'] : [])].join(' · ')}</span>
      </>
    ),
  },
  {
    header: 'Zones',
    cell: ({ zones }) =>
      zones.slice(0, ZONES_SHOWN).join(', ') +
      (zones.length > ZONES_SHOWN ? ` and ${zones.length - ZONES_SHOWN} more` : ''),
  },
  {
    header: 'State',
    cell: ({ last_error, last_worked_at }) => (
      <>
        {last_error ? <Badge tone="bad">Failing</Badge> : <Badge tone="good">Working</Badge>}
        {last_error && <span class="hint">{sentence(last_error)}</span>}
        <span class="hint">
          Last worked <Time value={last_worked_at} />
        </span>
      </>
    ),
  },
  { header: 'Actions', kind: 'actions', cell: (row) => <Actions integration={row} /> },
];

export default function IntegrationsPage(): VNode {
  const providers = useResource<ProviderJson[]>('/v1/dns/providers');
  const integrations = useResource<IntegrationJson[]>('/v1/dns/integrations');
  function rowOf(integration: IntegrationJson): Row {
    const provider = providers.data?.find(({ name }) => name === integration.provider);
    return {
      ...integration,
      title: provider?.title ?? integration.provider,
      isOperators: provider?.operator_only ?? false,
    };
  }
  const add = (
    <DialogButton kind="primary" icon="plus" label="Add an integration">
      {(close) => <Loaded resource={providers}>{(all) => <AddIntegration providers={all} close={close} />}</Loaded>}
    </DialogButton>
  );
  return (
    <Page
      title="DNS integrations"
      lead="With access to your DNS host, Certwright publishes the approval records itself, for wildcards too."
      actions={add}
    >
      <Card>
        <Loaded resource={integrations}>
          {(all) =>
            all.length > 0 ? (
              <Table label="DNS integrations" columns={COLUMNS} rows={all.map(rowOf)} rowKey={({ id }) => id} />
            ) : (
              <Empty icon="globe" title="No integration yet">
                Without one, you approve each name once by hand, with a DNS record or a proxy line that its order shows.
              </Empty>
            )
          }
        </Loaded>
      </Card>
    </Page>
  );
}

function Actions({ integration: { id, title, isOperators } }: { integration: Row }): VNode {
  const url = `/v1/dns/integrations/${id}`;
  async function test(): Promise<void> {
    const { last_error } = await api.post<IntegrationJson>(`${url}/test`);
    if (last_error) toast(sentence(last_error), 'bad');
    else toast('Access works.');
  }
  return (
    <>
      <ActionButton small action={test}>
        Test
      </ActionButton>
      {!isOperators && (
        <Confirm small label="Remove" title={`Remove this ${title} integration?`} onConfirm={() => api.delete(url)}>
          <p>
            Its credentials are deleted. Names that depend on it cannot be renewed until they are approved another way.
            An NS record that it published stays, and goes on working.
          </p>
        </Confirm>
      )}
    </>
  );
}
