// Gathers what the reports and the curated names say about each company.
import { type Authority, type CuratedNames, SHIPPED_NAMES } from './curated-names.js';
import { ownerKeys } from './owner-names.js';
import type { CaRecord, Listing } from './report-layouts.js';

export interface Company {
  name: string;
  website?: string;
  /** What the operator of this installation says, which outranks every report. */
  own?: Pick<Authority, 'caaDomains' | 'problemReporting'>;
  caaDomains?: string[];
  problemReporting?: string;
}

export class Companies {
  private readonly keys: Map<string, string>;
  private readonly byKey = new Map<string, Company>();
  private readonly byCuratedName = new Map<string, Company>();

  constructor(records: readonly CaRecord[], listings: readonly Listing[], own: CuratedNames) {
    const ofOwners = listings.filter(({ about }) => about === 'owner');
    const spellings = byFrequency(records.flatMap(({ owner, subordinateOwner }) => [owner, subordinateOwner || owner]));
    const reported = [...spellings, ...ofOwners.map(({ id }) => id)];
    const curated = [SHIPPED_NAMES, own].flatMap(({ authorities, whiteLabels }) => [
      ...authorities.flatMap(({ owners }) => owners),
      ...whiteLabels.flatMap(({ owner, operator }) => (owner ? [owner, operator] : [operator])),
    ]);
    this.keys = ownerKeys([...reported, ...curated]);

    for (const authority of SHIPPED_NAMES.authorities) this.curate(authority).caaDomains = authority.caaDomains;
    for (const authority of own.authorities) {
      const { caaDomains, problemReporting } = authority;
      this.curate(authority).own = { caaDomains, problemReporting };
    }
    for (const name of reported) if (!this.find(name)) this.byKey.set(this.keyOf(name), { name });
    this.takeIn(ofOwners);
  }

  /** By any spelling in CCADB. It finds every owner of the records. */
  find(owner: string): Company | undefined {
    return this.byKey.get(this.keyOf(owner));
  }

  findCurated(name: string): Company | undefined {
    return this.byCuratedName.get(name);
  }

  private keyOf(name: string): string {
    return this.keys.get(name) ?? name;
  }

  /** An owner's latest word on each matter stands. A company that is several owners has the words of them all. */
  private takeIn(listings: readonly Listing[]): void {
    const latest = new Map<string, Listing>();
    for (const listing of listings) {
      const earlier = latest.get(this.keyOf(listing.id)) ?? listing;
      latest.set(this.keyOf(listing.id), {
        ...listing,
        website: listing.website || earlier.website,
        caaDomains: listing.caaDomains.length > 0 ? listing.caaDomains : earlier.caaDomains,
        problemReporting: listing.problemReporting || earlier.problemReporting,
      });
    }
    const all = [...latest.values()];
    for (const company of new Set(all.map(({ id }) => this.find(id) as Company))) {
      const said = all.filter(({ id }) => this.find(id) === company);
      const domains = new Set(said.flatMap(({ caaDomains }) => caaDomains));
      const instructions = new Set(said.map(({ problemReporting }) => problemReporting).filter(Boolean));
      company.website ??= said.find(({ website }) => website)?.website;
      if (domains.size > 0) company.caaDomains = [...domains];
      if (instructions.size > 0) company.problemReporting = [...instructions].join('\n\n');
    }
  }

  /** An entry amends the company that has its name or, failing that, the one that has all of its owners. */
  private curate({ name, owners, website }: Authority): Company {
    const [first, ...others] = owners.map((owner) => this.find(owner));
    const renamed = others.every((other) => other === first) ? first : undefined;
    // Two entries of the operator's are two companies, even where the shipped table has one.
    const company = [this.findCurated(name), renamed].find((known) => known && !known.own) ?? { name };
    company.name = name;
    company.website = website ?? company.website;
    this.byCuratedName.set(name, company);
    for (const owner of owners) this.byKey.set(this.keyOf(owner), company);
    return company;
  }
}

/** The most usual spelling comes first, and so becomes the company's name. */
function byFrequency(names: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)).map(([name]) => name);
}
