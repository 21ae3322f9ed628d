import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Static } from 'typebox';
import type { ImportResult } from '../../../src/http/watch-schemas.js';
import { ApiError, api, Check, Field, Form, Notice, plural, sentence, toast, withQuery } from '../../ui/index.js';

type Outcome = Static<typeof ImportResult>;

interface AddWatchesProps {
  /** Called once every line has been taken. Until then the form stays, with what was typed. */
  onAdded?(): void;
  onCancel?(): void;
}

function summaryOf({ added, existing }: Outcome): string {
  const known = existing > 0 ? `${plural(existing, 'was', 'were')} watched already.` : '';
  return `${added > 0 ? `Now watching ${plural(added, 'more domain')}.` : 'Nothing new was added.'} ${known}`.trim();
}

export function AddWatches({ onAdded, onCancel }: AddWatchesProps): VNode {
  const [faulty, setFaulty] = useState<Outcome>();
  const [hasFile, setHasFile] = useState(false);

  async function add(data: FormData, form: HTMLFormElement): Promise<void> {
    setFaulty(undefined);
    const list = hasFile ? (data.get('file') as File) : new Blob([String(data.get('domains'))]);
    // Left unsaid, the server also knows Cert Spotter's lists, where only a leading dot asks for subdomains.
    const include_subdomains = data.has('subdomains') ? undefined : false;
    const outcome = await api.post<Outcome>(withQuery('/v1/watches/import', { include_subdomains }), list);
    if (outcome.problems.length > 0) return setFaulty(outcome);
    if (outcome.added + outcome.existing === 0) throw new ApiError(400, 'empty', 'that holds no domain', 'domains');
    const wasExact = data.has('subdomains') && !outcome.include_subdomains;
    const note = wasExact ? " As in Cert Spotter's lists, only names with a leading dot include their subdomains." : '';
    toast(summaryOf(outcome) + note);
    form.reset();
    setHasFile(false);
    onAdded?.();
  }

  return (
    <Form submit="Watch" onSubmit={add} onCancel={onCancel}>
      <Field label="Domains" hint="One a line. URLs, CSV and Cert Spotter watchlists work too.">
        <textarea
          name="domains"
          rows={5}
          required
          disabled={hasFile}
          spellcheck={false}
          autocapitalize="off"
          placeholder="example.com"
        />
      </Field>
      <input
        type="file"
        name="file"
        aria-label="Or choose a file"
        onChange={({ currentTarget }) => setHasFile(Boolean(currentTarget.value))}
      />
      <Check name="subdomains" defaultChecked label="Include subdomains" />
      {faulty && (
        <div role="alert">
          <Notice tone="warn" title={`${plural(faulty.problems.length, 'line was', 'lines were')} left out`}>
            <ul class="line-problems">
              {faulty.problems.map(({ line, message }) => (
                <li key={`${line} ${message}`}>
                  Line {line}: {sentence(message)}
                </li>
              ))}
            </ul>
            <p>{summaryOf(faulty)} Correct the rest and send the list again.</p>
          </Notice>
        </div>
      )}
    </Form>
  );
}
