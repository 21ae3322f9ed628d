import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ChannelJson } from '../../../src/notify/channels.js';
import { ApiError, api, Button, Check, CodeBlock, Field, Form, toast, useSession } from '../../ui/index.js';
import { KIND_NAMES } from './kinds.js';

const TARGETS = {
  email: {
    label: 'Address',
    example: 'security@example.com',
    hint: 'The server needs a mail server, which its operator sets.',
  },
  slack: {
    label: 'Incoming webhook URL',
    example: 'https://hooks.slack.com/services/…',
    hint: 'Any Slack-compatible webhook works.',
  },
  webhook: {
    label: 'URL',
    example: 'https://example.com/hooks/certwright',
    hint: 'It gets JSON, signed as Standard Webhooks describes.',
  },
};
type Kind = keyof typeof TARGETS;

const TOPICS = {
  alert: 'Every alert',
  'alert.violation': 'Violations',
  'alert.unknown': 'Certificates that cannot be judged',
  'alert.revoked': 'Revocations',
  'alert.expiring': 'Watched certificates near expiry',
  cert: 'Orders and renewals of your certificates',
};

export const topicsInWords = (types: readonly string[]): string =>
  types.map((type) => (Object.hasOwn(TOPICS, type) ? TOPICS[type as keyof typeof TOPICS] : type)).join(', ') ||
  'Everything';

export function AddChannel({ close }: { close(): void }): VNode {
  const { sandbox } = useSession();
  const [kind, setKind] = useState<Kind>(sandbox ? 'webhook' : 'email');
  const [takesAll, setTakesAll] = useState(true);
  const [secret, setSecret] = useState<string>();

  async function add(data: FormData): Promise<void> {
    const types = data.getAll('types');
    if (!takesAll && types.length === 0) throw new ApiError(400, 'empty', 'choose at least one kind of message');
    const target = String(data.get('target')).trim();
    const channel = await api.post<ChannelJson & { secret?: string }>('/v1/channels', { kind, target, types });
    if (channel.secret) return setSecret(channel.secret);
    toast('Added. Send it a test to be sure that messages arrive.');
    close();
  }

  if (secret) {
    return (
      <div class="stack">
        <p role="status">
          The webhook is added. Your receiver checks each signature with this secret, which is shown only now.
        </p>
        <CodeBlock text={secret} label="the signing secret" />
        <Button kind="primary" onClick={close}>
          Done
        </Button>
      </div>
    );
  }
  const { label, example, hint } = TARGETS[kind];
  return (
    <Form submit="Add" onSubmit={add} onCancel={close}>
      <Field label="Kind">
        <select value={kind} onChange={({ currentTarget }) => setKind(currentTarget.value as Kind)}>
          {(Object.keys(TARGETS) as Kind[]).map((value) => (
            <option key={value} value={value}>
              {KIND_NAMES[value]}
            </option>
          ))}
        </select>
      </Field>
      <Field label={label} hint={sandbox ? `${hint} The sandbox reaches only this machine, as at 127.0.0.1.` : hint}>
        <input
          name="target"
          required
          inputMode={kind === 'email' ? 'email' : 'url'}
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          placeholder={example}
        />
      </Field>
      <Check
        label="Send it every message"
        checked={takesAll}
        onChange={({ currentTarget }) => setTakesAll(currentTarget.checked)}
      />
      {!takesAll && (
        <fieldset class="inset">
          <legend class="visually-hidden">Messages</legend>
          {Object.entries(TOPICS).map(([type, words]) => (
            <Check key={type} name="types" value={type} label={words} />
          ))}
        </fieldset>
      )}
    </Form>
  );
}
