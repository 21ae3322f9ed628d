// Text that is meant to be taken elsewhere.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Button } from './button.js';
import { SECOND } from './format.js';
import { toast } from './toast.js';

/** `navigator.clipboard` exists only on HTTPS and loopback. */
async function writeClipboard(text: string): Promise<void> {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  const supply = (event: ClipboardEvent): void => {
    event.clipboardData?.setData('text/plain', text);
    event.preventDefault();
  };
  document.addEventListener('copy', supply);
  const isCopied = document.execCommand('copy');
  document.removeEventListener('copy', supply);
  if (!isCopied) throw new Error('the browser refused');
}

interface CopyProps {
  text: string;
  /** What it is, for screen readers: "Copy the curl line". */
  label: string;
}

export function Copy({ text, label }: CopyProps): VNode {
  const [isCopied, setCopied] = useState(false);
  const copy = (): void =>
    void writeClipboard(text).then(
      () => {
        setCopied(true);
        setTimeout(() => setCopied(false), 2 * SECOND);
      },
      () => toast('The browser did not allow copying. Select the text and copy it.', 'bad'),
    );
  const words = isCopied ? 'Copied' : `Copy ${label}`;
  return (
    <Button kind="quiet" small icon={isCopied ? 'check' : 'copy'} aria-label={words} title={words} onClick={copy} />
  );
}

/** A command, record or PEM block. */
export function CodeBlock({ text, label }: CopyProps): VNode {
  return (
    <div class="code-block">
      <pre>{text}</pre>
      <Copy text={text} label={label} />
    </div>
  );
}

/** A hash, serial or key within a line. */
export function CodeValue({ text, label }: CopyProps): VNode {
  return (
    <span class="code-value">
      <span class="mono">{text}</span>
      <Copy text={text} label={label} />
    </span>
  );
}

export function saveFile(name: string, content: Blob | string): void {
  const href = URL.createObjectURL(new Blob([content]));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60 * SECOND);
}
