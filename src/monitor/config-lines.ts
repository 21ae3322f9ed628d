import { CertwrightError } from '../core/errors.js';
import { decodeText } from '../core/text.js';

export interface ConfigLine {
  /** Trimmed, and neither empty nor a comment. */
  text: string;
  /** The file and line number, for messages. */
  place: string;
  refuse(reason: string): never;
}

/** The lines of a file that has one item a line, however an editor saved it. */
export function configLines(file: Uint8Array, source: string): ConfigLine[] {
  return decodeText(file)
    .split(/\r\n?|\n/)
    .flatMap((line, index) => {
      const text = line.trim();
      if (text === '' || text.startsWith('#')) return [];
      const place = `${source}, line ${index + 1}`;
      const refuse = (reason: string): never => {
        throw new CertwrightError('wrong_file_kind', `${place}: ${reason}`);
      };
      if (text.includes('\ufffd')) refuse('it is not valid UTF-8; save the file as UTF-8');
      if (/(?!\t)\p{Cc}/u.test(text)) refuse('it has a control character');
      return [{ text, place, refuse }];
    });
}
