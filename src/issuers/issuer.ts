import { formatName, nameAttribute } from '../pki/distinguished-name.js';
import { sha256 } from '../pki/hash.js';
import { cleanName } from './cells.js';

/** An issuer as certificates show it. */
export interface IssuerKey {
  /** The distinguished name in DER. */
  name: Buffer;
  /** Null if no key could be shown to have signed. */
  keyHash: Buffer | null;
  publicKey: Buffer | null;
}

/** Who is behind an issuer. Null means unknown. */
export interface IssuerFacts {
  friendlyName: string;
  website: string | null;
  caaDomains: string[] | null;
  operator: { name: string; website: string | null } | null;
  problemReporting: string | null;
}

export interface Issuer extends IssuerKey, IssuerFacts {
  /** The name written out. */
  nameText: string;
}

export function issuerIdentity(name: Buffer, keyHash: Buffer | null): Buffer {
  return sha256(keyHash ? Buffer.concat([sha256(name), keyHash]) : sha256(name));
}

/**
 * For an issuer that nothing vouches for. Anyone can put "O=DigiCert" in a certificate, so the name is marked as a
 * mere claim, and at its start, where neither a long name nor a narrow column can hide the mark.
 */
export function unknownIssuer(key: IssuerKey): Issuer {
  const nameText = formatName(key.name);
  const claim = [nameAttribute(key.name, 'O'), nameAttribute(key.name, 'CN'), nameText]
    .map((text) => cleanName(text ?? ''))
    .find(Boolean);
  const friendlyName = `Unverified: ${claim ?? 'no name'}`;
  return { ...key, nameText, friendlyName, website: null, caaDomains: null, operator: null, problemReporting: null };
}
