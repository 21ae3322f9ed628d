// The shapes of channels and deliveries.
import { Type } from 'typebox';
import { CHANNEL_KINDS, type ChannelKind, DELIVERY_STATUSES, type DeliveryStatus } from '../notify/tables.js';
import { after, nullable, oneOf, order, strictBody, words } from './shapes.js';

const TYPES = 'The types of message that it takes, where `alert` stands for `alert.violation` too. With none, all.';

export const Channel = Type.Object(
  {
    id: words('A decimal number.'),
    kind: oneOf(CHANNEL_KINDS, 'How messages are sent.'),
    target: words("The address, the URL without its secret parts, or the script's name."),
    types: Type.Array(Type.String(), { description: TYPES }),
    created_at: Type.String({ format: 'date-time' }),
    pending: Type.Integer({ description: 'How many messages are waiting.' }),
    failed: Type.Integer({ description: 'How many messages were given up.' }),
    last_error: nullable('Why the last attempt failed. Null if it did not.'),
    last_delivered_at: nullable('When a message last arrived.', 'date-time'),
    secret: Type.Optional(words("A webhook's signing secret. It is given only when the channel is created.")),
  },
  { $id: 'Channel', description: "A place to which an account's messages are sent." },
);

export const Delivery = Type.Object(
  {
    id: words('A decimal number that rises in the order of queuing.'),
    channel_id: words('The channel, which may since have been removed.'),
    channel_kind: oneOf(CHANNEL_KINDS, "The channel's kind."),
    type: words('Such as `alert.violation`.'),
    key: words('Names the message within the account, such as `alert-17`.'),
    summary: words('The message in brief. It may hold hostile text.'),
    status: oneOf(DELIVERY_STATUSES, 'A failed delivery has been given up, and can be retried.'),
    attempts: Type.Integer(),
    last_error: nullable('Why the last attempt at it, or at the delivery that it waits behind, failed.'),
    message_id: nullable('The `webhook-id`, or the first part of the Message-ID. The members of a digest share it.'),
    created_at: Type.String({ format: 'date-time' }),
    delivered_at: nullable('When the receiver took it.', 'date-time'),
  },
  { $id: 'Delivery', description: 'One message on its way to one channel.' },
);

export const ChannelTest = Type.Object(
  {
    delivered: Type.Boolean(),
    error: Type.Unsafe({
      type: ['object', 'null'],
      properties: { code: Type.String(), message: Type.String() },
      required: ['code', 'message'],
    }),
  },
  { description: 'What came of the test. A failure to deliver is not a failure of this request.' },
);

export const NewChannel = strictBody({
  kind: oneOf<ChannelKind>(CHANNEL_KINDS, 'Only the operator can add a `script`, from the command line.'),
  target: words('An e-mail address or a URL.'),
  types: Type.Optional(Type.Array(Type.String(), { description: TYPES })),
});

export const ChannelQuery = Type.Object({ after });

export const DeliveryQuery = Type.Object({
  after,
  order,
  channel_id: Type.Optional(words('Only those to this channel.')),
  status: Type.Optional(oneOf<DeliveryStatus>(DELIVERY_STATUSES, 'Only those with this status.')),
});
