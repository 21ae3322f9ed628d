// certwright/ocsp: asks OCSP responders and verifies what they say.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export { type CheckOptions, checkResponse, type OcspStatus } from '../pki/ocsp/check.js';
export { type OcspIssuer, parseWithIssuer as parseCertificate } from '../pki/ocsp/issuer.js';
export { createRequest, type OcspRequest } from '../pki/ocsp/request.js';
export { checkCert, checkRawCert, type Evaluation, evaluate, type OcspOptions } from '../revocation/ocsp-client.js';
export { type OcspHttpClient, QUERY_TIMEOUT_MS, type QueryOptions, query } from '../revocation/ocsp-query.js';
