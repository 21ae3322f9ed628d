import { Type } from 'typebox';
import { AUDIT_ACTIONS } from '../accounts/audit-actions.js';
import { AUDIT_VIAS } from '../accounts/tables.js';
import { after, nullable, oneOf, strictBody, words } from './shapes.js';

const { Optional } = Type;
const time = Type.String({ format: 'date-time' });
const password = words('From 12 to 256 characters.');

export const ApiKey = Type.Object(
  {
    id: Type.String(),
    name: words('What it is for.'),
    read_only: Type.Boolean({ description: 'It can use only GET and HEAD.' }),
    created_at: time,
    revoked_at: nullable('Null while it works.', 'date-time'),
    key: Optional(words('The key itself, only in the answer that makes it.')),
  },
  { $id: 'ApiKey' },
);

export const NewKey = strictBody({
  name: Optional(words('What it is for, in at most 100 characters.')),
  read_only: Optional(Type.Boolean({ description: 'Let it read the account and change nothing.' })),
});

export const Account = Type.Object(
  {
    id: Type.String(),
    name: Type.String(),
    administrator: Type.Boolean(),
    created_at: time,
    password_set_at: nullable('Null if it has no password, and so cannot sign in.', 'date-time'),
    keys: Type.Integer({ description: 'How many of its API keys are not revoked.' }),
  },
  { $id: 'Account' },
);

export const NewAccount = strictBody({ name: words('Lower-case letters, digits and @._-'), password });
export const NewPassword = strictBody({ password });
export const PasswordChange = strictBody({
  current_password: Optional(words('Needed with a session, except in a sandbox that has no password yet.')),
  password,
});

export const AuditEvent = Type.Object(
  {
    id: Type.String(),
    at: time,
    action: words(`One of ${Object.keys(AUDIT_ACTIONS).join(', ')}. More may be added.`),
    subject: words('What was acted on, for people to read. It may be empty.'),
    actor: nullable("The account that acted, the machine's user for a command, or null for a stranger."),
    via: oneOf(AUDIT_VIAS, 'How the change was made.'),
    api_key: Type.Union([Type.Object({ id: Type.String(), name: Type.String() }), Type.Null()]),
    address: nullable("The client's IP address. A command has one only if it was run over SSH."),
  },
  { $id: 'AuditEvent' },
);

export const AuditQuery = Type.Object({
  after,
  order: Optional(oneOf(['oldest', 'newest'] as const, 'Which come first. The default is `oldest`.')),
});
