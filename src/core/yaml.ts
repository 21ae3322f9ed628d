import { messageOf } from './errors.js';

/**
 * Reads YAML or JSON that a person wrote. Every value stays text, so that "1E5" or "No" means what it would as a flag.
 * `refuse` is given the reason if it cannot be read.
 */
export async function parseYaml(text: string, refuse: (reason: string) => never): Promise<unknown> {
  const { parseDocument } = await import('yaml');
  // YAML takes a bare CR, or a no-break space pasted from a web page, for part of a word.
  const document = parseDocument(text.replace(/\r\n?/g, '\n').replaceAll('\u00a0', ' '), { schema: 'failsafe' });
  // The lines after the first quote the file, which may hold a password.
  if (document.errors[0]) refuse(document.errors[0].message.replace(/:?\n.*/s, ''));
  try {
    return document.toJS() || {};
  } catch (error) {
    return refuse(`${messageOf(error)}; put quotes around a value that begins with *`);
  }
}
