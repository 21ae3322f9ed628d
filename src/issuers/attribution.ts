// Says who is behind an issuer, from all the records of its certificates.
import { nameAttribute } from '../pki/distinguished-name.js';
import { cleanName } from './cells.js';
import { CertificateListings } from './certificate-listings.js';
import { Companies, type Company } from './companies.js';
import { type CuratedNames, SHIPPED_NAMES, type WhiteLabel } from './curated-names.js';
import type { IssuerFacts } from './issuer.js';
import type { CaCertificate, CaRecord, Listing } from './report-layouts.js';

/** No real hierarchy is this deep, and CCADB's parents can form a circle. */
const MAX_DEPTH = 8;

/** One record of one of an issuer's certificates. */
export interface Disclosure {
  record: CaRecord;
  certificate: CaCertificate;
  /** The record's own, or the one that it inherits. */
  subordinateOwner: string;
}

/**
 * Which record to believe, most telling first. A root's record is its holder's own, whereas a CA that cross-signs
 * another often leaves the subordinate owner blank, and so seems to claim a key that it never had.
 */
const PREFERENCES: ((disclosure: Disclosure) => boolean | number)[] = [
  ({ record }) => !record.isRevoked,
  ({ record }) => record.isRoot,
  ({ record }) => record.isTrusted,
  ({ subordinateOwner }) => subordinateOwner !== '',
  ({ certificate }) => certificate.notAfter,
];

function byPreference(a: Disclosure, b: Disclosure): number {
  const difference = PREFERENCES.map((merit) => Number(merit(b)) - Number(merit(a))).find(Boolean);
  return (
    difference ??
    Number(a.record.fingerprint > b.record.fingerprint) - Number(a.record.fingerprint < b.record.fingerprint)
  );
}

export class Attribution {
  private constructor(
    private readonly records: ReadonlyMap<string, readonly CaRecord[]>,
    private readonly companies: Companies,
    private readonly listings: CertificateListings,
    private readonly whiteLabels: readonly WhiteLabel[],
  ) {}

  /** `records` is by fingerprint, and `listings` by report. */
  static async of(
    records: ReadonlyMap<string, readonly CaRecord[]>,
    certificates: readonly CaCertificate[],
    listings: readonly (readonly Listing[])[],
    names: CuratedNames,
  ): Promise<Attribution> {
    const all = [...records.values()].flat();
    const companies = new Companies(all, listings.flat(), names);
    const ofCertificates = await CertificateListings.of(listings, all, certificates);
    return new Attribution(records, companies, ofCertificates, [...names.whiteLabels, ...SHIPPED_NAMES.whiteLabels]);
  }

  /** The one to believe comes first. */
  disclosuresOf(certificates: readonly CaCertificate[]): Disclosure[] {
    return certificates
      .flatMap((certificate) =>
        (this.records.get(certificate.fingerprint) ?? []).map((record) => ({
          record,
          certificate,
          subordinateOwner: this.subordinateOwnerOf(record),
        })),
      )
      .sort(byPreference);
  }

  factsOf(subject: Buffer, disclosures: readonly Disclosure[]): IssuerFacts | undefined {
    const [best] = disclosures;
    if (!best) return undefined;
    const operator = this.operatorOf(best);
    // What a cross-signer says of the certificate that it signed is about the cross-signer.
    const agreeing = disclosures.filter((disclosure) => this.operatorOf(disclosure) === operator);
    const listed = this.listings.about(agreeing, operator.caaDomains ?? []);
    const caaDomains = operator.own?.caaDomains ?? listed.caaDomains ?? operator.caaDomains ?? null;
    const facts: IssuerFacts = {
      friendlyName: operator.name,
      website: operator.website ?? null,
      caaDomains,
      operator: { name: operator.name, website: operator.website ?? null },
      problemReporting: operator.own?.problemReporting ?? listed.problemReporting ?? operator.problemReporting ?? null,
    };

    const label = this.whiteLabels.find((rule) => this.matches(rule, subject, operator, agreeing));
    if (!label) return facts;
    const brand = this.companies.findCurated(label.name);
    return {
      ...facts,
      friendlyName: brand?.name ?? label.name,
      website: label.website ?? brand?.website ?? null,
      caaDomains: label.caaDomains ?? brand?.own?.caaDomains ?? brand?.caaDomains ?? caaDomains,
      problemReporting: operator.own?.problemReporting ?? operator.problemReporting ?? facts.problemReporting,
    };
  }

  private operatorOf({ record, subordinateOwner }: Disclosure): Company {
    return this.companies.find(subordinateOwner || record.owner) as Company;
  }

  /** CCADB lets the field be blank under a parent whose audits cover the certificate, and then means the parent's. */
  private subordinateOwnerOf(record: CaRecord, depth = 0): string {
    if (record.subordinateOwner || !record.hasParentAudits || depth >= MAX_DEPTH) return record.subordinateOwner;
    const parent = this.records.get(record.parent)?.find(({ owner }) => owner === record.owner);
    return parent ? this.subordinateOwnerOf(parent, depth + 1) : '';
  }

  private matches(rule: WhiteLabel, subject: Buffer, operator: Company, disclosures: readonly Disclosure[]): boolean {
    const { companies } = this;
    const { owner, organization } = rule;
    return (
      companies.find(rule.operator) === operator &&
      (!owner || disclosures.some(({ record }) => companies.find(record.owner) === companies.find(owner))) &&
      (!organization || cleanName(nameAttribute(subject, 'O') ?? '').toLowerCase() === organization.toLowerCase())
    );
  }
}
