// certwright/x509: reads certificates quickly and leniently.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export {
  type Certificate,
  parseCertificate,
  parseTbsCertificate,
  type TbsCertificate,
} from '../pki/certificate.js';
export { type CertificateNames, readNames } from '../pki/certificate-names.js';
export { formatName } from '../pki/distinguished-name.js';
export { readCertificates } from '../pki/pki-file.js';
export { describePublicKey, type PublicKeyDescription } from '../pki/public-key.js';
export { isSignedBy } from '../pki/signature.js';
