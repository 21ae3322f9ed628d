// The account's verdict, and the declarations that make a certificate its own.
import type { VNode } from 'preact';
import type { DetailsJson } from '../../../src/app/issuance-details.js';
import { api, Check, Confirm, Field, Notice, path, Time } from '../../ui/index.js';
import { NOT_JUDGED, VERDICT_LOOKS } from '../search/badges.js';

export function Verdict(details: DetailsJson): VNode {
  const { verdict, explanation, authorizations } = details;
  const { word, tone } = verdict ? VERDICT_LOOKS[verdict] : ({ word: 'Not judged', tone: 'neutral' } as const);
  const action = authorizations.length > 0 ? <TakeBack {...details} /> : <MarkAsOurs small {...details} />;
  return (
    <Notice tone={tone} title={`Verdict: ${word.toLowerCase()}`} action={action}>
      {explanation ?? NOT_JUDGED}
      {authorizations.map(({ id, note, created_at }) => (
        <span key={id} class="hint">
          Declared <Time value={created_at} />
          {note && `: ${note}`}
        </span>
      ))}
    </Notice>
  );
}

export function MarkAsOurs({
  issuance: { tbs_sha256, pubkey_sha256 },
  small,
}: Pick<DetailsJson, 'issuance'> & { small?: boolean }): VNode {
  const declare = (form: FormData): Promise<unknown> =>
    api.post('/v1/authorizations', {
      ...(form.get('kind') === 'pubkey' ? { pubkey_sha256 } : { tbs_sha256 }),
      note: form.get('note'),
    });
  return (
    <Confirm
      small={small}
      label="Mark as ours"
      title="Mark this certificate as yours?"
      danger={false}
      onConfirm={declare}
    >
      <p>Do so only if you know that it was issued at your request. It will no longer count as unexpected.</p>
      <fieldset>
        <legend>What is yours</legend>
        <Check type="radio" name="kind" value="tbs" defaultChecked label="This certificate" />
        {pubkey_sha256 && (
          <Check
            type="radio"
            name="kind"
            value="pubkey"
            label="Every certificate for its key"
            hint="Renewals that keep the key are then yours too."
          />
        )}
      </fieldset>
      <Field label="Note" hint="Optional: who asked for it, or where it is used.">
        <input name="note" maxLength={200} />
      </Field>
    </Confirm>
  );
}

function TakeBack({ authorizations }: DetailsJson): VNode {
  const remove = (): Promise<unknown> =>
    Promise.all(authorizations.map(({ id }) => api.delete(path`/v1/authorizations/${id}`)));
  return (
    <Confirm small label="Take back" title="Take back the declaration?" onConfirm={remove}>
      <p>
        {authorizations.some(({ kind }) => kind === 'pubkey')
          ? 'Its key was declared yours, so every certificate for that key will be judged again.'
          : 'This certificate will be judged again.'}
      </p>
    </Confirm>
  );
}
