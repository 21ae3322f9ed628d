import type { VNode } from 'preact';
import { api, Card, Field, Form, toast, useSession } from '../../ui/index.js';
import { NewPasswordFields, newPasswordIn } from './new-password.js';

async function change(data: FormData, form: HTMLFormElement): Promise<void> {
  await api.put('/v1/password', { current_password: data.get('current_password'), password: newPasswordIn(data) });
  form.reset();
  toast('Your password is changed.');
}

export function Password(): VNode {
  const { account, sign_in } = useSession();
  const mayHaveNone = sign_in === 'open';
  return (
    <Card title="Change your password" lead="Other browsers are signed out. Your API keys keep working.">
      <div class="account-form">
        <Form submit="Change the password" onSubmit={change}>
          {/* It tells a password manager which entry to update. */}
          <input hidden readOnly autocomplete="username" value={account?.name} />
          <Field label="Current password" hint={mayHaveNone && 'Leave it empty if none has been set in this sandbox.'}>
            <input name="current_password" type="password" required={!mayHaveNone} autocomplete="current-password" />
          </Field>
          <NewPasswordFields />
        </Form>
      </div>
    </Card>
  );
}
