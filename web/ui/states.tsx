// What shows in place of content, or beside it.
import type { ComponentChildren, VNode } from 'preact';
import type { ApiError } from '../api/client.js';
import type { Resource } from '../api/hooks.js';
import { Button } from './button.js';
import { sentence } from './format.js';
import { Icon, type IconName } from './icon.js';
import type { Tone } from './layout.js';

const TONE_ICONS: Record<Tone, IconName> = { neutral: 'info', info: 'info', good: 'ok', warn: 'warning', bad: 'error' };

interface NoticeProps {
  tone?: Tone;
  title?: ComponentChildren;
  action?: ComponentChildren;
  children?: ComponentChildren;
}

export function Notice({ tone = 'neutral', title, action, children }: NoticeProps): VNode {
  return (
    <div class={`notice ${tone}`}>
      <Icon name={TONE_ICONS[tone]} />
      <div class="notice-text">
        {title && <strong class="notice-title">{title}</strong>}
        {children}
      </div>
      {action}
    </div>
  );
}

/** Nothing, while there is no error. */
export function ErrorNotice({ error, retry }: { error: ApiError | undefined; retry?: () => void }): VNode | null {
  if (!error) return null;
  const action = retry && (
    <Button small onClick={retry}>
      Try again
    </Button>
  );
  return (
    <div role="alert">
      <Notice tone="bad" action={action}>
        {sentence(error.message)}
      </Notice>
    </div>
  );
}

interface EmptyProps {
  icon?: IconName;
  title: string;
  /** What would be here, and how it gets here. */
  children?: ComponentChildren;
  action?: ComponentChildren;
}

export function Empty({ icon, title, children, action }: EmptyProps): VNode {
  return (
    <div class="empty">
      {icon && <Icon name={icon} />}
      <strong>{title}</strong>
      {children && <p class="muted">{children}</p>}
      {action && <div class="row">{action}</div>}
    </div>
  );
}

export function Loading(): VNode {
  return (
    <div class="loading" role="status">
      <span class="spinner" />
      Loading…
    </div>
  );
}

interface LoadedProps<T> {
  resource: Resource<T>;
  children(data: T): ComponentChildren;
}

/** A resource's content once it has come, and its error above whatever came before. */
export function Loaded<T>({ resource: { data, error, reload }, children }: LoadedProps<T>): VNode {
  const mayPass = error && (error.status === 0 || error.status === 429 || error.status >= 500);
  return (
    <>
      <ErrorNotice error={error} retry={mayPass ? reload : undefined} />
      {data === undefined ? !error && <Loading /> : children(data)}
    </>
  );
}
