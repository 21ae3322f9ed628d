import type { ButtonHTMLAttributes, VNode } from 'preact';
import { classes } from './format.js';
import { Icon, type IconName } from './icon.js';

export interface ButtonProps extends Omit<ButtonHTMLAttributes<HTMLButtonElement>, 'class'> {
  /** One `primary` a view. */
  kind?: 'plain' | 'primary' | 'danger' | 'quiet';
  small?: boolean;
  icon?: IconName;
  busy?: boolean;
  /** Makes it a link that looks like a button. */
  href?: string;
  download?: string;
}

export function Button({ kind, small, icon, busy, href, download, children, ...rest }: ButtonProps): VNode {
  const look = classes('button', kind, small && 'small', !children && 'icon-only');
  const content = (
    <>
      {busy ? <span class="spinner" /> : icon && <Icon name={icon} />}
      {children}
    </>
  );
  if (href !== undefined) {
    return (
      <a class={look} href={href} download={download} aria-label={rest['aria-label']}>
        {content}
      </a>
    );
  }
  // A busy button is not `disabled`, which would take the keyboard's focus from it.
  return (
    <button type="button" {...rest} class={look} aria-busy={busy} onClick={busy ? undefined : rest.onClick}>
      {content}
    </button>
  );
}
