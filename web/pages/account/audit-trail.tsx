import type { VNode } from 'preact';
import type { AuditEventJson } from '../../../src/accounts/audit.js';
import { AUDIT_ACTIONS, type AuditAction } from '../../../src/accounts/audit-actions.js';
import { Card, type Column, classes, Empty, Paged, Table, Time } from '../../ui/index.js';

const VIAS = { console: 'Console', api: 'API, with the password', command: 'Command line' };

function viaOf({ via, api_key, actor }: AuditEventJson): string {
  if (api_key) return `API key ${api_key.name ? `“${api_key.name}”` : api_key.id}`;
  return via === 'api' && !actor ? 'HTTP' : VIAS[via];
}

const COLUMNS: Column<AuditEventJson>[] = [
  {
    header: 'What',
    cell: ({ action, subject }) => (
      <>
        <span class={classes(action === 'sign_in.refuse' && 'text-warn')}>
          {AUDIT_ACTIONS[action as AuditAction] ?? action}
        </span>
        <span class="hint account-subject">{subject}</span>
      </>
    ),
  },
  {
    header: 'Who',
    cell: (event) => (
      <>
        {event.actor ?? 'Not signed in'}
        <span class="hint">{viaOf(event)}</span>
      </>
    ),
  },
  {
    header: 'From',
    cell: ({ address }) =>
      address ? <span class="mono account-address">{address}</span> : <span class="muted">—</span>,
  },
  { header: 'When', cell: ({ at }) => <Time value={at} format="full" /> },
];

export function AuditTrail(): VNode {
  return (
    <Card title="Audit trail" lead="This account's sign-ins, and every change by the console, the API or a command.">
      <Paged<AuditEventJson>
        url="/v1/audit?order=newest"
        empty={<Empty icon="clock" title="Nothing has been recorded" />}
      >
        {(rows) => <Table label="Audit trail" columns={COLUMNS} rows={rows} rowKey={(event) => event.id} />}
      </Paged>
    </Card>
  );
}
