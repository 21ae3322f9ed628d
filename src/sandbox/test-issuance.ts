import { Tag } from '../pki/der.js';
import { element, elementOf, sequence, unsigned } from '../pki/der-writer.js';
import { sha256Hex } from '../pki/hash.js';
import { POISON } from './certificate-fields.js';
import { placeholderSct, sctListExtension } from './ct-encoding.js';
import type { SigningKey } from './keys.js';

/** What it takes to sign as a CA. */
export interface Issuer {
  readonly key: SigningKey;
  /** Its distinguished name in DER. */
  readonly subject: Buffer;
  /** Its own certificate, then those above it up to the root. */
  readonly chain: readonly Buffer[];
  /** The SHA-256 of its SubjectPublicKeyInfo. */
  readonly keyHash: Buffer;
  /** The authorityKeyIdentifier extension of whatever it signs. */
  readonly keyIdExtension: Buffer;
}

/** The fields of a TBSCertificate in DER, except for `serial`, which is the INTEGER's content. */
export interface TbsFields {
  serial: Buffer;
  validity: Buffer;
  subject: Buffer;
  publicKey: Buffer;
  extensions: readonly Buffer[];
}

const VERSION_3 = element(0xa0, unsigned(2));

export function encodeTbs(
  issuer: Pick<Issuer, 'key' | 'subject'>,
  fields: TbsFields,
  extensions = fields.extensions,
): Buffer {
  return sequence(
    VERSION_3,
    element(Tag.integer, fields.serial),
    issuer.key.algorithm,
    issuer.subject,
    fields.validity,
    fields.subject,
    fields.publicKey,
    element(0xa3, elementOf(Tag.sequence, extensions)),
  );
}

/** A precertificate and its certificate. Each is signed when it is first read, and then stays the same. */
export class TestIssuance {
  /** The TBSCertificate as a log records it: with neither poison nor SCTs. */
  readonly tbs: Buffer;
  private readonly receipts: { readonly sct: Buffer }[] = [];
  private signedPrecertificate: Buffer | undefined;
  private signedCertificate: Buffer | undefined;

  constructor(
    private readonly fields: TbsFields,
    private readonly issuer: Issuer,
    private readonly signer: Issuer,
    private readonly embedScts: boolean,
  ) {
    this.tbs = encodeTbs(issuer, fields);
  }

  get tbsSha256(): string {
    return sha256Hex(this.tbs);
  }

  get serial(): Buffer {
    return this.fields.serial;
  }

  get publicKey(): Buffer {
    return this.fields.publicKey;
  }

  get issuerKeyHash(): Buffer {
    return this.issuer.keyHash;
  }

  /** The certificates above `certificate`, issuer first. */
  get chain(): readonly Buffer[] {
    return this.issuer.chain;
  }

  /** The certificates above `precertificate`. It begins with the precertificate signing certificate, if there is one. */
  get precertificateChain(): readonly Buffer[] {
    return this.signer.chain;
  }

  get precertificate(): Buffer {
    if (!this.signedPrecertificate) {
      const { fields, issuer, signer } = this;
      const extensions = fields.extensions.map((own) => (own === issuer.keyIdExtension ? signer.keyIdExtension : own));
      this.signedPrecertificate = signer.key.seal(encodeTbs(signer, fields, [...extensions, POISON]));
    }
    return this.signedPrecertificate;
  }

  /** It embeds an SCT from each log that has the precertificate by now, or two placeholders if none has. */
  get certificate(): Buffer {
    this.signedCertificate ??= this.issuer.key.seal(this.embedScts ? this.tbsWithScts() : this.tbs);
    return this.signedCertificate;
  }

  /** A log hands over its receipt for the precertificate. The SCT is not signed unless the certificate is read. */
  receive(receipt: { readonly sct: Buffer }): void {
    this.receipts.push(receipt);
  }

  private tbsWithScts(): Buffer {
    const { issuer, fields, receipts } = this;
    const scts = receipts.length > 0 ? receipts.map(({ sct }) => sct) : [placeholderSct(), placeholderSct()];
    return encodeTbs(issuer, fields, [...fields.extensions, sctListExtension(scts)]);
  }
}
