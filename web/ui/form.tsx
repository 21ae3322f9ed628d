// Forms. Controls are uncontrolled (`name`, `defaultValue`) unless they are given a `value`.
import { type ComponentChildren, cloneElement, createContext, type InputHTMLAttributes, type VNode } from 'preact';
import { useContext, useId } from 'preact/hooks';
import type { ApiError } from '../api/client.js';
import { useAction } from '../api/hooks.js';
import { Button, type ButtonProps } from './button.js';
import { sentence } from './format.js';
import { ErrorNotice } from './states.js';

const FormError = createContext<ApiError | undefined>(undefined);

interface FormProps {
  /** The submit button's words. */
  submit: string;
  kind?: ButtonProps['kind'];
  /** A failure is shown, and what was typed stays. Success reloads all that is on screen. */
  onSubmit(data: FormData, form: HTMLFormElement): Promise<unknown>;
  onCancel?(): void;
  children?: ComponentChildren;
}

export function Form({ submit, kind = 'primary', onSubmit, onCancel, children }: FormProps): VNode {
  const action = useAction((form: HTMLFormElement) => onSubmit(new FormData(form), form));
  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        action.run(event.currentTarget);
      }}
    >
      <FormError.Provider value={action.error}>{children}</FormError.Provider>
      <ErrorNotice error={action.error} />
      <div class="row form-buttons">
        <Button type="submit" kind={kind} busy={action.busy}>
          {submit}
        </Button>
        {onCancel && <Button onClick={onCancel}>Cancel</Button>}
      </div>
    </form>
  );
}

interface FieldProps {
  label: string;
  hint?: ComponentChildren;
  error?: string;
  /** One `input`, `select` or `textarea`. It is marked invalid when its form's error names it. */
  children: VNode<{ name?: string }>;
}

export function Field({ label, hint, error, children }: FieldProps): VNode {
  const id = useId();
  const blamed = useContext(FormError)?.field;
  const isInvalid = Boolean(error) || (blamed !== undefined && blamed === children.props.name);
  const note = error ? sentence(error) : hint;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {cloneElement(children, { id, 'aria-invalid': isInvalid, 'aria-describedby': note ? `${id}-note` : undefined })}
      {note && (
        <div id={`${id}-note`} class={error ? 'hint text-bad' : 'hint'}>
          {note}
        </div>
      )}
    </div>
  );
}

type CheckProps = Pick<
  InputHTMLAttributes<HTMLInputElement>,
  'name' | 'value' | 'checked' | 'defaultChecked' | 'disabled' | 'required' | 'onChange'
> & { label: ComponentChildren; hint?: ComponentChildren; type?: 'checkbox' | 'radio' };

export function Check({ label, hint, type = 'checkbox', ...rest }: CheckProps): VNode {
  return (
    <label class="check">
      <input type={type as 'checkbox'} {...rest} />
      <span>
        {label}
        {hint && <span class="hint">{hint}</span>}
      </span>
    </label>
  );
}
