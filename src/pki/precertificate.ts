// The TBSCertificate that a precertificate and its certificate have in common (RFC 6962 section 3.2).
// Its SHA-256 is `tbs_sha256`, the identity of an issuance.
import type { TbsCertificate } from './certificate.js';
import { contentEquals, type Element, readElement, Tag } from './der.js';
import { element, elementOf, NULL, octetString, sequence, TRUE } from './der-writer.js';
import { type Extension, ExtensionId } from './extensions.js';

const PRECERTIFICATE_SIGNING = '1.3.6.1.4.1.11129.2.4.4';
const POISON = sequence(element(Tag.oid, ExtensionId.precertificatePoison), TRUE, octetString(NULL));

export function isPrecertificateSigner(certificate: TbsCertificate): boolean {
  return certificate.keyPurposes.includes(PRECERTIFICATE_SIGNING);
}

/** A certificate's TBS without its embedded SCTs. */
export function tbsOfCertificate(certificate: TbsCertificate): Buffer {
  return rebuild(certificate, ExtensionId.sctList);
}

/**
 * A precertificate's TBS as a log records it: without the poison. If a precertificate signing certificate signed it,
 * pass that as `signer`; its issuer name and authority key identifier replace the precertificate's own.
 */
export function tbsOfPrecertificate(precertificate: TbsCertificate, signer?: TbsCertificate): Buffer {
  return rebuild(precertificate, ExtensionId.precertificatePoison, signer);
}

/** Whether the precertificate that a log serves beside a leaf is the one that the leaf was made from. */
export function precertificateMatches(precertificate: TbsCertificate, logged: TbsCertificate): boolean {
  // The logged TBS already has the issuer name and key identifier that a signing certificate would supply.
  const signer = precertificate.issuer.equals(logged.issuer) ? undefined : logged;
  return precertificate.isPrecertificate && tbsOfPrecertificate(precertificate, signer).equals(logged.tbs);
}

/**
 * The same question for the usual case, without parsing: `der` is the logged TBS with the poison put in, and signed.
 * False leaves the question open. It throws only for bytes that are no certificate.
 */
export function isPlainPrecertificateOf(der: Buffer, logged: TbsCertificate): boolean {
  const { whole, extensionsField, extensions } = logged.outline;
  const listFrom = extensions[0]?.element.start;
  if (!extensionsField || listFrom === undefined || logged.isPrecertificate) return false;
  const { bytes } = logged;
  // Each of the three headers is as short as it can be, which is how `rebuild` writes them.
  const isShortest = (start: number, from: number): boolean => from - start === headerSize(whole.end - from);
  const { start: fieldStart, from: fieldFrom } = extensionsField;
  if (!isShortest(whole.start, whole.from) || !isShortest(fieldStart, fieldFrom) || !isShortest(fieldFrom, listFrom))
    return false;
  if (extensions.at(-1)?.element.end !== whole.end) return false;

  const outer = readElement(der);
  const tbs = readElement(der, outer.from, outer.to);
  const algorithm = readElement(der, tbs.end, outer.to);
  const signature = readElement(der, algorithm.end, outer.to);
  const holds = (from: number, to: number, at: number): boolean =>
    at + to - from <= der.length && bytes.compare(der, at, at + to - from, from, to) === 0;
  if (!holds(whole.from, fieldStart, tbs.from)) return false;
  const field = readElement(der, tbs.from + fieldStart - whole.from, tbs.to);
  const list = readElement(der, field.from, field.to);
  const ends = (inner: Element, tag: number, at: number): boolean => inner.tag === tag && inner.end === at;
  const isShaped =
    ends(outer, Tag.sequence, der.length) &&
    tbs.tag === Tag.sequence &&
    algorithm.tag === Tag.sequence &&
    ends(signature, Tag.bitString, outer.to) &&
    ends(field, 0xa3, tbs.to) &&
    ends(list, Tag.sequence, field.to) &&
    list.to - list.from === whole.end - listFrom + POISON.length;
  if (!isShaped) return false;

  const shift = list.from - listFrom;
  const isPoisonAt = (at: number): boolean =>
    contentEquals(der, { tag: 0, start: at, from: at, to: at + POISON.length, end: at }, POISON);
  const split = isPoisonAt(whole.end + shift)
    ? whole.end
    : extensions.find(({ element }) => isPoisonAt(element.start + shift))?.element.start;
  return (
    split !== undefined && holds(listFrom, split, list.from) && holds(split, whole.end, split + shift + POISON.length)
  );
}

const headerSize = (length: number): number => (length < 0x80 ? 2 : 2 + Math.ceil((32 - Math.clz32(length)) / 8));

/** Splices bytes and does not re-encode, so that a certificate that is not strict DER keeps its oddities. */
function rebuild(certificate: TbsCertificate, dropped: Uint8Array, signer?: TbsCertificate): Buffer {
  const { bytes, outline } = certificate;
  const { whole, issuer, extensionsField, extensions } = outline;
  if (!extensionsField || !extensions.some(({ id }) => contentEquals(bytes, id, dropped))) return certificate.tbs;

  const kept: Buffer[] = [];
  const keyId = signer?.extension(ExtensionId.authorityKeyIdentifier);
  let runStart = (extensions[0] as Extension).element.start;
  let replaced = false;
  for (const { id, value, element: extension } of extensions) {
    const isKeyId = signer !== undefined && contentEquals(bytes, id, ExtensionId.authorityKeyIdentifier);
    if (!isKeyId && !contentEquals(bytes, id, dropped)) continue;
    kept.push(bytes.subarray(runStart, extension.start));
    if (isKeyId && keyId) kept.push(sequence(bytes.subarray(extension.from, value.start), octetString(keyId)));
    replaced ||= isKeyId;
    runStart = extension.end;
  }
  kept.push(bytes.subarray(runStart, (extensions.at(-1) as Extension).element.end));
  if (keyId && !replaced) kept.push(sequence(element(Tag.oid, ExtensionId.authorityKeyIdentifier), octetString(keyId)));

  const tail = element(0xa3, elementOf(Tag.sequence, kept));
  if (!signer) return sequence(bytes.subarray(whole.from, extensionsField.start), tail);
  return sequence(
    bytes.subarray(whole.from, issuer.start),
    signer.issuer,
    bytes.subarray(issuer.end, extensionsField.start),
    tail,
  );
}
