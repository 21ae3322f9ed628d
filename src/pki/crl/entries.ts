// The revokedCertificates of a CRL (RFC 5280 sections 5.1.2.6 and 5.3).
import { hasCode } from '../../core/errors.js';
import { plural } from '../../core/units.js';
import {
  contentEquals,
  contentOf,
  DerReader,
  decodeOid,
  type Element,
  minimalInteger,
  readElement,
  Tag,
} from '../der.js';
import { decodeTime } from '../der-time.js';
import { oidContent } from '../der-writer.js';
import { readExtensions } from '../extensions.js';
import { type CrlEntry, type CrlFault, crlFault, malformedCrl } from './crl.js';
import type { DerWindow, Reading } from './der-window.js';

const REASON_CODE = oidContent('2.5.29.21');
const CERTIFICATE_ISSUER = oidContent('2.5.29.29');
/** holdInstructionCode and invalidityDate, which change nothing about whether a certificate is revoked. */
const HARMLESS = [oidContent('2.5.29.23'), oidContent('2.5.29.24')];

/** 7 is unassigned, and 8 (removeFromCRL) belongs in delta CRLs only. */
const isValidReason = (reason: number | undefined): boolean =>
  reason !== undefined && reason <= 10 && reason !== 7 && reason !== 8;

export class EntryReader {
  count = 0;
  private readonly onEntry: ((entry: CrlEntry) => void) | undefined;
  private invalidReasons = 0;
  private firstInvalidReason: number | undefined;
  private unknownCritical: string | undefined;
  private namesOtherIssuer = false;

  constructor(onEntry: ((entry: CrlEntry) => void) | undefined) {
    this.onEntry = onEntry;
  }

  /** Reads entries up to the position `limit`. */
  *read(input: DerWindow, limit: number): Reading<void> {
    while (input.position < limit) {
      const size = yield* input.awaitValue(Tag.sequence, limit, 'an entry');
      this.readOne(input, size);
      this.readShortOnes(input, Math.min(input.bytes.length, input.at + limit - input.position));
    }
  }

  faults(): CrlFault[] {
    const faults: CrlFault[] = [];
    if (this.unknownCritical) {
      const message = `an entry has the critical extension ${this.unknownCritical}, which is not understood`;
      faults.push(crlFault('unknown_critical_extension', message));
    }
    if (this.namesOtherIssuer) faults.push(crlFault('indirect', 'an entry names a certificate issuer of its own'));
    if (this.invalidReasons > 0) {
      const count = plural(this.invalidReasons, 'entry has', 'entries have');
      const first = this.firstInvalidReason ?? 'unreadable';
      faults.push(crlFault('invalid_reason', `${count} a reason code that RFC 5280 does not allow here (${first})`));
    }
    return faults;
  }

  /** Nearly every entry has a one-byte length and lies whole in the window, and needs no generator. */
  private readShortOnes(input: DerWindow, end: number): void {
    const { bytes } = input;
    while (input.at + 2 <= end && bytes[input.at] === Tag.sequence) {
      const length = bytes[input.at + 1] as number;
      if (length >= 0x80 || input.at + 2 + length > end) return;
      this.readOne(input, 2 + length);
    }
  }

  private readOne(input: DerWindow, size: number): void {
    const { bytes, at } = input;
    let entry: CrlEntry;
    try {
      const fields = new DerReader(bytes, readElement(bytes, at, at + size));
      const serial = minimalInteger(fields.content(Tag.integer));
      const revokedAt = decodeTime(bytes, fields.read());
      const reason = fields.done ? undefined : this.readReason(bytes, fields.read(Tag.sequence));
      fields.finish();
      entry = { serial, revokedAt, reason };
    } catch (cause) {
      if (!hasCode(cause, 'malformed_der')) throw cause;
      malformedCrl(`entry ${this.count + 1}, at byte ${input.position}, is damaged`, cause);
    }
    input.at += size;
    this.count++;
    this.onEntry?.(entry);
  }

  /** It also notes any extension that bears on the whole CRL. */
  private readReason(bytes: Buffer, list: Element): number | undefined {
    let reason: number | undefined;
    for (const { id, critical, value } of readExtensions(bytes, list)) {
      if (contentEquals(bytes, id, REASON_CODE)) {
        reason = decodeReason(bytes, value);
        if (!isValidReason(reason) && this.invalidReasons++ === 0) this.firstInvalidReason = reason;
      } else if (contentEquals(bytes, id, CERTIFICATE_ISSUER)) {
        this.namesOtherIssuer = true;
      } else if (critical && !HARMLESS.some((harmless) => contentEquals(bytes, id, harmless))) {
        this.unknownCritical ??= decodeOid(contentOf(bytes, id));
      }
    }
    return reason;
  }
}

/** An ENUMERATED from 0 to 32,767. Anything else is unreadable, which does not make the certificate less revoked. */
function decodeReason(bytes: Buffer, { from, to }: Element): number | undefined {
  const length = to - from - 2;
  if (length < 1 || length > 2 || bytes[from] !== Tag.enumerated || bytes[from + 1] !== length) return undefined;
  const reason = bytes.readIntBE(from + 2, length);
  return reason < 0 ? undefined : reason;
}
