import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Button, type ButtonProps } from './button.js';
import { Form } from './form.js';

interface DialogProps {
  title: string;
  onClose(): void;
  children: ComponentChildren;
}

/** Open for as long as it is rendered. */
export function Dialog({ title, onClose, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    element.current?.showModal();
    return () => queueMicrotask(() => opener?.focus());
  }, []);
  // The close button is last, so that the focus starts in the content.
  return (
    <dialog ref={element} class="dialog" aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      {children}
      <div class="dialog-close">
        <Button kind="quiet" small icon="close" aria-label="Close" onClick={onClose} />
      </div>
    </dialog>
  );
}

interface ConfirmProps extends Pick<ButtonProps, 'small' | 'icon' | 'kind' | 'aria-label'> {
  label: string;
  /** The question: "Stop watching example.com?" */
  title: string;
  /** The words on the button that does it, if they are not `label`. */
  confirm?: string;
  /** False for an act that destroys nothing. */
  danger?: boolean;
  onConfirm(data: FormData): Promise<unknown>;
  /** The consequences, and any fields. */
  children: ComponentChildren;
}

/** A button that asks first. */
export function Confirm({ label, title, confirm, danger = true, onConfirm, children, ...look }: ConfirmProps): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  return (
    <>
      <Button {...look} onClick={() => setOpen(true)}>
        {label}
      </Button>
      {isOpen && (
        <Dialog title={title} onClose={close}>
          <Form
            submit={confirm ?? label}
            kind={danger ? 'danger' : 'primary'}
            onSubmit={(data) => onConfirm(data).then(close)}
            onCancel={close}
          >
            <div class="stack">{children}</div>
          </Form>
        </Dialog>
      )}
    </>
  );
}
