import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { KeyJson } from '../../../src/accounts/account-json.js';
import {
  api,
  Badge,
  Button,
  Card,
  Check,
  CodeBlock,
  type Column,
  Confirm,
  Dialog,
  Empty,
  Field,
  Form,
  Loaded,
  Notice,
  path,
  plural,
  Table,
  Time,
  useResource,
} from '../../ui/index.js';

const nameOf = ({ id, name }: KeyJson): string => name || `Key ${id}`;

const COLUMNS: Column<KeyJson>[] = [
  { header: 'Name', cell: nameOf },
  { header: 'Access', cell: (key) => <Badge>{key.read_only ? 'Read-only' : 'Read and write'}</Badge> },
  { header: 'Made', cell: (key) => <Time value={key.created_at} /> },
  {
    header: 'Actions',
    kind: 'actions',
    cell: (key) =>
      key.revoked_at ? (
        <span class="muted">
          Revoked <Time value={key.revoked_at} />
        </span>
      ) : (
        <Confirm
          small
          label="Revoke"
          aria-label={`Revoke ${nameOf(key)}`}
          title={`Revoke “${nameOf(key)}”?`}
          onConfirm={() => api.delete(path`/v1/keys/${key.id}`)}
        >
          <p>Whatever uses this key stops working at once. This cannot be undone.</p>
        </Confirm>
      ),
  },
];

export function Keys(): VNode {
  const keys = useResource<KeyJson[]>('/v1/keys');
  const [isAdding, setAdding] = useState(false);
  const [showsRevoked, setShowsRevoked] = useState(false);
  const revoked = keys.data?.filter((key) => key.revoked_at).length ?? 0;
  const add = (
    <Button kind="primary" icon="plus" onClick={() => setAdding(true)}>
      New key
    </Button>
  );
  return (
    <Card title="API keys" lead="Give each script or server its own, so that one can be revoked alone." actions={add}>
      <Loaded resource={keys}>
        {(all) => {
          const rows = all.filter((key) => showsRevoked || !key.revoked_at).reverse();
          return rows.length > 0 ? (
            <Table label="API keys" columns={COLUMNS} rows={rows} rowKey={(key) => key.id} />
          ) : (
            <Empty icon="key" title="No API keys">
              A key lets a script do what this console does. The <a href="/reference">API reference</a> shows how.
            </Empty>
          );
        }}
      </Loaded>
      {revoked > 0 && (
        <Check
          label={`Show ${plural(revoked, 'revoked key')}`}
          checked={showsRevoked}
          onChange={() => setShowsRevoked(!showsRevoked)}
        />
      )}
      {isAdding && <NewKey onClose={() => setAdding(false)} />}
    </Card>
  );
}

function NewKey({ onClose }: { onClose(): void }): VNode {
  const [secret, setSecret] = useState<string>();
  async function create(data: FormData): Promise<void> {
    const wanted = { name: data.get('name'), read_only: data.get('access') === 'read' };
    setSecret((await api.post<{ key: string }>('/v1/keys', wanted)).key);
  }
  if (secret) {
    return (
      <Dialog key="made" title="Your new key" onClose={onClose}>
        <div class="stack">
          <Notice tone="warn">Copy it now. It is stored hashed and cannot be shown again.</Notice>
          <CodeBlock text={secret} label="the key" />
          <p class="muted">With it in CERTWRIGHT_API_KEY, try:</p>
          <CodeBlock
            text={`curl -H "Authorization: Bearer $CERTWRIGHT_API_KEY" ${location.origin}/v1/watches`}
            label="the curl line"
          />
          <Button kind="primary" onClick={onClose}>
            Done
          </Button>
        </div>
      </Dialog>
    );
  }
  return (
    <Dialog key="form" title="New API key" onClose={onClose}>
      <Form submit="Make the key" onSubmit={create} onCancel={onClose}>
        <Field label="Name" hint="What it is for, such as “web1” or “dashboard”.">
          <input name="name" required maxLength={100} autocomplete="off" />
        </Field>
        <Check
          type="radio"
          name="access"
          value="write"
          defaultChecked
          label="Read and write"
          hint="Changes watches and channels, and orders and revokes certificates. It cannot make keys or set passwords."
        />
        <Check
          type="radio"
          name="access"
          value="read"
          label="Read-only"
          hint="Searches and reads. It changes nothing."
        />
      </Form>
    </Dialog>
  );
}
