// Certificates as CRLs see them: an issuer, some URLs and a serial number.
import { hasCode } from '../core/errors.js';
import type { TbsCertificate } from '../pki/certificate.js';
import { MAX_SERIAL_BYTES } from '../pki/crl/sorted-entries.js';
import { ExtensionId } from '../pki/extensions.js';
import { crlUrlsOf } from './crl-coverage.js';

/** What all the certificates of one issuer that name the same CRL URLs have in common. */
export interface Demand {
  issuerId: number;
  urls: string[];
}

export interface Subject {
  demand: Demand;
  serialHex: string;
  isCa: boolean;
}

/** What a CRL is judged for when no one certificate is in question: nearly all that the index holds are of this kind. */
export const SUBSCRIBER = { isCa: false };

/** Gives certificates with the same distribution points the same `Demand`, and so decodes those only once. */
export class SubjectReader {
  private readonly demands = new Map<string, Demand>();

  /** Undefined if the certificate is too malformed to be checked. */
  read(issuerId: number, certificate: TbsCertificate | undefined): Subject | undefined {
    if (!certificate) return undefined;
    try {
      const { serial, isCa } = certificate;
      if (serial.length === 0 || serial.length > MAX_SERIAL_BYTES) return undefined;
      const key = `${issuerId} ${certificate.extension(ExtensionId.crlDistributionPoints)?.toString('latin1')}`;
      let demand = this.demands.get(key);
      if (!demand) {
        demand = { issuerId, urls: crlUrlsOf(certificate) };
        this.demands.set(key, demand);
      }
      return { demand, serialHex: serial.toString('hex'), isCa };
    } catch (error) {
      if (hasCode(error, 'malformed_der')) return undefined;
      throw error;
    }
  }
}
