// Values as Go writes them, since that is the form in which existing hooks expect them.
import { MINUTE } from '../core/time.js';

/** An instant, with the zone that it was written in if that was not UTC. */
export interface ZonedTime {
  time: number;
  /** Such as `+0130`. */
  offset?: string;
}

/** The wall clock in that zone, as `2024-01-26T03:47:26.5`. */
function wallClock({ time, offset = '+0000' }: ZonedTime): string {
  const minutes = Number(offset.slice(0, 3)) * 60 + Number(offset.slice(0, 1) + offset.slice(3));
  return new Date(time + minutes * MINUTE).toISOString().replace(/\.?0*Z$/, '');
}

/** `2024-01-26 03:47:26 +0000 UTC`. A zone that has no name is given twice. */
export function goTime(zoned: ZonedTime): string {
  return `${wallClock(zoned).replace('T', ' ')} ${zoned.offset ?? '+0000'} ${zoned.offset ?? 'UTC'}`;
}

export function rfc3339(zoned: ZonedTime): string {
  const { offset } = zoned;
  return wallClock(zoned) + (offset && Number(offset) !== 0 ? `${offset.slice(0, 3)}:${offset.slice(3)}` : 'Z');
}

/** One line of JSON, with the characters that matter to HTML escaped. */
export function goJson(value: unknown): string {
  return `${JSON.stringify(value).replace(/[<>&]/g, (mark) => `\\u00${mark.charCodeAt(0).toString(16)}`)}\n`;
}

/** Escapes all but letters, marks, numbers, punctuation, symbols and the space. */
export function goPrintable(text: string): string {
  return text.replace(/[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu, (character) => {
    const code = character.codePointAt(0) as number;
    const [prefix, width] = code < 0x100 ? ['x', 2] : code < 0x10000 ? ['u', 4] : ['U', 8];
    return `\\${prefix}${code.toString(16).padStart(width, '0')}`;
  });
}

/** An IPv4 address that is mapped into IPv6 is written as plain IPv4. */
export function goAddress(address: string): string {
  const groups = /^::ffff:([\da-f]{1,4}):([\da-f]{1,4})$/.exec(address)?.slice(1);
  return groups ? Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex').join('.') : address;
}
