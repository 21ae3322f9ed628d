// Finds the CAA domains and instructions that the reports give for single certificates, rather than for owners.
import type { CaCertificate, CaRecord, Listing } from './report-layouts.js';
import { groupInTurns } from './turns.js';

type Listed = { record: CaRecord; certificate: CaCertificate };

export class CertificateListings {
  private constructor(
    /** The latest report first. */
    private readonly reports: readonly ReadonlyMap<string, readonly Listing[]>[],
    /** A CA chooses its key identifiers and names, so it can copy another's. One that is shared identifies nobody. */
    private readonly ambiguous: ReadonlySet<string>,
  ) {}

  static async of(
    reports: readonly (readonly Listing[])[],
    records: readonly CaRecord[],
    certificates: readonly CaCertificate[],
  ): Promise<CertificateListings> {
    const grouped = [];
    for (const rows of reports)
      if (rows.length > 0) grouped.unshift(await groupInTurns(rows, ({ about, id }) => `${about} ${id}`));
    const ambiguous = new Set([
      ...disputed(await groupInTurns(certificates, ({ keyId }) => `keyId ${keyId}`), ({ publicKey }) => publicKey),
      ...disputed(await groupInTurns(records, ({ place }) => `place ${place}`), ({ owner }) => owner),
    ]);
    return new CertificateListings(grouped, ambiguous);
  }

  /**
   * One key identifier also has the rows of its cross-certificates, which can carry the cross-signer's domains.
   * So if some rows share a domain with the operator's `usualDomains`, only those count.
   */
  about(
    disclosures: readonly Listed[],
    usualDomains: readonly string[],
  ): { caaDomains?: string[]; problemReporting?: string } {
    const keys = [
      ...disclosures.map(({ record }) => `fingerprint ${record.fingerprint}`),
      ...disclosures.map(({ certificate }) => `keyId ${certificate.keyId}`),
      ...disclosures.map(({ record }) => `place ${record.place}`),
    ].filter((key) => !this.ambiguous.has(key));
    const found = this.reports.map((report) => keys.flatMap((key) => report.get(key) ?? []));
    const lists = found
      .find((rows) => rows.some(({ caaDomains }) => caaDomains.length > 0))
      ?.map((row) => row.caaDomains);
    const usual = lists?.filter((domains) => domains.some((domain) => usualDomains.includes(domain)));
    return {
      caaDomains: lists && [...new Set((usual?.length ? usual : lists).flat())],
      problemReporting: found.flat().find(({ problemReporting }) => problemReporting)?.problemReporting,
    };
  }
}

function disputed<T>(groups: ReadonlyMap<string, readonly T[]>, claimantOf: (row: T) => string): string[] {
  return [...groups].flatMap(([key, rows]) =>
    rows.some((row) => claimantOf(row) !== claimantOf(rows[0] as T)) ? key : [],
  );
}
