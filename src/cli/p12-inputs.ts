// Reads the files that `p12` is given, and gets their passwords.
import { createPrivateKey, type KeyObject } from 'node:crypto';
import { CertwrightError, hasCode } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import type { Reporter } from '../core/reporter.js';
import { decodeText } from '../core/text.js';
import type { Certificate } from '../pki/certificate.js';
import { Tag } from '../pki/der.js';
import { encodePem } from '../pki/pem.js';
import type { Contents } from '../pki/pkcs12/contents.js';
import { Budget, DEFAULT_LIMITS } from '../pki/pkcs12/limits.js';
import { decodeAll } from '../pki/pkcs12/pkcs12.js';
import { decryptKey, importKey } from '../pki/pkcs12/private-key.js';
import { fieldsOf } from '../pki/pkcs12/syntax.js';
import { runNow } from '../pki/pkcs12/work.js';
import { readCertificates, readPkiFile } from '../pki/pki-file.js';
import { askPassword, givenPassword, type PasswordSource } from './password-source.js';

export interface OpenOptions {
  passwordFile?: string;
  limits: boolean;
}

const NO_LIMITS = Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, Infinity]));

export const p12Password = (subject: string, path: string | undefined): PasswordSource => ({
  flag: '--password-file',
  variable: 'CERTWRIGHT_P12_PASSWORD',
  path,
  subject,
});

/** Runs `read`, and names the file in any error. */
export function about<T>(path: string, read: () => T, hint: (error: CertwrightError) => string = () => ''): T {
  try {
    return read();
  } catch (cause) {
    if (!(cause instanceof CertwrightError)) throw cause;
    const name = path === '-' ? 'standard input' : path;
    throw new CertwrightError(cause.code, `${name}: ${cause.message}${hint(cause)}`, { cause });
  }
}

export async function openP12(
  path: string,
  options: OpenOptions,
  reporter: Pick<Reporter, 'warn'>,
): Promise<{ contents: Contents; password: string }> {
  const file = await readUserFile(path);
  const source = p12Password(path, options.passwordFile);
  const open = (password: string): { contents: Contents; password: string } => {
    const hint = ({ code }: CertwrightError): string => {
      if (code === 'pkcs12_over_limit') return '; if you trust the file, use --no-limits';
      if (code !== 'pkcs12_incorrect_password') return '';
      if (password === '') return '; the password given is empty';
      return password === password.trim() ? '' : '; the password given begins or ends with a space';
    };
    const limits = options.limits ? {} : NO_LIMITS;
    const contents = about(path, () => decodeAll(file, password, { limits, requireMac: false }), hint);
    if (!contents.protection.mac) reporter.warn(`${path} has no MAC, so it may have been altered`);
    return { contents, password };
  };
  const given = await givenPassword(source);
  try {
    // The empty password is tried first, so that there is no prompt for a file that has none or is not PKCS#12.
    return open(given ?? '');
  } catch (error) {
    if (given !== undefined || !hasCode(error, 'pkcs12_incorrect_password')) throw error;
    return open(await askPassword(source));
  }
}

export async function readCertificateFiles(paths: readonly string[]): Promise<Certificate[]> {
  const lists: Certificate[][] = [];
  for (const path of paths) {
    const file = await readUserFile(path);
    lists.push(about(path, () => readCertificates(file)));
  }
  return lists.flat();
}

/** PKCS#8, PKCS#1 or SEC 1, in PEM or DER, encrypted or not. */
export async function readKeyFile(path: string, passwordFile: string | undefined): Promise<KeyObject> {
  const file = await readUserFile(path);
  const [der, ...more] = about(path, () => readPkiFile(file, 'private key'));
  if (more.some((other) => !other.equals(der))) {
    throw new CertwrightError('wrong_file_kind', `${path} holds ${more.length + 1} private keys; give it only one`);
  }
  const source = {
    flag: '--key-password-file',
    variable: 'CERTWRIGHT_KEY_PASSWORD',
    path: passwordFile,
    subject: path,
  };
  const password = async (): Promise<string> => (await givenPassword(source)) ?? (await askPassword(source));

  const cipher = /DEK-Info: *([\w-]+,[0-9a-f]+)/i.exec(decodeText(file))?.[1];
  if (cipher) {
    const key = importTraditional(der, `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n`, await password());
    if (key) return key;
    const reason = 'the password is incorrect, or Node lacks its cipher';
    throw new CertwrightError('pkcs12_incorrect_password', `${path}: cannot decrypt the key: ${reason}`);
  }
  if (der.toString('latin1', 0, 11) === 'openssh-key') {
    throw new CertwrightError(
      'wrong_file_kind',
      `${path} is an OpenSSH key; convert a copy with ssh-keygen -p -m PKCS8`,
    );
  }
  if (about(path, () => fieldsOf(der).optional(Tag.sequence))) {
    const text = await password();
    return about(path, () => runNow(decryptKey(der, text)));
  }
  return importTraditional(der) ?? about(path, () => importKey(der, new Budget()));
}

/** The formats from before PKCS#8, whose encryption is described by RFC 1421 headers. */
function importTraditional(der: Buffer, headers = '', passphrase = ''): KeyObject | undefined {
  for (const type of ['RSA', 'EC', 'DSA']) {
    try {
      return createPrivateKey({ key: encodePem(`${type} PRIVATE KEY`, der).replace('\n', `\n${headers}`), passphrase });
    } catch {
      // The next type may fit.
    }
  }
  return undefined;
}
