// A certificate from a file, seen as the index would see it.
import { CertwrightError } from '../core/errors.js';
import type { IssuerKey } from '../issuers/issuer.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256 } from '../pki/hash.js';
import { isPrecertificateSigner, tbsOfPrecertificate } from '../pki/precertificate.js';
import { isSignedBy } from '../pki/signature.js';
import type { Issuance } from './issuance.js';
import { LoggedCertificate } from './logged-certificate.js';
import { Form } from './tables.js';

export interface LooseCertificate {
  issuance: Issuance;
  issuer: IssuerKey;
  /** What is wrong with the certificate, if it could be read all the same. */
  problem: string | undefined;
}

/** `others` are the certificates that came with it. One is taken for its issuer only if it made the signature. */
export function readLooseCertificate(der: Buffer, others: readonly Certificate[]): LooseCertificate {
  const logged = new LoggedCertificate(der, false);
  const certificate = logged.parsed as Certificate | undefined;
  const dnsNames = logged.dnsNames.toSorted();
  if (!certificate) {
    const names = dnsNames.length > 0 ? `; names found in it: ${dnsNames.slice(0, 20).join(', ')}` : '';
    throw new CertwrightError('malformed_certificate', `${logged.problem}${names}`);
  }
  const issuerOf = (child: Certificate): Certificate | undefined =>
    others.find((other) => other.subject.equals(child.issuer) && isSignedBy(child, other.publicKey));
  const { isPrecertificate } = certificate;
  const parent = issuerOf(certificate);
  const signer = isPrecertificate && parent && isSigningCertificate(parent) ? parent : undefined;
  const publicKey = (signer ? issuerOf(signer) : parent)?.publicKey ?? null;
  const issuance: Issuance = {
    tbsHash: sha256(isPrecertificate ? tbsOfPrecertificate(certificate, signer) : logged.tbs),
    form: isPrecertificate ? Form.precertificate : Form.certificate,
    der,
    certificate,
    dnsNames,
    notBefore: logged.readNotBefore(),
    notAfter: logged.notAfter,
  };
  const issuer = { name: (signer ?? certificate).issuer, keyHash: publicKey && sha256(publicKey), publicKey };
  return { issuance, issuer, problem: logged.problem };
}

function isSigningCertificate(certificate: Certificate): boolean {
  try {
    return isPrecertificateSigner(certificate);
  } catch {
    return false;
  }
}
