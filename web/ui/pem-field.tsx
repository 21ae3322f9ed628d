import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { Field } from './form.js';
import { holdsPrivateKey, textOfFile } from './pasted-pem.js';
import { Notice } from './states.js';

const MAX_FILE_BYTES = 256 * 1024;
const KEY_REFUSED =
  'That holds a private key, so it was removed from this page and not sent. Keep the key on your own server, and give only the public part.';

interface PemFieldProps {
  label: string;
  name: string;
  hint?: string;
  placeholder: string;
}

/** Takes a paste or a file. Pass its value through `publicPem` before sending it. */
export function PemField({ label, name, hint, placeholder }: PemFieldProps): VNode {
  const box = useRef<HTMLTextAreaElement>(null);
  const [refusal, setRefusal] = useState<string>();
  function take(text: string): void {
    const isKey = holdsPrivateKey(text);
    const kept = isKey ? '' : text;
    if (box.current && box.current.value !== kept) box.current.value = kept;
    // One insertion can fire an event for each of its lines, and the later ones find the box empty.
    if (text) setRefusal(isKey ? KEY_REFUSED : undefined);
  }
  async function open(input: HTMLInputElement): Promise<void> {
    const file = input.files?.[0];
    if (!file) return;
    const bytes = file.size <= MAX_FILE_BYTES && (await file.arrayBuffer().catch(() => undefined));
    if (bytes) take(textOfFile(new Uint8Array(bytes)));
    else setRefusal(`${file.name} ${bytes === false ? 'is too large to be the right file' : 'cannot be read'}.`);
    input.value = '';
  }
  // A browser's spelling check may send what it checks to its maker.
  return (
    <div class="stack">
      <Field label={label} hint={hint}>
        <textarea
          ref={box}
          name={name}
          class="mono"
          rows={8}
          required
          spellcheck={false}
          autocomplete="off"
          placeholder={placeholder}
          onInput={({ currentTarget }) => take(currentTarget.value)}
        />
      </Field>
      <input type="file" aria-label={`${label}, from a file`} onChange={({ currentTarget }) => open(currentTarget)} />
      {refusal && (
        <div role="alert">
          <Notice tone="bad">{refusal}</Notice>
        </div>
      )}
    </div>
  );
}
