import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { ActionButton, api, Card, CodeBlock, Field, useSession, withQuery } from '../../ui/index.js';
import { hostNames, opensslCommand } from './csr-commands.js';

const EXAMPLE = ['example.com', 'www.example.com'];

interface CsrHelpProps {
  names?: string[] | undefined;
  /** Takes the sandbox's sample. */
  onCsr(pem: string): Promise<void>;
}

export function CsrHelp({ names: given = [], onCsr }: CsrHelpProps): VNode {
  const { sandbox } = useSession();
  const [typed, setTyped] = useState(given.join(' '));
  const names = hostNames(typed.trim() || EXAMPLE.join(' '));
  const command = useMemo(() => names && opensslCommand(names, new Date()), [typed]);
  async function sample(): Promise<void> {
    await onCsr((await api.get<{ csr: string }>(withQuery('/v1/sandbox/csr', { name: names }))).csr);
  }
  return (
    <Card
      title="No CSR yet?"
      lead="Run this on the machine that will use the certificate. It saves a new private key there, and prints the CSR to paste."
    >
      <Field
        label="Names to certify"
        hint="Separate them with spaces. A wildcard looks like *.example.com."
        error={names ? undefined : 'give only domain names, such as example.com'}
      >
        <input
          value={typed}
          placeholder={EXAMPLE.join(' ')}
          spellcheck={false}
          autocapitalize="off"
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
        />
      </Field>
      {command && <CodeBlock text={command} label="the command" />}
      <p class="muted">
        Or let <code>certwright cert buy NAME</code> make the key, order and download in one go.
      </p>
      {sandbox && (
        <div class="row">
          <ActionButton disabled={!names} action={sample}>
            Use a sample CSR
          </ActionButton>
          <span class="muted">For trying the sandbox. Nobody keeps its key.</span>
        </div>
      )}
    </Card>
  );
}
