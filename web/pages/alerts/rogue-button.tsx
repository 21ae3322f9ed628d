import type { VNode } from 'preact';
import type { WatchJson } from '../../../src/watch/watch.js';
import {
  api,
  Button,
  DialogButton,
  Field,
  Form,
  Loaded,
  navigate,
  toast,
  useResource,
  useSession,
} from '../../ui/index.js';

/** Nothing outside the sandbox. */
export function RogueButton({ watch }: { watch?: WatchJson }): VNode | null {
  if (!useSession().sandbox) return null;
  return (
    <DialogButton icon="warning" label="Issue a rogue certificate">
      {(close) => (watch ? <RogueForm watch={watch} close={close} /> : <ForFirstWatch close={close} />)}
    </DialogButton>
  );
}

function ForFirstWatch({ close }: { close(): void }): VNode {
  return (
    <Loaded resource={useResource<WatchJson[]>('/v1/watches')}>
      {([watch]) =>
        watch ? (
          <RogueForm watch={watch} close={close} />
        ) : (
          <div class="stack">
            <p>It would raise no alert, since nothing is watched yet. Try watching example.com.</p>
            <Button kind="primary" href="/watches">
              Go to Watches
            </Button>
          </div>
        )
      }
    </Loaded>
  );
}

function RogueForm({ watch, close }: { watch: WatchJson; close(): void }): VNode {
  async function issue(data: FormData): Promise<void> {
    await api.post('/v1/sandbox/issue', { names: [String(data.get('name')).trim()], rogue: true });
    toast('Issued and logged. Its alert comes as soon as the logs have been read.');
    close();
    navigate('/alerts');
  }
  return (
    <Form submit="Issue" onSubmit={issue} onCancel={close}>
      <p>Elm, a CA of the sandbox that no CAA record allows, issues a certificate that nobody asked for and logs it.</p>
      <Field label="Name" hint="Only a watched name raises an alert.">
        <input
          name="name"
          required
          spellcheck={false}
          autocapitalize="off"
          defaultValue={watch.include_subdomains ? `login.${watch.domain}` : watch.domain}
        />
      </Field>
    </Form>
  );
}
