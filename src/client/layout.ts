// Where a certificate's files lie. The names are those of the `sslmate` client, so its folders can be taken over.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { hasSystemCode } from '../core/durable-file.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { normalizeDomain } from '../pki/domain.js';
import { type CertFormat, EXTENSIONS } from './choices.js';

export interface Layout {
  keyDirectory: string;
  certDirectory: string;
  /** Stands for `*` in file names. */
  wildcardFilename?: string | undefined;
}

export interface CertPaths extends Record<CertFormat, string> {
  key: string;
  /** A key that waits for its certificate. */
  newKey: string;
  /** Exists while the files are newer than what the reload command last loaded. */
  reloadMark: string;
}

export function pathsOf(layout: Layout, name: string): CertPaths {
  // A domain name holds no separator and does not begin with a dot, so the paths stay in their folders.
  const stem = normalizeDomain(name).replace(/^\*/, () => layout.wildcardFilename ?? '*');
  const formats = Object.entries(EXTENSIONS).map(([format, end]) => [format, join(layout.certDirectory, stem + end)]);
  return {
    ...(Object.fromEntries(formats) as Record<CertFormat, string>),
    key: join(layout.keyDirectory, `${stem}.key`),
    newKey: join(layout.keyDirectory, `${stem}.key.new`),
    reloadMark: join(layout.certDirectory, `.${stem}.reload`),
  };
}

/** The names that have a key here, or a chain that was downloaded for a key kept elsewhere. */
export async function namesOnDisk(layout: Layout): Promise<string[]> {
  const stems = [
    ...(await stemsIn(layout.keyDirectory, /\.key(\.new)?$/)),
    ...(await stemsIn(layout.certDirectory, /\.chain\.crt$/)),
  ];
  const wildcard = `${layout.wildcardFilename ?? '*'}.`;
  const names = stems.map((stem) => (stem.startsWith(wildcard) ? `*.${stem.slice(wildcard.length)}` : stem));
  return [...new Set(names.filter((name) => /^(\*|[a-z\d_-]+)(\.[a-z\d_-]+)+$/.test(name)))].sort();
}

async function stemsIn(folder: string, ending: RegExp): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((file) => ending.test(file)).map((file) => file.replace(ending, ''));
  } catch (cause) {
    if (hasSystemCode(cause, 'ENOENT'))
      throw new CertwrightError('unreadable_file', `there is no folder ${quote(folder)}`);
    throw new CertwrightError('unreadable_file', `cannot list ${folder}: ${messageOf(cause)}`, { cause });
  }
}
