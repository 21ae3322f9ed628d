// A log's word on who issued a certificate is not proof. The signature is.
import type { KeyObject } from 'node:crypto';
import { RecentMap } from '../core/recent.js';
import type { Queries } from '../db/database.js';
import type { Issuer } from '../issuers/issuer.js';
import { Certificate, parseCertificate } from '../pki/certificate.js';
import { sha256Binary } from '../pki/hash.js';
import { isPrecertificateSigner } from '../pki/precertificate.js';
import { importPublicKey, isSignedBy, isSignedByAsync } from '../pki/signature.js';
import type { StoredIssuance } from './issuance.js';

const MAX_SIGNERS = 64;

export class IssuerProof {
  private readonly keys = new RecentMap<number, KeyObject>(1000);
  private readonly signerKeys = new RecentMap<string, KeyObject | null>(1000);

  /** Whether the issuer's key signed the issuance, directly or through a precertificate signing certificate. */
  async holds(queries: Queries, { certificate, issuerId }: StoredIssuance, issuer: Issuer): Promise<boolean> {
    const key = this.keyOf(issuerId, issuer);
    if (!key || !(certificate instanceof Certificate)) return false;
    if (await isSignedByAsync(certificate, key)) return true;
    if (!certificate.isPrecertificate) return false;
    const rows = await queries
      .selectFrom('precertificate_signers')
      .select('der')
      .where('issuer', '=', issuerId)
      .limit(MAX_SIGNERS)
      .execute();
    for (const { der } of rows) {
      const signerKey = this.signerKeyOf(der, issuerId, key);
      if (signerKey && (await isSignedByAsync(certificate, signerKey))) return true;
    }
    return false;
  }

  /** Null unless this is a precertificate signing certificate that the issuer signed. */
  private signerKeyOf(der: Buffer, issuerId: number, issuerKey: KeyObject): KeyObject | null {
    const name = `${issuerId} ${sha256Binary(der)}`;
    let key = this.signerKeys.get(name);
    if (key !== undefined) return key;
    try {
      const signer = parseCertificate(der);
      key = isPrecertificateSigner(signer) && isSignedBy(signer, issuerKey) ? importPublicKey(signer.publicKey) : null;
    } catch {
      key = null;
    }
    this.signerKeys.set(name, key);
    return key;
  }

  private keyOf(id: number, { publicKey }: Issuer): KeyObject | undefined {
    try {
      if (publicKey && !this.keys.get(id)) this.keys.set(id, importPublicKey(publicKey));
      return this.keys.get(id);
    } catch {
      return undefined;
    }
  }
}
