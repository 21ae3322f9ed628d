// Notices as mail for sendmail.
import { randomUUID } from 'node:crypto';
import { printable } from '../core/text.js';
import { configLines } from './config-lines.js';
import type { Notice } from './notice.js';

/** Reads `email_recipients`. Each line goes to sendmail as it is, so a local name such as `root` will do. */
export function parseRecipients(file: Uint8Array, source: string): string[] {
  return configLines(file, source).map(({ text }) => text.replace(/\s+/g, ' '));
}

export interface Envelope {
  from: string | undefined;
  to: readonly string[];
}

/** `-i` keeps a line with a lone dot from ending the message, and `--` a recipient from being an option. */
export function sendmailArguments({ from, to }: Envelope): string[] {
  return ['-i', ...(from ? ['-f', from] : []), '--', ...to];
}

export function composeMail(
  { from, to }: Envelope,
  { summary, text }: Pick<Notice, 'summary' | 'text'>,
  now: number,
): string {
  const isAscii = Buffer.byteLength(text) === text.length;
  const headers = {
    ...(from && { From: from }),
    To: to.join(', '),
    // Mail filters look for this tag.
    Subject: `[certspotter] ${summary}`,
    Date: new Date(now).toUTCString().replace('GMT', '+0000'),
    'Message-ID': `<${randomUUID()}@certwright.invalid>`,
    'Mime-Version': '1.0',
    'Content-Type': `text/plain; charset=${isAscii ? 'US-ASCII' : 'UTF-8'}`,
    ...(!isAscii && { 'Content-Transfer-Encoding': '8bit' }),
    'X-Mailer': 'Certwright',
  };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${printable(value)}\n`);
  return `${lines.join('')}\n${text}`;
}
