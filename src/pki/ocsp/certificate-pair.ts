// Finds a certificate and its issuer at the start of a chain, whatever else the file holds.
import { CertwrightError } from '../../core/errors.js';
import { decodeText } from '../../core/text.js';
import { type Certificate, parseCertificate } from '../certificate.js';
import { decodeBase64 } from '../pem.js';
import { readPkiFile } from '../pki-file.js';

/** A marker that a sentence only mentions is followed by neither the end of its line nor the start of a certificate. */
const BEGIN = /-----BEGIN CERTIFICATE-----(?=[^\S\r\n]*(?:[\r\n]|\\[rn]|MI|$))/g;
const END = '-----END CERTIFICATE-----';
const STRAY_END = /^-----END CERTIFICATE-----/m;

/**
 * The first two certificates. Nothing after them is read. Damage to either is an error, since going on to the next
 * block would give a verdict on a certificate that nobody asked about.
 */
export function readCertificatePair(file: Uint8Array): [certificate: Certificate, issuer: Certificate] {
  const text = decodeText(file);
  const [certificate, issuer] = text.search(BEGIN) >= 0 ? pemCertificates(text) : otherCertificates(file);
  if (certificate && issuer) return [certificate, issuer];
  throw new CertwrightError('wrong_file_kind', "there is only one certificate; its issuer's must follow it");
}

function* otherCertificates(file: Uint8Array): Generator<Certificate> {
  for (const der of readPkiFile(file, 'certificate')) yield parseCertificate(der);
}

function* pemCertificates(text: string): Generator<Certificate> {
  const place = (at: number): string => `line ${text.slice(0, at).split(/\r\n?|\n/).length}`;
  const damaged = (at: number, fault: string): never => {
    throw new CertwrightError('malformed_pem', `the certificate at ${place(at)} ${fault}`);
  };
  const refuseStrayEnd = (from: number, to: number): void => {
    const stray = text.slice(from, to).search(STRAY_END);
    if (stray >= 0) damaged(from + stray, 'has no BEGIN line');
  };

  let position = 0;
  for (const { 0: marker, index } of text.matchAll(BEGIN)) {
    refuseStrayEnd(position, index);
    const from = index + marker.length;
    const to = text.indexOf('-----', from);
    if (to < 0 || !text.startsWith(END, to)) damaged(index, 'has no END line');
    const der = decodeBase64(text.slice(from, to)) ?? damaged(index, 'is not valid base64');
    position = to + END.length;
    try {
      yield parseCertificate(der);
    } catch (cause) {
      if (!(cause instanceof CertwrightError)) throw cause;
      throw new CertwrightError(cause.code, `the block at ${place(index)} is ${cause.message}`, { cause });
    }
  }
  refuseStrayEnd(position, text.length);
}
