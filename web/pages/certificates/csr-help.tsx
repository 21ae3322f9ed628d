import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { Card, CodeBlock, Field } from '../../ui/index.js';
import { hostNames, opensslCommand } from './csr-commands.js';

const EXAMPLE = ['example.com', 'www.example.com'];

export function CsrHelp({ names: given = [] }: { names?: string[] | undefined }): VNode {
  const [typed, setTyped] = useState(given.join(' '));
  const names = hostNames(typed);
  const command = useMemo(() => names && opensslCommand(names.length > 0 ? names : EXAMPLE, new Date()), [typed]);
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
    </Card>
  );
}
