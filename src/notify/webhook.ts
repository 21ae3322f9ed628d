// Standard Webhooks 1.0.0, with symmetric signatures.
import { createHmac, randomBytes } from 'node:crypto';
import { jsonLine } from '../core/text.js';
import { formatTime, SECOND } from '../core/time.js';
import type { Parcel } from './message.js';
import type { Post } from './post.js';

const SECRET_PREFIX = 'whsec_';

export const newSigningSecret = (): string => SECRET_PREFIX + randomBytes(32).toString('base64');

/** `timestamp` is in seconds. */
export function signature(secret: string, id: string, timestamp: number, body: string): string {
  const key = Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64');
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`;
}

/** What webhooks and scripts get. Its timestamp is the event's, so it is the same at every attempt. */
export function eventJson({ id, messages: [{ type, createdAt, key, summary, data }] }: Parcel): string {
  // Receivers that were written for API v2 expect the certificate object's members at the top.
  const flat = type === 'cert.issued' && data;
  return jsonLine({ ...flat, type, timestamp: formatTime(createdAt), id, key, summary, data });
}

export function webhookPost(url: string, secret: string, parcel: Parcel, now: number): Post {
  const body = eventJson(parcel);
  const timestamp = Math.floor(now / SECOND);
  const headers = {
    'webhook-id': parcel.id,
    'webhook-timestamp': String(timestamp),
    'webhook-signature': signature(secret, parcel.id, timestamp, body),
  };
  return { url, body, headers };
}
