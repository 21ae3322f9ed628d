// The body of a Slack incoming webhook. Slack shows `blocks`, and services that imitate it mostly show `text`.
import { plural } from '../core/units.js';
import type { Parcel } from './message.js';
import { proseOf, shorten } from './wording.js';

const IN_FULL = 3;
// Slack refuses a section of over 3,000 characters, and escaping can make a line five times as long.
const MAX_SECTION = 3000;
const MAX_LINE = 550;
const MAX_TOTAL = 10_000;

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

/** Angle brackets make links and mentions, a backtick could end the code block, and some services heed a bare @all. */
function inert(line: string): string {
  return shorten(line, MAX_LINE)
    .replace(/[&<>]/g, (character) => ENTITIES[character] as string)
    .replaceAll('`', '\\x60')
    .replace(/@(?=(?:all|channel|everyone|here)\b)/gi, '\\x40');
}

export function chatJson(parcel: Parcel): string {
  const { title, lines } = proseOf(parcel, IN_FULL);
  const shown = [inert(title)];
  let room = MAX_TOTAL;
  for (const line of lines.map(inert)) {
    room -= line.length + 1;
    if (room < 0) break;
    shown.push(line);
  }
  const left = lines.length + 1 - shown.length;
  if (left > 0) shown.push(`… and ${plural(left, 'more line')}, left out for length`);

  return JSON.stringify({
    text: `\`\`\`\n${shown.join('\n')}\n\`\`\``,
    blocks: sectionsOf(shown).map((text) => ({ type: 'section', text: { type: 'plain_text', text, emoji: false } })),
    parse: 'none',
    link_names: false,
    unfurl_links: false,
    unfurl_media: false,
  });
}

/** The title stands alone. Slack refuses an empty section. */
function sectionsOf([title = '', ...lines]: string[]): string[] {
  const sections = [title];
  let section = '';
  for (const line of lines) {
    if (section.length + line.length >= MAX_SECTION) {
      sections.push(section);
      section = '';
    }
    section += `${line}\n`;
  }
  return [...sections, section].map((text) => text.trimEnd()).filter(Boolean);
}
