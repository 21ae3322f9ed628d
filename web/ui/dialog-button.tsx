import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Button, type ButtonProps } from './button.js';
import { Dialog } from './dialog.js';

interface DialogButtonProps extends Pick<ButtonProps, 'small' | 'icon' | 'kind'> {
  label: string;
  /** If it is not `label`. */
  title?: string;
  children(close: () => void): ComponentChildren;
}

/** Opens a dialog that needs more than the one form of `Confirm`. */
export function DialogButton({ label, title = label, children, ...look }: DialogButtonProps): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  return (
    <>
      <Button {...look} onClick={() => setOpen(true)}>
        {label}
      </Button>
      {isOpen && (
        <Dialog title={title} onClose={close}>
          {children(close)}
        </Dialog>
      )}
    </>
  );
}
