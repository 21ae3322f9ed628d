// The signed certificate timestamps that a certificate embeds (RFC 6962 section 3.3).
import type { TbsCertificate } from '../certificate.js';
import { DerReader, Tag } from '../der.js';
import { ExtensionId } from '../extensions.js';
import { Cursor } from '../tls-hello/cursor.js';

export interface Sct {
  logId: Buffer;
  timestamp: number;
}

/** Throws if the extension is not an OCTET STRING. No signature is checked. */
export function embeddedScts(certificate: TbsCertificate): Sct[] {
  const value = certificate.extension(ExtensionId.sctList);
  return value ? parseSctList(new DerReader(value).content(Tag.octetString)) : [];
}

/** Leaves out any that is cut short, or of a version other than 1. */
export function parseSctList(list: Buffer): Sct[] {
  return new Cursor(list)
    .vector(2)
    .items((items) => items.vector(2).bytes)
    .filter((sct) => sct[0] === 0 && sct.length >= 41)
    .map((sct) => ({ logId: sct.subarray(1, 33), timestamp: Number(sct.readBigUInt64BE(33)) }));
}
