// Log entries (RFC 6962 sections 3.4 and 4.6).
import { malformedLogData } from './malformed.js';

export interface Leaf {
  /** When the log accepted the entry. */
  timestamp: number;
  /** The certificate, or for a precertificate its bare TBSCertificate. */
  body: Buffer;
  /** For a precertificate, the SHA-256 of the final issuer's key. */
  issuerKeyHash: Buffer | undefined;
}

export const X509_ENTRY = 0;
export const PRECERT_ENTRY = 1;

/** The offset after a vector that has a length of `lengthSize` bytes at `at`. */
export function vectorEnd(bytes: Buffer, at: number, lengthSize: 2 | 3): number {
  let length = 0;
  for (let i = 0; i < lengthSize; i++) length = length * 256 + (bytes[at + i] ?? Number.NaN);
  const end = at + lengthSize + length;
  if (!(end <= bytes.length)) malformedLogData('an entry is cut short');
  return end;
}

/** Reads a MerkleTreeLeaf, which is the only part of an entry that the tree covers. */
export function parseLeaf(leafInput: Buffer): Leaf {
  if (leafInput.length < 12) malformedLogData('an entry is cut short');
  if (leafInput[0] !== 0 || leafInput[1] !== 0) malformedLogData('an entry has an unknown version or leaf type');
  const type = leafInput.readUInt16BE(10);
  if (type !== X509_ENTRY && type !== PRECERT_ENTRY) malformedLogData(`an entry has the unknown type ${type}`);
  const bodyAt = type === PRECERT_ENTRY ? 44 : 12;
  const bodyEnd = vectorEnd(leafInput, bodyAt, 3);
  if (vectorEnd(leafInput, bodyEnd, 2) !== leafInput.length) malformedLogData('an entry has data after its end');
  return {
    timestamp: leafInput.readUInt32BE(2) * 2 ** 32 + leafInput.readUInt32BE(6),
    body: leafInput.subarray(bodyAt + 3, bodyEnd),
    issuerKeyHash: type === PRECERT_ENTRY ? leafInput.subarray(12, 44) : undefined,
  };
}

/** The precertificate at the start of a precertificate entry's `extra_data`. */
export function extraPrecertificate(extraData: Buffer): Buffer {
  return extraData.subarray(3, vectorEnd(extraData, 0, 3));
}

/** The chain in `extra_data`, issuer first. */
export function extraChain(extraData: Buffer, isPrecertificate: boolean): Buffer[] {
  const start = isPrecertificate ? vectorEnd(extraData, 0, 3) : 0;
  const list = extraData.subarray(start + 3, vectorEnd(extraData, start, 3));
  const chain: Buffer[] = [];
  for (let at = 0; at < list.length; ) {
    const end = vectorEnd(list, at, 3);
    chain.push(list.subarray(at + 3, end));
    at = end;
  }
  return chain;
}
