// A parcel as plain lines for people. No line holds a control character, and hostile text never begins one.
import { printable } from '../core/text.js';
import { formatCount, plural } from '../core/units.js';
import type { Parcel, QueuedMessage } from './message.js';

export interface Prose {
  title: string;
  lines: string[];
}

const MAX_TITLE = 200;

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, '')}…` : text;
}

/** A digest gives the details of up to `inFull` messages, and the summaries of the rest. */
export function proseOf({ messages }: Parcel, inFull: number): Prose {
  const [first] = messages;
  if (messages.length === 1) return { title: titleOf(first.summary), lines: detailLines(first) };

  const byType = new Map<string, QueuedMessage[]>(messages.map(({ type }) => [type, []]));
  for (const message of messages) byType.get(message.type)?.push(message);
  // The rarest type comes first, so that a flood of one cannot bury another.
  const groups = [...byType].sort(([, a], [, b]) => a.length - b.length);
  const ordered = groups.flatMap(([, group]) => group);
  const counts = groups.map(([type, group]) => `${formatCount(group.length)} ${printable(type)}`);
  const lines = ordered.flatMap((message, i) => {
    const heading = `${i + 1}. ${printable(message.summary)}`;
    return i < inFull ? [heading, ...detailLines(message).map((line) => `   ${line}`), ''] : [heading];
  });
  return {
    title: titleOf(`${plural(messages.length, 'message')}, beginning: ${(ordered[0] ?? first).summary}`),
    lines: [`By type: ${counts.join(', ')}`, '', ...lines],
  };
}

const titleOf = (summary: string): string => shorten(printable(summary), MAX_TITLE);

function detailLines({ summary, details, multiline = [] }: QueuedMessage): string[] {
  const whole: typeof details = printable(summary).length > MAX_TITLE ? [['Summary', summary]] : [];
  return [...whole, ...details].flatMap(([label, text]) => {
    const lines = (multiline.includes(label) ? text.trimEnd().split(/\r\n?|\n/) : [text]).map(printable);
    // The bar keeps a line of the text from passing for another detail.
    return lines.length === 1
      ? [`${printable(label)}: ${lines[0]}`]
      : [`${printable(label)}:`, ...lines.map((line) => `  | ${line}`)];
  });
}
