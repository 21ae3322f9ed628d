import { printable } from '../core/text.js';

/** One event, as it goes to standard output, mail and hooks. */
export interface Notice {
  event: 'discovered_cert' | 'malformed_cert' | 'error';
  summary: string;
  /** Safe for a terminal. It is saved at `textPath`. */
  text: string;
  textPath: string;
  /** The event's own variables. */
  variables: Record<string, string>;
  /** Further files to save before anybody is told, by path. */
  files: Record<string, string>;
}

/** Aligned lines of `name = value`, leaving out those with no value. A tab in a value moves nothing, so it stays. */
export function fieldLines(fields: readonly (readonly [name: string, value: string | undefined])[]): string {
  return fields
    .map(([name, value]) =>
      value === undefined ? '' : `\t${name.padStart(13)} = ${value.replace(/[^\t]+/g, printable)}\n`,
    )
    .join('');
}
