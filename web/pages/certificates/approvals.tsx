// What to publish for each name, and whether it is seen yet.
import type { VNode } from 'preact';
import type { CertJson, OrderJson, SanJson } from '../../../src/certs/shapes.js';
import {
  api,
  Badge,
  Button,
  Card,
  CodeBlock,
  CodeValue,
  Confirm,
  ErrorNotice,
  Facts,
  SECOND,
  sentence,
  useResource,
  useSession,
} from '../../ui/index.js';
import { ApprovalFields, approvalPatch } from './approval-fields.js';
import { type CertProps, certUrl, METHOD_NAMES } from './cert-facts.js';

type Status = { ready: boolean; problem: string | null };
type Progress = OrderJson['approvals'][number];

/** The server's sentence ends with the records, which are laid out above it here. */
const REPEATED_RECORDS = /; it needs one record: .*/;

const statusOf = (san: SanJson | undefined): Status | undefined => (san?.dns_approval ?? san?.http_approval)?.status;

export function Approvals({ cert }: CertProps): VNode {
  const { sandbox } = useSession();
  const { cn, pending, approvals = [], dns_names, type, sans } = cert;
  // These checks ask the network and can be slow, so the page does not wait for them. The sandbox makes none.
  const checks = useResource<CertJson>(
    sandbox ? null : `${certUrl(cn)}?expand=approvals,dns_approval.status,http_approval.status`,
    { refresh: pending ? 20 * SECOND : undefined },
  );

  async function change(data: FormData): Promise<void> {
    // Default SANs follow the common name, and stay defaults.
    await api.post(certUrl(cn), { ...approvalPatch(data, dns_names, cert), ...(sans === null && { sans }) });
    if (pending) await api.post(`${certUrl(cn)}/redo_approval`);
  }

  const actions = (
    <>
      {!sandbox && !pending && (
        <Button small icon="refresh" onClick={checks.reload}>
          Check again
        </Button>
      )}
      <Confirm
        small
        label="Change"
        title="Change how the names are approved"
        confirm="Save"
        danger={false}
        onConfirm={change}
      >
        <ApprovalFields names={sans === null ? [cn] : dns_names} type={type ?? 'dv'} cert={cert} />
      </Confirm>
    </>
  );
  const lead = sandbox
    ? 'A real domain would need this. The sandbox does without.'
    : 'Leave this in place: each renewal relies on it.';
  return (
    <Card title="Approval" lead={lead} actions={actions}>
      <ErrorNotice error={checks.error} retry={checks.reload} />
      {approvals.map((san) => (
        <NameApproval
          key={san.value}
          san={san}
          isChecking={!sandbox && !checks.data && !checks.error}
          status={statusOf(checks.data?.approvals?.find(({ value }) => value === san.value))}
          progress={pending?.order?.approvals.find(({ name }) => name === san.value)}
          sharesWith={
            san.dns_approval && approvals.find((it) => `*.${it.value}` === san.value && it.dns_approval)?.value
          }
        />
      ))}
    </Card>
  );
}

interface NameProps {
  san: SanJson;
  isChecking: boolean;
  status: Status | undefined;
  progress: Progress | undefined;
  /** The name whose record serves this wildcard too. */
  sharesWith: string | undefined;
}

function Seen({ san, isChecking, status, progress }: NameProps): VNode | null {
  if (progress?.status === 'approved') return <Badge tone="good">Approved</Badge>;
  if (status) return status.ready ? <Badge tone="good">Ready</Badge> : <Badge tone="warn">Not seen yet</Badge>;
  if (isChecking && san.approval_method !== 'email') return <Badge>Checking…</Badge>;
  return progress ? <Badge tone="warn">Not approved yet</Badge> : null;
}

function NameApproval(props: NameProps): VNode {
  const { san, status, progress, sharesWith } = props;
  const isTold = useSession().sandbox && progress?.problem?.includes('certwright sandbox approve');
  const problem = status?.problem ?? (isTold ? null : progress?.problem);
  // An order that needs nothing more from the user does not need the instructions either.
  const isSettled = !problem && (status ? status.ready : progress?.status !== 'pending');
  return (
    <details class="name-approval" open={!isSettled}>
      <summary>
        <strong>{san.value}</strong>{' '}
        <span class="muted">{san.approval_method && METHOD_NAMES[san.approval_method]}</span> <Seen {...props} />
      </summary>
      <div class="stack">
        {sharesWith ? <p>The record for {sharesWith} covers this too.</p> : <Instructions san={san} status={status} />}
        {problem && <p class="text-warn breaks">{sentence(problem.replace(REPEATED_RECORDS, ''))}</p>}
      </div>
    </details>
  );
}

function Instructions({
  san: { value, dns_approval, http_approval, approver_email },
  status,
}: Pick<NameProps, 'san' | 'status'>): VNode {
  const [proxy] = http_approval?.options ?? [];
  if (proxy) return <ProxyLines host={value} path={proxy.path} target={proxy.proxy_to} />;
  if (!dns_approval) return <p>For each order, a link is sent to {approver_email}. It works once, for three days.</p>;
  const [record, other] = dns_approval.options;
  if (!record && status?.ready) return <p>Your DNS integration publishes what each order needs.</p>;
  if (!record) {
    return (
      <p>
        This server answers no DNS itself, so the name needs a <a href="/dns">DNS integration</a>.
      </p>
    );
  }
  return (
    <>
      <p>
        {status?.ready
          ? 'Nothing is left to do: this record, its alternative or a DNS integration is in place.'
          : 'Add this record at your DNS host:'}
      </p>
      <Facts
        items={[
          ['Name', <CodeValue key="name" text={record.name} label="the record's name" />],
          ['Type', record.type],
          ['Value', <CodeValue key="value" text={record.value} label="the record's value" />],
          [
            `Or as ${other?.type}, to`,
            other && <CodeValue key="other" text={other.value} label={`the ${other.type} value`} />,
          ],
        ]}
      />
    </>
  );
}

function ProxyLines({ host, path, target }: { host: string; path: string; target: string }): VNode {
  const to = target.replace(/\/?$/, '/');
  const isTls = to.startsWith('https:');
  const nginx = `location ${path} {\n    proxy_pass ${to};\n${isTls ? '    proxy_ssl_server_name on;\n' : ''}}`;
  const apache = `${isTls ? 'SSLProxyEngine on\n' : ''}ProxyPass ${path} ${to}`;
  return (
    <>
      <p>On port 80 of {host}, proxy this path. For nginx:</p>
      <CodeBlock text={nginx} label="the lines for nginx" />
      <p>For Apache:</p>
      <CodeBlock text={apache} label="the lines for Apache" />
    </>
  );
}
