import { timingSafeEqual } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { DerReader, Tag } from '../der.js';
import type { Budget } from './limits.js';
import { computeMac, type Mac } from './mac.js';
import { type Password, prefer, spellPassword } from './password.js';
import type { Scheme } from './scheme.js';
import type { Work } from './work.js';

export interface Encrypted {
  readonly scheme: Scheme;
  readonly data: Buffer;
}

/** Applies a password to the parts of one file, in each form that it may have been given to the producer. */
export class Unlocker {
  private readonly password: Password;
  /** Whether anything has shown the password to be right. Until then, a failure is blamed on the password. */
  private proven = false;

  constructor(
    password: string,
    private readonly budget: Budget,
  ) {
    this.password = spellPassword(password);
  }

  /** @param ownPassword The MAC's password, if it differs. */
  *verify(mac: Mac, content: Buffer, ownPassword?: string): Work<void> {
    const password = ownPassword === undefined ? this.password : spellPassword(ownPassword);
    // PBMAC1 is younger than the producers that spelled passwords wrongly.
    for (const [attempt, form] of password[mac.spelling].slice(0, mac.spelling === 'wide' ? undefined : 1).entries()) {
      if (attempt > 0) this.budget.spend(mac.cost);
      if (!timingSafeEqual(yield* computeMac(mac, form, content), mac.value)) continue;
      prefer(password, mac.spelling, form);
      this.proven = ownPassword === undefined;
      return;
    }
    throw new CertwrightError('pkcs12_incorrect_password', 'the password is incorrect, or the file has been altered');
  }

  /** Gives the SEQUENCE that was encrypted. */
  *decrypt({ scheme, data }: Encrypted): Work<Buffer> {
    for (const [attempt, form] of this.password[scheme.spelling].entries()) {
      if (attempt > 0) this.budget.spend(scheme.cost);
      const plain = yield* scheme.cipher.decrypt(...(yield* scheme.derive(form)), data);
      if (!plain || !isOneSequence(plain)) continue;
      prefer(this.password, scheme.spelling, form);
      this.proven = true;
      return plain;
    }
    throw this.proven
      ? new CertwrightError(
          'pkcs12_decryption_failed',
          'the password is right, but part of the file does not decrypt: it is damaged, or has another password',
        )
      : new CertwrightError('pkcs12_incorrect_password', 'the password is incorrect, or the file is damaged');
  }
}

/** One wrong key in 256 leaves good padding, and a stream cipher has none to check. */
function isOneSequence(bytes: Buffer): boolean {
  try {
    const values = new DerReader(bytes);
    values.read(Tag.sequence);
    return values.done;
  } catch {
    return false;
  }
}
