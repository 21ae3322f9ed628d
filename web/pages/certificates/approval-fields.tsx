// How the names of a certificate are to be approved.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ApprovalChoicesJson, CertJson } from '../../../src/certs/shapes.js';
import type { ApprovalMethod } from '../../../src/certs/tables.js';
import { ApiError, Check, Field, Loaded, path, type Resource, useResource, withQuery } from '../../ui/index.js';

interface FieldsProps {
  /** The common name first. */
  names: string[];
  type: string;
  /** As it is now, if it exists. */
  cert: CertJson;
}

const useChoices = (type: string, cn: string): Resource<ApprovalChoicesJson> =>
  useResource(withQuery(path`/api/v2/products/${type}/approval`, { cn }));

export function ApprovalFields(props: FieldsProps): VNode {
  const choices = useChoices(props.type, props.names[0] as string);
  // An integration may have been added in another tab.
  useEffect(() => {
    addEventListener('focus', choices.reload);
    return () => removeEventListener('focus', choices.reload);
  }, []);
  return <Loaded resource={choices}>{(choices) => <Methods {...props} choices={choices} />}</Loaded>;
}

function Methods({
  names,
  type,
  cert,
  choices: { dns, http, email },
}: FieldsProps & { choices: ApprovalChoicesJson }): VNode {
  const takesHttp = http.available && !names.some((name) => name.startsWith('*.'));
  const methods: [ApprovalMethod, string, boolean, string][] = [
    [
      'dns',
      'A DNS record',
      dns.available,
      dns.integrated
        ? 'Your DNS integration publishes it for you.'
        : dns.available
          ? 'Publish one record for each name, once. Renewals need nothing more.'
          : 'This needs a DNS integration for the zone, or that the operator sets --approval-domain.',
    ],
    [
      'http',
      'A proxy line on your web server',
      takesHttp,
      takesHttp
        ? 'Proxy one path to this server, once. Renewals need nothing more.'
        : 'This cannot approve a wildcard.',
    ],
    [
      'email',
      'A link by e-mail',
      email.available,
      email.available
        ? 'Somebody must follow a new link for each order, so it is not renewed automatically.'
        : 'The CA does not take this, or the server cannot send mail.',
    ],
  ];
  const usable = methods.filter(([, , isUsable]) => isUsable).map(([method]) => method);
  const [wanted, setWanted] = useState(cert.approval_method);
  const chosen = usable.find((method) => method === wanted) ?? usable[0];
  return (
    <>
      <fieldset>
        <legend>Prove that you control the names with</legend>
        {methods.map(([method, label, isUsable, hint]) => (
          <Check
            key={method}
            type="radio"
            name="approval_method"
            value={method}
            label={label}
            hint={hint}
            disabled={!isUsable}
            checked={method === chosen}
            onChange={() => setWanted(method)}
          />
        ))}
      </fieldset>
      {!dns.integrated && chosen !== 'email' && (
        <a href="/dns" target="_blank" class="hint" rel="noreferrer">
          Add a DNS integration, in a new tab
        </a>
      )}
      {chosen === 'email' && names.map((name) => <Approver key={name} name={name} type={type} cert={cert} />)}
    </>
  );
}

function Approver({ name, type, cert }: { name: string; type: string; cert: CertJson }): VNode {
  const before = (cert.sans?.find(({ value }) => value === name) ?? cert).approver_email;
  const [chosen, setChosen] = useState(before);
  return (
    <Loaded resource={useChoices(type, name)}>
      {({ email: { addresses } }) => (
        <Field label={`Approver of ${name}`}>
          <select
            name={`approver ${name}`}
            value={addresses.find((it) => it === chosen) ?? addresses[0]}
            onChange={({ currentTarget }) => setChosen(currentTarget.value)}
          >
            {addresses.map((address) => (
              <option key={address}>{address}</option>
            ))}
          </select>
        </Field>
      )}
    </Loaded>
  );
}

/** The fields of the certificate object that say this. A SAN keeps a method of its own unless the method is changed. */
export function approvalPatch(data: FormData, [cn, ...others]: string[], cert: CertJson): object {
  const approval_method = data.get('approval_method');
  if (!approval_method) throw new ApiError(400, 'empty', 'choose how the names are approved');
  const keepsOwn = approval_method === cert.approval_method && approval_method !== 'email';
  const sans = others.map(
    (value) =>
      (keepsOwn && cert.sans?.find((san) => san.value === value)) || {
        value,
        approval_method,
        approver_email: data.get(`approver ${value}`),
      },
  );
  return { approval_method, approver_email: data.get(`approver ${cn}`), sans };
}
