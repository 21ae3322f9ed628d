// The TBSCertificate that a precertificate and its certificate have in common (RFC 6962 section 3.2).
// Its SHA-256 is `tbs_sha256`, the identity of an issuance.
import type { TbsCertificate } from './certificate.js';
import { contentEquals, Tag } from './der.js';
import { element, elementOf, octetString, sequence } from './der-writer.js';
import { type Extension, ExtensionId } from './extensions.js';

const PRECERTIFICATE_SIGNING = '1.3.6.1.4.1.11129.2.4.4';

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
