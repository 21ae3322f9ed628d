// The administrator's password, then the first watches. The link's secret is its fragment, which no server is sent.
import type { VNode } from 'preact';
import type { SessionJson } from '../../../src/http/session-schemas.js';
import {
  api,
  Button,
  Card,
  changeSession,
  Empty,
  Field,
  Form,
  navigate,
  Page,
  useLocation,
  useSession,
} from '../../ui/index.js';
import { NewPasswordFields, newPasswordIn } from '../account/new-password.js';
import { FirstWatches } from './first-watches.js';

export default function FirstRunPage(): VNode {
  const { account, sign_in } = useSession();
  const token = useLocation().hash.slice(1);
  // A sandbox that others can reach prints the link too, though it is open to this machine.
  if (token && sign_in !== 'password') return <ChoosePassword token={token} />;
  if (account) return <FirstWatches />;
  const [title, advice] =
    sign_in === 'first_run'
      ? ['This link is incomplete', 'Copy all of the link that the server printed, with the part after the #.']
      : ['This server is set up', 'The link works only once.'];
  return (
    <Page title="Welcome">
      <Card>
        <Empty icon="key" title={title} action={<Button href="/sign-in">Go to sign-in</Button>}>
          {advice}
        </Empty>
      </Card>
    </Page>
  );
}

function ChoosePassword({ token }: { token: string }): VNode {
  async function complete(data: FormData): Promise<void> {
    changeSession(await api.post<SessionJson>('/v1/first-run', { token, password: newPasswordIn(data) }));
    navigate('/first-run', { replace: true });
  }
  return (
    <Page title="Welcome" lead="Step 1 of 2. Choose a password for the administrator's account.">
      <Card>
        <Form submit="Create the account" onSubmit={complete}>
          <Field label="Account" hint="You sign in with this name. The command line acts for this account too.">
            <input class="account-fixed" name="name" value="operator" readOnly autocomplete="username" />
          </Field>
          <NewPasswordFields label="Password" />
        </Form>
      </Card>
    </Page>
  );
}
