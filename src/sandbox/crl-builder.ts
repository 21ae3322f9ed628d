// Writes CRLs (RFC 5280 section 5), the faulty kinds included.
import { Tag } from '../pki/der.js';
import { element, elementOf, sequence, time, unsigned } from '../pki/der-writer.js';
import { distributionPointName, extension } from './certificate-fields.js';
import type { Issuer } from './test-issuance.js';

export const RevocationReason = {
  unspecified: 0,
  keyCompromise: 1,
  caCompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  removeFromCrl: 8,
  privilegeWithdrawn: 9,
  aaCompromise: 10,
} as const;

export interface Revocation {
  revokedAt: number;
  /** Any code from 0 up, valid or not. Without one, no reason is written. */
  reason?: number;
}

export interface CrlEntry extends Revocation {
  /** The INTEGER's content, written as given. */
  serial: Uint8Array;
  extensions?: readonly Buffer[];
}

/** An issuingDistributionPoint (section 5.2.5). */
export interface CrlScope {
  urls?: readonly string[];
  onlyUserCertificates?: boolean;
  onlyCaCertificates?: boolean;
  /** Bit numbers of ReasonFlags, which up to 6 are the reason codes. */
  onlySomeReasons?: readonly number[];
  indirect?: boolean;
  onlyAttributeCertificates?: boolean;
  /** True by default. */
  critical?: boolean;
}

export interface CrlOptions {
  thisUpdate: number;
  /** Without it, the field is left out. */
  nextUpdate?: number;
  /** A generator will do, so that a million entries need not be objects at once. */
  entries?: Iterable<CrlEntry>;
  /** 2 by default. Version 1 has no key identifier, and no number unless one is given. */
  version?: 1 | 2;
  /** 1 by default; null leaves it out. */
  number?: number | bigint | null;
  scope?: CrlScope;
  extensions?: readonly Buffer[];
  /** A Name in DER, in place of the issuer's own. */
  issuerName?: Buffer;
  /** An AlgorithmIdentifier to claim, in place of the one that the key signs with. */
  algorithm?: Buffer;
}

export function buildCrl(issuer: Issuer, options: CrlOptions): Buffer {
  const { version = 2, nextUpdate, scope, algorithm = issuer.key.algorithm } = options;
  const { number = version === 2 ? 1 : null } = options;
  const entries = encodeEntries(options.entries ?? []);
  const extensions = [
    ...(version === 2 ? [issuer.keyIdExtension] : []),
    ...(number === null ? [] : [extension('2.5.29.20', unsigned(number))]),
    ...(scope ? [scopeExtension(scope)] : []),
    ...(options.extensions ?? []),
  ];
  const tbs = sequence(
    ...(version === 2 ? [unsigned(1)] : []),
    algorithm,
    options.issuerName ?? issuer.subject,
    time(options.thisUpdate),
    ...(nextUpdate === undefined ? [] : [time(nextUpdate)]),
    ...(entries.length > 0 ? [elementOf(Tag.sequence, entries)] : []),
    ...(extensions.length > 0 ? [element(0xa0, sequence(...extensions))] : []),
  );
  return issuer.key.seal(tbs, algorithm);
}

/** A CRLReason, which is an INTEGER in all but its tag. */
export const encodeReason = (reason: number): Buffer => unsigned(reason).fill(Tag.enumerated, 0, 1);

const ENTRIES_PER_RUN = 1024;

/** Joins the entries into runs as it goes, since a Buffer for each would cost several times their size. */
function encodeEntries(entries: Iterable<CrlEntry>): Buffer[] {
  const runs: Buffer[] = [];
  const reasons = new Map<number, Buffer>();
  let run: Buffer[] = [];
  for (const { serial, revokedAt, reason, extensions = [] } of entries) {
    const fields = [element(Tag.integer, serial), time(revokedAt)];
    if (reason !== undefined) {
      const code = reasons.get(reason) ?? extension('2.5.29.21', encodeReason(reason));
      reasons.set(reason, code);
      fields.push(sequence(code, ...extensions));
    } else if (extensions.length > 0) {
      fields.push(sequence(...extensions));
    }
    if (run.push(elementOf(Tag.sequence, fields)) === ENTRIES_PER_RUN) {
      runs.push(Buffer.concat(run));
      run = [];
    }
  }
  return [...runs, ...run];
}

function scopeExtension(scope: CrlScope): Buffer {
  const flag = (tag: number, set: boolean | undefined): Buffer[] => (set ? [element(tag, Buffer.of(0xff))] : []);
  const point = sequence(
    ...(scope.urls ? [distributionPointName(scope.urls)] : []),
    ...flag(0x81, scope.onlyUserCertificates),
    ...flag(0x82, scope.onlyCaCertificates),
    ...(scope.onlySomeReasons ? [element(0x83, namedBits(scope.onlySomeReasons))] : []),
    ...flag(0x84, scope.indirect),
    ...flag(0x85, scope.onlyAttributeCertificates),
  );
  return extension('2.5.29.28', point, scope.critical ?? true);
}

/** The content of a BIT STRING that ends with its last set bit (X.690 section 11.2.2). */
function namedBits(bits: readonly number[]): Buffer {
  const length = Math.max(-1, ...bits) + 1;
  const content = Buffer.alloc(1 + Math.ceil(length / 8));
  content[0] = -length & 7;
  for (const bit of bits) content[1 + (bit >> 3)] = content.readUInt8(1 + (bit >> 3)) | (0x80 >> (bit & 7));
  return content;
}
