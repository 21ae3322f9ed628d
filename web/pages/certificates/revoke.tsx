import type { VNode } from 'preact';
import type { RevocationJson } from '../../../src/certs/shapes.js';
import { api, Check, Confirm, Field, plural, sentence, toast } from '../../ui/index.js';
import { type CertProps, certUrl } from './cert-facts.js';

const REASONS = {
  unspecified: 'Not given',
  superseded: 'It has been replaced',
  cessationOfOperation: 'The names are no longer in use',
  affiliationChanged: 'Its owner has changed',
  keyCompromise: 'The private key is compromised',
};

function tell({ status, num_revoked, num_imported, problem }: RevocationJson, wasCanceled: boolean): void {
  const count = plural(num_revoked, 'certificate');
  const imports = num_imported > 0 ? ` ${plural(num_imported, 'imported one')} can be revoked only by its own CA.` : '';
  if (status === 'pending')
    toast(
      `The CA has not yet revoked ${count}, and is asked again until it has. ${sentence(problem ?? '')}${imports}`,
      'bad',
    );
  else
    toast(
      `${num_revoked > 0 ? `Revoked ${count}.` : wasCanceled ? 'The order is canceled.' : 'No certificate needed revoking.'}${imports}`,
      imports ? 'bad' : 'good',
    );
}

export function Revoke({ cert: { cn, current, pending } }: CertProps): VNode {
  async function revoke(data: FormData): Promise<void> {
    const request = { all: data.get('which') !== 'earlier', reason: data.get('reason') };
    tell(await api.post<RevocationJson>(`${certUrl(cn)}/revoke`, request), request.all && Boolean(pending));
  }
  if (pending && !current) {
    return (
      <Confirm label="Cancel the order" title={`Cancel the order for ${cn}?`} onConfirm={revoke}>
        <p>Any earlier certificate of {cn} that is still valid is revoked too.</p>
      </Confirm>
    );
  }
  return (
    <Confirm label="Revoke" title={`Revoke certificates of ${cn}?`} onConfirm={revoke}>
      <p>This cannot be undone.</p>
      <fieldset>
        <legend>Which</legend>
        <Check
          type="radio"
          name="which"
          value="earlier"
          required
          label="Only the earlier ones"
          hint="The current certificate stays valid."
        />
        <Check
          type="radio"
          name="which"
          value="all"
          required
          label="All of them"
          hint={`Servers that use the current one will be refused${pending ? ', and the order is canceled' : ''}.`}
        />
      </fieldset>
      <Field
        label="Reason"
        hint="A key that is reported as compromised can never be used again, so change the key first."
      >
        <select name="reason">
          {Object.entries(REASONS).map(([value, words]) => (
            <option key={value} value={value}>
              {words}
            </option>
          ))}
        </select>
      </Field>
    </Confirm>
  );
}
