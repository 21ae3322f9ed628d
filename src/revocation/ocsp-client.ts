// Asks a certificate's OCSP responder, and judges the answer.
import { CertwrightError, hasCode } from '../core/errors.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { type CheckOptions, checkResponse, type OcspStatus } from '../pki/ocsp/check.js';
import { type OcspIssuer, parseWithIssuer } from '../pki/ocsp/issuer.js';
import { createRequest } from '../pki/ocsp/request.js';
import { type QueryOptions, query } from './ocsp-query.js';

export type OcspOptions = QueryOptions & CheckOptions;

/** How far a query got. Without an `error`, every other field is there. */
export type Evaluation =
  | (Findings & { status: OcspStatus; error?: undefined })
  | (Partial<Findings> & { status?: undefined; error: CertwrightError });

interface Findings {
  responderUrl: string;
  requestBytes: Buffer;
  responseBytes: Buffer;
  /** From the start of the query to the last byte of the response, with a fraction. */
  responseTimeMs: number;
}

/** The certificate's status, from its own responder. */
export async function checkCert(
  certificate: TbsCertificate,
  issuer: OcspIssuer,
  options: OcspOptions = {},
): Promise<OcspStatus> {
  const { responderUrl, requestBytes } = createRequest(certificate, issuer);
  return checkResponse(certificate, issuer, await query(responderUrl, requestBytes, options), options);
}

/** The same from DER: the certificate, its issuer's name and its issuer's SubjectPublicKeyInfo. */
export async function checkRawCert(
  der: Uint8Array,
  issuerSubject: Uint8Array,
  issuerPublicKey: Uint8Array,
  options: OcspOptions = {},
): Promise<OcspStatus> {
  const { certificate, issuer } = parseWithIssuer(der, issuerSubject, issuerPublicKey);
  return checkCert(certificate, issuer, options);
}

/**
 * Judges the responder and not the certificate, so a sound "revoked" is a success. It rejects only for what is the
 * caller's doing: an abort, or an option that cannot be used.
 */
export async function evaluate(
  der: Uint8Array,
  issuerSubject: Uint8Array,
  issuerPublicKey: Uint8Array,
  options: OcspOptions = {},
): Promise<Evaluation> {
  let findings: Partial<Findings> = {};
  try {
    const { certificate, issuer } = parseWithIssuer(der, issuerSubject, issuerPublicKey);
    const request = createRequest(certificate, issuer);
    findings = request;
    const start = performance.now();
    const responseBytes = await query(request.responderUrl, request.requestBytes, options);
    const all = { ...request, responseBytes, responseTimeMs: performance.now() - start };
    findings = all;
    return { ...all, status: checkResponse(certificate, issuer, responseBytes, options) };
  } catch (error) {
    options.signal?.throwIfAborted();
    if (!(error instanceof CertwrightError) || isCallersFault(error)) throw error;
    return { ...findings, error };
  }
}

const isCallersFault = (error: unknown): boolean => hasCode(error, 'bad_setting', 'bad_request');
