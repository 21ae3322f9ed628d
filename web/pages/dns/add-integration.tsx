// The form is made from what the server says of each provider, so a new provider needs nothing here.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { IntegrationJson, ProviderJson } from '../../../src/dns/integrations/integrations.js';
import {
  api,
  Button,
  Check,
  CodeValue,
  ErrorNotice,
  Facts,
  Field,
  Form,
  Notice,
  path,
  plural,
  sentence,
  toast,
  useAction,
} from '../../ui/index.js';
import { Consent } from './consent.js';

/** "role_arn" as "Role ARN". */
const labelOf = (name: string): string =>
  name
    .replaceAll('_', ' ')
    .replace(/\b(arn|id)\b/g, (word) => word.toUpperCase())
    .replace(/^./, (first) => first.toUpperCase());

export function AddIntegration({ providers, close }: { providers: ProviderJson[]; close(): void }): VNode {
  const [name, setName] = useState('');
  const provider = providers.find((it) => it.name === name);
  const obstacle = provider?.operator_only
    ? `Only the operator can add this, with "certwright dns add ${name}".`
    : provider?.unavailable;
  return (
    <>
      <Field label="Provider">
        <select value={name} onChange={({ currentTarget }) => setName(currentTarget.value)}>
          <option value="">Choose…</option>
          {providers.map((it) => (
            <option key={it.name} value={it.name}>
              {it.title}
            </option>
          ))}
        </select>
      </Field>
      {obstacle ? (
        <Notice>{sentence(obstacle)}</Notice>
      ) : (
        provider && <ProviderForm key={name} provider={provider} close={close} />
      )}
    </>
  );
}

type ProviderProps = { provider: ProviderJson };

function ProviderForm({ provider, close }: ProviderProps & { close(): void }): VNode {
  const [byOAuth, setByOAuth] = useState(provider.oauth);
  const asked = provider.fields.filter(({ name }) => !(byOAuth && name === 'token'));

  async function add(data: FormData): Promise<void> {
    const values = asked.map(({ name }) => [name, String(data.get(name)).replaceAll('\r\n', '\n').trim()]);
    const { zones } = await api.post<IntegrationJson>('/v1/dns/integrations', {
      provider: provider.name,
      fields: Object.fromEntries(values.filter(([, value]) => value)),
      oauth_redirect: byOAuth ? data.get('oauth_redirect') : undefined,
    });
    toast(`Added, with access to ${plural(zones.length, 'zone')}.`);
    close();
  }

  return (
    <Form submit="Test and add" onSubmit={add} onCancel={close}>
      {provider.identity && <Identity provider={provider} />}
      {provider.oauth && (
        <fieldset>
          <legend>Access</legend>
          <Check
            type="radio"
            name="access"
            label={`Consent at ${provider.title}`}
            checked={byOAuth}
            onChange={() => setByOAuth(true)}
          />
          <Check
            type="radio"
            name="access"
            label="Paste a token"
            checked={!byOAuth}
            onChange={() => setByOAuth(false)}
          />
        </fieldset>
      )}
      {byOAuth && <Consent provider={provider} />}
      {asked.map(({ name, description, secret, required }) => {
        const control = { name, required, autocomplete: 'off', autocapitalize: 'off', spellcheck: false } as const;
        const hint = sentence(description) + (secret ? ' It is stored encrypted, and never shown again.' : '');
        // A secret may have several lines, which a password field would join.
        return (
          <Field key={name} label={labelOf(name) + (required ? '' : ' (optional)')} hint={hint}>
            {secret ? <textarea {...control} class="mono" rows={2} /> : <input {...control} />}
          </Field>
        );
      })}
    </Form>
  );
}

/** Asking may create it at the provider, so that waits for a click. */
function Identity({ provider: { name, title } }: ProviderProps): VNode {
  const [identity, setIdentity] = useState<Record<string, string>>();
  const ask = useAction(() =>
    api.post<Record<string, string>>(path`/v1/dns/providers/${name}/identity`).then(setIdentity),
  );
  const parts = Object.entries(identity ?? {});
  return (
    <div class="stack" aria-live="polite">
      {!identity && (
        <Button busy={ask.busy} onClick={() => ask.run()}>
          Show what to grant access to
        </Button>
      )}
      <ErrorNotice error={ask.error} />
      {identity && (
        <p>
          {parts.length > 0
            ? `First, at ${title}, grant access to:`
            : `This server has no identity of its own at ${title}, so give it credentials below.`}
        </p>
      )}
      {parts.length > 0 && (
        <Facts
          items={parts.map(([part, value]) => [
            labelOf(part),
            <CodeValue key={part} text={value} label={labelOf(part)} />,
          ])}
        />
      )}
    </div>
  );
}
