import { Type } from 'typebox';
import { nullable, strictBody, words } from './shapes.js';

const flag = (description: string) => Type.Boolean({ description });
const time = (description: string) => Type.String({ description, format: 'date-time' });
const texts = (description: string) =>
  Type.Unsafe<Record<string, string>>({ type: 'object', additionalProperties: { type: 'string' }, description });

export const DnsProvider = Type.Object(
  {
    name: Type.String(),
    title: Type.String(),
    fields: Type.Array(
      Type.Object({
        name: Type.String(),
        description: Type.String(),
        secret: flag('It is never shown again. It may have several lines.'),
        required: Type.Boolean(),
      }),
    ),
    oauth: flag('OAuth can take the place of the field `token`.'),
    identity: flag('There may be an identity to grant access to first.'),
    operator_only: flag('Only `certwright dns` can add or remove such an integration.'),
    unavailable: nullable('What the operator must do before it can be used.'),
  },
  { $id: 'DnsProvider' },
);

export const DnsIntegration = Type.Object(
  {
    id: Type.String(),
    provider: Type.String(),
    fields: texts('Those that are not secret.'),
    oauth: flag('Its token came by OAuth.'),
    zones: Type.Array(Type.String(), { description: 'Up to 100, as of the last test. Zones made since work too.' }),
    created_at: time('When it was added.'),
    last_worked_at: time('When it last passed a test or published a record.'),
    last_error: nullable('What has failed since then.'),
  },
  { $id: 'DnsIntegration' },
);

export const NewIntegration = strictBody({
  provider: words("A provider's name."),
  fields: Type.Optional(texts("Values for the provider's fields.")),
  oauth_redirect: Type.Optional(words('The whole address to which the provider sent the browser after consent.')),
});

export const ProviderName = Type.Object({ name: Type.String() });
export const Identity = texts('What to grant access to, such as `external_id` or `service_account`.');
export const OAuthStart = Type.Object(
  { url: words('Where the user consents.'), expires_at: time('The integration must be added by then.') },
  { description: 'It works once, and only for this account.' },
);
