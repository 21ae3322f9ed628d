// Who signed a response, and whether they may speak for the CA (RFC 6960 section 4.2.2.2).
import type { KeyObject } from 'node:crypto';
import { CertwrightError, hasCode } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { formatTime, MINUTE } from '../../core/time.js';
import { asBuffer, type Certificate, parseCertificate } from '../certificate.js';
import { contentOf, decodeOid } from '../der.js';
import { formatName } from '../distinguished-name.js';
import { importPublicKey, isSignedBy, signatureScheme, verifySignature } from '../signature.js';
import { keyHash, type OcspIssuer } from './issuer.js';
import type { OcspResponse } from './response.js';

export const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
export const NO_CHECK = '1.3.6.1.5.5.7.48.1.5';
/** How far the CA's clock may be from ours. */
export const CLOCK_SKEW = 5 * MINUTE;

/** Baseline Requirements, section 7.1.3.2.1. */
const SHA1_CUT_OFF = Date.UTC(2022, 5, 1);

/** Key usage, alternative names, basic constraints, policies and extended key usage, besides that one. */
const MAY_BE_CRITICAL = [NO_CHECK, '2.5.29.15', '2.5.29.17', '2.5.29.19', '2.5.29.32', '2.5.29.37'];

/**
 * Returns only if the response was signed by the one whom its ResponderID names, and that is the CA itself or a
 * responder that the CA has certified. Anyone can add embedded certificates, so the others among them count for nothing.
 */
export function verifySigner(response: OcspResponse, issuer: OcspIssuer, now: number): void {
  refuseWeakSignature(response);
  const issuerKey = importPublicKey(asBuffer(issuer.publicKey));
  const namesIssuer = isNamed(response, issuer);
  if (namesIssuer && hasSigned(response, issuerKey)) return;

  let reachedSignature = namesIssuer;
  let refusal: string | undefined;
  // A renewed responder may embed two certificates of one name, or even of one key.
  for (const delegate of response.certificates.flatMap((der) => namedCertificate(response, der))) {
    const fault = delegateFault(delegate, issuer, issuerKey, now);
    if (fault) refusal ??= `the OCSP response's signer, ${quote(formatName(delegate.subject))}, ${fault}`;
    else if (hasSigned(response, importPublicKey(delegate.publicKey))) return;
    else reachedSignature = true;
  }
  if (reachedSignature) throw new CertwrightError('ocsp_bad_signature', "the OCSP response's signature is wrong");
  throw new CertwrightError(
    'ocsp_unauthorized_signer',
    refusal ?? 'the signer that the OCSP response names is neither the issuer nor a certificate embedded in it',
  );
}

function refuseWeakSignature({ signatureAlgorithm, producedAt, answers }: OcspResponse): void {
  let digest: string | null;
  try {
    digest = signatureScheme(signatureAlgorithm).hash;
  } catch (cause) {
    if (!hasCode(cause, 'malformed_der')) throw cause;
    throw new CertwrightError('ocsp_malformed', "the OCSP response's signature algorithm is damaged", { cause });
  }
  // Freshness rests on thisUpdate, so an early producedAt alone must not earn the exemption.
  const isRecent = producedAt >= SHA1_CUT_OFF || answers.some(({ thisUpdate }) => thisUpdate >= SHA1_CUT_OFF);
  if (digest === 'sha1' && isRecent) {
    const message = 'the OCSP response is signed with SHA-1, which has been forbidden since 2022-06-01';
    throw new CertwrightError('ocsp_weak_signature', message);
  }
}

const hasSigned = ({ signatureAlgorithm, signed, signature }: OcspResponse, key: KeyObject): boolean =>
  verifySignature(signatureAlgorithm, signed, signature, key);

/** By text, since some responders write a name with other string types than its certificate has. */
const isSameName = (one: Buffer, other: Uint8Array): boolean =>
  one.equals(other) || formatName(one) === formatName(asBuffer(other));

function isNamed({ responderId }: OcspResponse, signer: OcspIssuer): boolean {
  return 'name' in responderId
    ? isSameName(responderId.name, signer.subject)
    : responderId.keyHash.equals(keyHash('sha1', signer));
}

function namedCertificate(response: OcspResponse, der: Buffer): Certificate[] {
  try {
    const certificate = parseCertificate(der);
    return isNamed(response, certificate) ? [certificate] : [];
  } catch (error) {
    if (hasCode(error, 'malformed_certificate', 'malformed_der')) return [];
    throw error;
  }
}

function delegateFault(delegate: Certificate, issuer: OcspIssuer, key: KeyObject, now: number): string | undefined {
  if (!isSameName(delegate.issuer, issuer.subject) || !isSignedBy(delegate, key)) {
    return "was not issued by the certificate's own CA";
  }
  try {
    const { keyPurposes, notBefore, notAfter, bytes, outline } = delegate;
    // Without this, any of the CA's customers could sign a status for any other.
    if (!keyPurposes.includes(OCSP_SIGNING)) return 'lacks the OCSPSigning extended key usage';
    if (now > notAfter + CLOCK_SKEW) return `expired at ${formatTime(notAfter)}`;
    if (now < notBefore - CLOCK_SKEW) return `is not valid until ${formatTime(notBefore)}`;
    const unknown = outline.extensions
      .filter(({ critical }) => critical)
      .map(({ id }) => decodeOid(contentOf(bytes, id)))
      .find((id) => !MAY_BE_CRITICAL.includes(id));
    return unknown && `has the critical extension ${unknown}, which is not understood`;
  } catch (error) {
    if (hasCode(error, 'malformed_der')) return `has a damaged certificate: ${error.message}`;
    throw error;
  }
}
