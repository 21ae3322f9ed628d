import type { VNode } from 'preact';
import type { AccountJson } from '../../../src/accounts/account-json.js';
import {
  api,
  Badge,
  Card,
  type Column,
  Confirm,
  DialogButton,
  Field,
  Form,
  Loaded,
  path,
  Table,
  Time,
  toast,
  useResource,
} from '../../ui/index.js';
import { NewPasswordFields, newPasswordIn } from './new-password.js';

const COLUMNS: Column<AccountJson>[] = [
  {
    header: 'Name',
    cell: ({ name, administrator }) => (
      <>
        {name} {administrator && <Badge>Administrator</Badge>}
      </>
    ),
  },
  { header: 'Made', cell: (account) => <Time value={account.created_at} /> },
  {
    header: 'Password set',
    cell: ({ password_set_at: time }) => (time ? <Time value={time} /> : <span class="muted">No password</span>),
  },
  { header: 'API keys', kind: 'number', cell: (account) => account.keys },
  { header: 'Actions', kind: 'actions', cell: (account) => !account.administrator && <Actions account={account} /> },
];

export function Accounts(): VNode {
  const accounts = useResource<AccountJson[]>('/v1/accounts');
  const add = (
    <DialogButton kind="primary" icon="plus" label="New account">
      {(close) => (
        <Form submit="Make the account" onSubmit={(data) => create(data).then(close)} onCancel={close}>
          <Field label="Name" hint="Letters, digits and @._- so an e-mail address will do.">
            <input name="name" required autocomplete="off" autocapitalize="none" spellcheck={false} />
          </Field>
          <NewPasswordFields label="Password" />
        </Form>
      )}
    </DialogButton>
  );
  return (
    <Card
      title="Accounts"
      lead="Each has its own watches, alerts, certificates and keys. All search one index."
      actions={add}
    >
      <Loaded resource={accounts}>
        {(rows) => <Table label="Accounts" columns={COLUMNS} rows={rows} rowKey={(account) => account.id} />}
      </Loaded>
    </Card>
  );
}

async function create(data: FormData): Promise<void> {
  const name = String(data.get('name')).trim().toLowerCase();
  await api.post('/v1/accounts', { name, password: newPasswordIn(data) });
  toast(`Made the account ${name}.`);
}

function Actions({ account: { id, name, password_set_at, keys } }: { account: AccountJson }): VNode {
  async function setPassword(data: FormData): Promise<void> {
    await api.put(path`/v1/accounts/${id}/password`, { password: newPasswordIn(data) });
    toast(`Set the password of ${name}.`);
  }
  return (
    <>
      <Confirm
        small
        danger={false}
        label="Set password"
        aria-label={`Set password of ${name}`}
        title={`Set a password for ${name}`}
        onConfirm={setPassword}
      >
        <p>Its browsers are signed out, and its audit trail shows that you did this.</p>
        <NewPasswordFields />
      </Confirm>
      {(password_set_at || keys > 0) && (
        <Confirm
          small
          label="Lock"
          aria-label={`Lock ${name}`}
          title={`Lock ${name}?`}
          onConfirm={() => api.post(path`/v1/accounts/${id}/lock`)}
        >
          <p>
            Its password is removed, its browsers are signed out and its API keys are revoked for good. Its watches and
            renewals go on. A new password lets it back in.
          </p>
        </Confirm>
      )}
    </>
  );
}
