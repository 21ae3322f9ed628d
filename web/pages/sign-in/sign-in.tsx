import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { SessionJson } from '../../../src/http/session-schemas.js';
import { ApiError, api, Card, changeSession, Field, Form, navigate, Page, useSession } from '../../ui/index.js';

async function signIn(credentials: object): Promise<void> {
  const signedIn = await api.post<SessionJson>('/v1/session', credentials).catch((error: ApiError) => {
    if (error.code !== 'bad_password') throw error;
    throw new ApiError(error.status, error.code, 'the account name or the password is wrong', 'password');
  });
  changeSession(signedIn);
}

/** It stands in for whatever page was asked for, which shows once there is a session. */
export default function SignInPage(): VNode {
  const { account, sign_in } = useSession();
  useEffect(() => {
    if (account) navigate('/', { replace: true });
  }, [account]);

  return (
    <Page title="Sign in">
      {sign_in === 'open' && (
        <Card>
          <Form submit="Enter the sandbox" onSubmit={() => signIn({})}>
            <p>On this machine, the sandbox needs no password.</p>
          </Form>
        </Card>
      )}
      {sign_in === 'first_run' && (
        <Card title="This server has no administrator yet">
          <p>
            Open the link that <code>certwright serve</code> printed when it started. If you no longer have it, restart
            the server, or run <code>certwright accounts password</code>.
          </p>
        </Card>
      )}
      <Card title={sign_in !== 'password' && 'Or use an account'}>
        <Form submit="Sign in" onSubmit={(data) => signIn(Object.fromEntries(data))}>
          <Field label="Account" hint={sign_in === 'password' && 'The administrator is “operator”.'}>
            <input name="name" required autocomplete="username" autocapitalize="none" spellcheck={false} />
          </Field>
          <Field label="Password">
            <input name="password" type="password" required autocomplete="current-password" />
          </Field>
        </Form>
      </Card>
      <p class="hint">
        Lost your password? Ask the administrator, or run <code>certwright accounts password NAME</code> on the server.
      </p>
    </Page>
  );
}
