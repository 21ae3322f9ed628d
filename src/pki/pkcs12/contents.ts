// What a file holds.
import type { KeyObject } from 'node:crypto';
import type { Certificate } from '../certificate.js';
import type { Attributes } from './attributes.js';

export interface KeyEntry extends Attributes {
  privateKey: KeyObject;
  /** The certificate for this key, if the file has one. */
  certificate: Certificate | undefined;
  /** Its issuers in the file, from the nearest up. They are matched by name and key identifier, and not verified. */
  chain: Certificate[];
}

export interface CertificateEntry extends Attributes {
  certificate: Certificate;
  /** Whether it bears Java's mark of a trust anchor. */
  trusted: boolean;
}

export interface Contents {
  keys: KeyEntry[];
  /** In file order, with any repeats. */
  certificates: CertificateEntry[];
  /** In DER. */
  crls: Buffer[];
  /** Bags that were not opened: `secret` for Java's secret keys, otherwise a dotted identifier. */
  skipped: { type: string; friendlyName: string | undefined }[];
  /** How the file is protected, in words for people. With no `mac`, nothing shows that the file is unaltered. */
  protection: { mac: string | undefined; encryption: string[] };
}
