import { randomBytes } from 'node:crypto';

export interface Message {
  account: number;
  /** Such as "alert.violation". Becomes the webhook's `type`. */
  type: string;
  /** Unique within the account, such as "alert-17". Queuing it twice sends it once, until it has been pruned. */
  key: string;
  /** One line. It may hold hostile text. */
  summary: string;
  /** Shown in order in mail and chat. They may hold hostile text. */
  details: [label: string, text: string][];
  /** The labels whose text may have several lines. In any other, a line break is spelled out. */
  multiline?: string[];
  /** JSON, for webhooks and scripts. */
  data: Record<string, unknown>;
}

export type Wording = Pick<Message, 'summary' | 'details' | 'multiline'>;

export interface QueuedMessage extends Omit<Message, 'account'> {
  createdAt: number;
}

/** What one attempt sends: a message, or a digest of several. Every attempt at it has the same id and content. */
export interface Parcel {
  id: string;
  messages: [QueuedMessage, ...QueuedMessage[]];
}

export const newParcelId = (): string => `msg_${randomBytes(16).toString('hex')}`;

/** A channel's "alert" stands for "alert.violation" too. A channel that names no type takes all. */
export const takesType = (types: readonly string[], type: string): boolean =>
  types.length === 0 || types.some((taken) => type === taken || type.startsWith(`${taken}.`));
