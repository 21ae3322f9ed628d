import type { VNode } from 'preact';
import { ApiError, Field } from '../../ui/index.js';

export function NewPasswordFields({ label = 'New password' }: { label?: string }): VNode {
  return (
    <>
      <Field label={label} hint="At least 12 characters.">
        <input name="password" type="password" required autocomplete="new-password" />
      </Field>
      <Field label="The same again">
        <input name="again" type="password" required autocomplete="new-password" />
      </Field>
    </>
  );
}

export function newPasswordIn(data: FormData): string {
  if (data.get('password') === data.get('again')) return String(data.get('password'));
  throw new ApiError(400, 'bad_parameter', 'the two passwords differ', 'again');
}
