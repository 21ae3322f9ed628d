// Producers disagree on how a password becomes bytes, so a reader has to try each way.
import { CertwrightError } from '../../core/errors.js';

/** PKCS#12's own derivation takes `wide` text (RFC 7292 appendix B.1); PKCS#5's take `narrow` bytes. */
export type Spelling = 'wide' | 'narrow';

/** For each kind of derivation, the standard encoding and then the others that real producers have used. */
export type Password = Record<Spelling, [Buffer, ...Buffer[]]>;

export const utf16be = (text: string): Buffer => Buffer.from(text, 'utf16le').swap16();

export function spellPassword(text: string): Password {
  if (typeof text !== 'string') {
    throw new CertwrightError('bad_parameter', "the password must be a string; use '' for none", { field: 'password' });
  }
  const wide = utf16be(`${text}\0`);
  const utf8 = Buffer.from(text);
  // Windows, and OpenSSL given a null pointer, leave out the terminator of an empty password.
  if (text === '') return { wide: [wide, utf8], narrow: [utf8] };
  // NSS before 3.31 gave PKCS#5 the wide form too.
  if (utf8.length === text.length) return { wide: [wide], narrow: [utf8, wide] };
  // OpenSSL before 1.1.0 widened each byte that it was given, whatever the terminal's encoding.
  const latin1 = Buffer.from(text, 'latin1');
  return {
    wide: [wide, utf16be(`${utf8.toString('latin1')}\0`)],
    narrow: latin1.toString('latin1') === text ? [utf8, latin1, wide] : [utf8, wide],
  };
}

/** Has `form` tried first from now on, if it is one of this password's. */
export function prefer(password: Password, spelling: Spelling, form: Buffer): void {
  const forms = password[spelling];
  const index = forms.indexOf(form);
  if (index > 0) forms.unshift(...forms.splice(index, 1));
}
