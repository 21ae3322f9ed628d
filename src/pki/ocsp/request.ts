// RFC 6960 section 4.1, in the profile of RFC 5019: one SHA-1 CertID and no nonce, which every responder can answer.
import { CertwrightError, hasCode } from '../../core/errors.js';
import type { TbsCertificate } from '../certificate.js';
import { Tag } from '../der.js';
import { element, NULL, octetString, oid, oidContent, sequence } from '../der-writer.js';
import { keyHash, nameHash, type OcspIssuer } from './issuer.js';
import { NO_CHECK, OCSP_SIGNING } from './signer.js';

export interface OcspRequest {
  responderUrl: string;
  requestBytes: Buffer;
}

const SHA1 = sequence(oid('1.3.14.3.2.26'), NULL);

/** Throws `ocsp_no_responder` or `ocsp_no_check` for a certificate that there is no asking about. */
export function createRequest(certificate: TbsCertificate, issuer: OcspIssuer): OcspRequest {
  const responderUrl = responderOf(certificate);
  const certId = sequence(
    SHA1,
    octetString(nameHash('sha1', issuer)),
    octetString(keyHash('sha1', issuer)),
    element(Tag.integer, certificate.serial),
  );
  const requestList = sequence(sequence(certId));
  return { responderUrl, requestBytes: sequence(sequence(requestList)) };
}

function responderOf(certificate: TbsCertificate): string {
  try {
    const url = certificate.ocspUrls.find((candidate) => candidate.startsWith('http://'));
    if (!url) throw new CertwrightError('ocsp_no_responder', 'the certificate names no http:// OCSP responder');
    // RFC 6960 section 4.2.2.2.1. On any other certificate the extension means nothing.
    if (certificate.extension(oidContent(NO_CHECK)) && certificate.keyPurposes.includes(OCSP_SIGNING)) {
      throw new CertwrightError('ocsp_no_check', "the certificate is an OCSP responder's, and is exempt from checks");
    }
    return url;
  } catch (cause) {
    if (!hasCode(cause, 'malformed_der')) throw cause;
    throw new CertwrightError('malformed_certificate', `the certificate has a damaged extension: ${cause.message}`, {
      cause,
    });
  }
}
