// The shapes of the overview and of the logs' health.
import { type TProperties, type TSchema, Type } from 'typebox';
import { SHOWN } from '../app/overview.js';
import { CONCERNS } from '../certs/attention.js';
import { SPANS, type Span } from '../logs/log-activity.js';

import { listOf, nullable, oneOf, words } from './shapes.js';
import { JudgedIssuances } from './watch-schemas.js';

const count = (description: string): TSchema => Type.Integer({ description });
const flag = (description: string): TSchema => Type.Boolean({ description });
const time = (description: string): TSchema => Type.String({ description, format: 'date-time' });
const orNull = (type: string, description: string, more = {}): TSchema =>
  Type.Unsafe({ type: [type, 'null'], description, ...more });
const rows = (fields: TProperties, description: string): TSchema => Type.Array(Type.Object(fields), { description });

const failure = {
  code: words('Stable and machine-readable.'),
  message: nullable('For people. Null for any account but the administrator.'),
  time: nullable('When it happened.', 'date-time'),
};

export const Log = Type.Object(
  {
    log_id: words('SHA-256 of its key, in base64.'),
    description: words('Its name in the log list.'),
    operator: words('Who runs it.'),
    protocol: oneOf(['rfc6962', 'static'], 'How it is read.'),
    url: words('Where it is read.'),
    followed: flag('False once the lists no longer name it, or it is skipped.'),
    start_index: orNull('integer', 'The first entry that was read. Null until a head has been verified.'),
    position: orNull('integer', 'Every entry from `start_index` up to here is proven.'),
    tree_size: orNull('integer', 'The size of its largest verified head.'),
    lag: orNull('integer', 'Entries under that head that are unread.'),
    rate: orNull('number', 'Entries read a second over the last five minutes. Null if it was not being read.'),
    read_through: nullable('All that it had published by this time has been read.', 'date-time'),
    behind: flag('It is followed, and its head has not been reached within the last hour.'),
    lies: count('How many proofs that it lied are on record.'),
    malformed_entries: count('How many of its entries could not be read cleanly.'),
    error: orNull('object', 'The last failure, until its head is next reached.', {
      properties: failure,
      required: Object.keys(failure),
    }),
  },
  { $id: 'Log', description: 'How the reading of one Certificate Transparency log is going.' },
);

export const ActivityQuery = Type.Object({
  span: Type.Optional(oneOf(Object.keys(SPANS) as Span[], 'How far back. The default is `hour`.')),
  log_id: Type.Optional(words('One log. Without it, the sum over all.')),
});

export const Activity = Type.Object(
  {
    from: time('The start of the span.'),
    to: time('Now.'),
    step_seconds: count('How long each point stands for.'),
    points: rows(
      {
        time: time('When its step began.'),
        rate: Type.Number({ description: 'Entries read a second.' }),
        lag: count('Entries that were unread at its end.'),
      },
      'Oldest first. There is none for a time when the logs were not being followed.',
    ),
  },
  { description: 'The rate and the lag over time.' },
);

const concern = {
  cn: words('Its common name.'),
  concern: oneOf(CONCERNS, '`expiring` means due for renewal. `revoked` means by the CA, unasked.'),
  not_after: nullable('When it expires. Null before the first is issued.', 'date-time'),
  auto_renew: Type.Boolean(),
  problem: nullable('What its renewal or order is held up by.'),
};

export const Overview = Type.Object(
  {
    watches: count('How many the account has.'),
    issuances: count('How many the index holds.'),
    alerts: Type.Object({ open: Type.Integer(), newest: listOf('Alert', `Up to ${SHOWN.alerts} open ones.`) }),
    certificates: Type.Object({
      active: count("How many of the account's certificates are valid now."),
      concerning: count('How many have a concern.'),
      concerns: rows(concern, `The worst ${SHOWN.certificates}.`),
    }),
    channels: Type.Object({
      total: Type.Integer(),
      failing: rows(
        { id: Type.String(), target: Type.String(), error: words('Why.') },
        'Those whose last delivery failed.',
      ),
    }),
    logs: Type.Object({
      idle: flag('No account watches anything, so no log is read.'),
      lists_missing: flag('A log list has never loaded, so its logs are not read.'),
      followed: Type.Integer(),
      troubled: listOf('Log', 'Those that are behind or failing.'),
    }),
    failing_sources: rows(
      { summary: Type.String(), cause: Type.String(), since: time('When it began to fail.') },
      'Log lists, CCADB reports and the history source. Empty for any account but the administrator.',
    ),
    latest: Type.Array(JudgedIssuances.items, {
      description: `The last ${SHOWN.issuances} issuances that matched a watch.`,
    }),
  },
  { description: 'What needs attention now.' },
);
