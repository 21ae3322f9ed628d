// A password comes from a file, a variable or a prompt. Arguments are no place for one: every user can list them.
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import { decodeText } from '../core/text.js';
import { canPrompt, promptHidden } from './password-prompt.js';

export interface PasswordSource {
  /** The flag that names a file, and its value. */
  flag: string;
  path: string | undefined;
  variable: string;
  /** What the password is for, such as a file's name. */
  subject: string;
}

const MAX_FILE_BYTES = 2 ** 20;

/** The password in the file or else in the variable, if either is given. */
export async function givenPassword({ path, variable }: PasswordSource): Promise<string | undefined> {
  return path === undefined ? process.env[variable] : passwordInFile(await readUserFile(path, MAX_FILE_BYTES), path);
}

export async function askPassword(source: PasswordSource): Promise<string> {
  needTerminal(source);
  return (await promptHidden(`Password for ${source.subject}`))[0] as string;
}

/** A password that is about to protect something. A mistake would lock the owner out, so the prompt asks twice. */
export async function newPassword(source: PasswordSource, reporter: Pick<Reporter, 'warn'>): Promise<string> {
  let password = await givenPassword(source);
  if (password === undefined) {
    needTerminal(source);
    const [first = '', second] = await promptHidden(`New password for ${source.subject}`, 'The same again');
    if (first !== second) throw new CertwrightError('bad_usage', 'the two passwords differ');
    password = first;
  }
  if (password === '') reporter.warn(`the password is empty, so anyone can open ${source.subject}`);
  else if (password !== password.trim()) reporter.warn('the new password begins or ends with a space');
  return password;
}

function needTerminal({ flag, variable, subject }: PasswordSource): void {
  if (canPrompt()) return;
  throw new CertwrightError(
    'bad_usage',
    `${subject} needs a password: use ${flag}, set ${variable}, or run in a terminal`,
  );
}

/** The file's one line. Spaces belong to the password; a byte-order mark and line endings do not. */
export function passwordInFile(file: Buffer, path: string): string {
  const text = decodeText(file);
  const password = text.split(/[\r\n]/, 1)[0] as string;
  const refuse = (fault: string): never => {
    throw new CertwrightError('unreadable_file', `the password file ${path} ${fault}`);
  };
  if (/\ufffd|(?![\t\r\n])\p{Cc}/u.test(text)) refuse('is not plain text in UTF-8 or UTF-16; save it as UTF-8');
  if (text.slice(password.length).trim()) refuse('has more than one line; it must hold only the password');
  return password;
}
