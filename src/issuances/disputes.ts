// Settles which issuer and which bytes stand when the copies of an issuance disagree.
import type { Queries } from '../db/database.js';
import type { CreditedIssuer, IssuerRegistry } from '../issuers/issuer-registry.js';
import { type Standing, standingOf } from '../issuers/signing-keys.js';
import { parseCertificate } from '../pki/certificate.js';
import { sha256Binary } from '../pki/hash.js';
import { isPrecertificateSigner } from '../pki/precertificate.js';
import { isSignedBy } from '../pki/signature.js';
import { hashPrefix } from './hashes.js';
import type { IssuanceRow } from './issuance.js';
import type { Sighting } from './sighting.js';
import { Form } from './tables.js';

/** The copies of one issuance: those that a commit saw, and the one in the database. */
export interface Copies {
  origin: Pick<IssuanceRow, 'log'>;
  sightings: [Sighting, ...Sighting[]];
  stored: Pick<IssuanceRow, 'id' | 'form' | 'issuer' | 'log' | 'precert_prefix' | 'cert_prefix'> | undefined;
}

export interface Ruling {
  issuer: CreditedIssuer;
  /** The columns of the best copy that the issuer's key signed, if it signed any. */
  copy: Partial<Pick<IssuanceRow, 'form' | 'der' | 'cert_prefix' | 'precert_prefix'>>;
}

type Copy = Pick<Sighting, 'form' | 'der'> & { signer?: Buffer | undefined };

/** For one transaction, so that new reports are soon seen. Copies that agree cost one query for each issuer. */
export class Disputes {
  private readonly standings = new Map<number, Standing>();
  private readonly transaction: Queries;
  private readonly issuers: IssuerRegistry;

  constructor(transaction: Queries, issuers: IssuerRegistry) {
    this.transaction = transaction;
    this.issuers = issuers;
  }

  /** True for nearly all. It waits for nothing, so it is false for an issuer that `settle` has not yet met. */
  isAgreed({ sightings, stored }: Copies, credited: CreditedIssuer): boolean {
    if (!stored && sightings.length === 1) return true;
    const standing = this.standings.get(credited.id);
    if (!standing || (stored && stored.issuer !== credited.id)) return false;
    // A final certificate often comes without its chain, and then only its signature could show another key.
    if (!standing.isDisclosed && standing.disclosed.length > 0) return false;
    return !sightings.some(
      (sighting) =>
        namesAnotherKey(sighting, standing) ||
        differsFromStored(sighting, stored) ||
        isOtherSigning(sighting, sightings),
    );
  }

  /**
   * A key that CCADB knows and that signed a copy comes first, then a log's word over a history source's, and then
   * the key that was `credited` first. Resolves to undefined if the copies agree after all.
   */
  async settle(copies: Copies, credited: CreditedIssuer): Promise<Ruling | undefined> {
    const { disclosed } = await this.standing(credited.id);
    if (this.isAgreed(copies, credited)) return undefined;
    const { origin, sightings, stored } = copies;
    const kept = stored ? [await this.readCopy(stored.id)] : [];
    const all: Copy[] = [...kept, ...sightings];
    const isNowLogged = stored?.log === null && origin.log !== null;

    const signer = disclosed.find((key) => all.some((copy) => isMadeBy(copy, key)));
    const issuer = signer
      ? await this.issuers.creditKey(this.transaction, sightings[0].issuerName, signer)
      : (isNowLogged && (await this.firstProven(sightings))) || credited;
    const key = signer ?? (await this.standing(issuer.id)).publicKey;
    const genuine = key ? all.filter((copy) => isMadeBy(copy, key)) : [];
    const logged = isNowLogged ? genuine.filter((copy) => copy !== kept[0]) : [];
    return { issuer, copy: columnsOf(logged.length > 0 ? logged : genuine) };
  }

  private async standing(id: number): Promise<Standing> {
    const standing = this.standings.get(id) ?? (await standingOf(this.transaction, id));
    this.standings.set(id, standing);
    return standing;
  }

  private readCopy(id: number): Promise<Copy> {
    return this.transaction
      .selectFrom('issuances')
      .select(['form', 'der'])
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
  }

  private async firstProven(sightings: readonly Sighting[]): Promise<CreditedIssuer | undefined> {
    for (const sighting of sightings.toSorted((a, b) => a.form - b.form)) {
      const issuer = await this.issuers.credit(this.transaction, sighting);
      if (issuer.isProven) return issuer;
    }
    return undefined;
  }
}

function isOtherSigning(copy: Copy, all: readonly Copy[]): boolean {
  const first = all.find(({ form }) => form === copy.form) as Copy;
  return first !== copy && !first.der.equals(copy.der);
}

function differsFromStored({ form, der }: Copy, stored: Copies['stored']): boolean {
  const prefix = form === Form.certificate ? stored?.cert_prefix : stored?.precert_prefix;
  return form !== Form.raw && typeof prefix === 'number' && prefix !== hashPrefix(sha256Binary(der));
}

function namesAnotherKey({ issuerKeyHash, chainKeys }: Sighting, { keyHash, publicKey }: Standing): boolean {
  if (issuerKeyHash !== undefined) return issuerKeyHash !== keyHash;
  const offered = chainKeys[0];
  return offered !== undefined && !publicKey?.equals(offered);
}

/** Directly, or through the precertificate signing certificate that came with it. */
function isMadeBy({ form, der, signer }: Copy, key: Buffer): boolean {
  if (form === Form.raw) return false;
  try {
    const certificate = parseCertificate(der);
    if (!signer) return isSignedBy(certificate, key);
    const delegate = parseCertificate(signer);
    return isPrecertificateSigner(delegate) && isSignedBy(certificate, delegate.publicKey) && isSignedBy(delegate, key);
  } catch {
    return false;
  }
}

function columnsOf(genuine: readonly Copy[]): Ruling['copy'] {
  const prefixOf = ({ der }: Copy): number => hashPrefix(sha256Binary(der));
  const certificate = genuine.find(({ form }) => form === Form.certificate);
  const precertificate = genuine.find(({ form }) => form === Form.precertificate);
  const best = certificate ?? precertificate;
  if (!best) return {};
  const columns = { form: best.form, der: best.der, cert_prefix: certificate ? prefixOf(certificate) : null };
  return precertificate ? { ...columns, precert_prefix: prefixOf(precertificate) } : columns;
}
