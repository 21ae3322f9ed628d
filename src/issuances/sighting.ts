import type { IssuerClaim } from '../issuers/issuer-registry.js';
import { sha256Binary } from '../pki/hash.js';
import { hashPrefix } from './hashes.js';
import type { LoggedCertificate } from './logged-certificate.js';
import type { RepeatedText } from './repeated-text.js';
import { serialKey } from './serials.js';
import type { Form } from './tables.js';

/** One copy of an issuance, as a log entry or a history source shows it. */
export interface Sighting extends IssuerClaim {
  /** One byte a character. */
  tbsHash: string;
  form: Form;
  serialKey: number;
  keyPrefix: number;
  dnsNames: string[];
  notBefore: number;
  notAfter: number;
  loggedAt: number | null;
  /** The issuer field of a precertificate that a precertificate signing certificate signed. */
  signerName: string | undefined;
  /** That signing certificate, as the chain gave it. Nothing has checked it. */
  signer: Buffer | undefined;
}

export const NO_KEYS: readonly Buffer[] = [];
const EMPTY_NAME = '\x30\x00';

/** What the certificate itself says. The caller adds what it knows of the log entry and the chain. */
export function sightingOf(
  logged: LoggedCertificate,
  tbsHash: string,
  form: Form,
  der: Buffer,
  texts?: RepeatedText,
): Sighting {
  const { parsed } = logged;
  const { start, end } = parsed?.outline.issuer ?? {};
  return {
    tbsHash,
    form,
    der,
    serialKey: parsed ? serialKey(parsed.serial) : 0,
    keyPrefix: parsed ? hashPrefix(sha256Binary(parsed.publicKey)) : 0,
    dnsNames: logged.dnsNames,
    notBefore: logged.readNotBefore(),
    notAfter: logged.notAfter,
    loggedAt: null,
    issuerName: parsed
      ? (texts?.read(parsed.bytes, start, end) ?? parsed.bytes.toString('latin1', start, end))
      : EMPTY_NAME,
    issuerKeyHash: undefined,
    chainKeys: NO_KEYS,
    signerName: undefined,
    signer: undefined,
  };
}
