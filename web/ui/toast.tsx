// A passing word on what has just happened.
import type { VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { asApiError } from '../api/client.js';
import { useAction } from '../api/hooks.js';
import { Button, type ButtonProps } from './button.js';
import { SECOND, sentence } from './format.js';
import type { Tone } from './layout.js';
import { useSession } from './session.js';
import { Notice } from './states.js';
import { createStore } from './store.js';

const shown = createStore<{ text: string; tone: Tone } | undefined>(undefined);

/** Bad news stays until it is dismissed. */
export function toast(text: string, tone: Tone = 'good'): void {
  const message = { text, tone };
  shown.set(message);
  if (tone !== 'bad') setTimeout(() => shown.get() === message && shown.set(undefined), 5 * SECOND);
}

export function Toasts(): VNode {
  const message = shown.use();
  // What one account was told is not for whoever comes next.
  useLayoutEffect(() => shown.set(undefined), [useSession().account?.id]);
  const dismiss = <Button kind="quiet" small icon="close" aria-label="Dismiss" onClick={() => shown.set(undefined)} />;
  return (
    <div class="toasts" aria-live="polite">
      {message && (
        <Notice tone={message.tone} action={dismiss}>
          {message.text}
        </Notice>
      )}
    </div>
  );
}

interface ActionButtonProps extends ButtonProps {
  action(): Promise<unknown>;
  /** What to say once it has worked. */
  done?: string;
}

/** A button that acts at once, and tells how it went. */
export function ActionButton({ action, done, ...rest }: ActionButtonProps): VNode {
  const { run, busy } = useAction(() =>
    action().then(
      () => done && toast(done),
      (error) => toast(sentence(asApiError(error).message), 'bad'),
    ),
  );
  return <Button {...rest} busy={busy} onClick={() => run()} />;
}
