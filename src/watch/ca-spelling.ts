import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import type { Queries } from '../db/database.js';
import type { IssuerFacts } from '../issuers/issuer.js';
import '../issuers/tables.js';

/** Phones and word processors curl the apostrophe in "Let's Encrypt". */
export const folded = (text: string): string => text.toLowerCase().replaceAll('’', "'");

export const isKeyHash = (ca: string): boolean => /^[\da-f]{64}$/i.test(ca);

export interface KnownCaJson {
  name: string;
  caa_domains: string[];
}

/** The CAs that CCADB knows, by name. */
export async function knownCas(queries: Queries): Promise<KnownCaJson[]> {
  const rows = await queries
    .selectFrom('ccadb_issuers')
    .select('facts')
    .distinct()
    .where('facts', 'is not', null)
    .execute();
  const domains = new Map<string, Set<string>>();
  for (const { facts } of rows) {
    const { friendlyName, caaDomains }: IssuerFacts = JSON.parse(facts as string);
    domains.set(friendlyName, new Set([...(domains.get(friendlyName) ?? []), ...(caaDomains ?? [])]));
  }
  return [...domains]
    .map(([name, set]) => ({ name, caa_domains: [...set].sort() }))
    .sort((a, b) => (folded(a.name) < folded(b.name) ? -1 : 1));
}

/** A warning for each allowed CA that CCADB, if it is loaded, does not know by that name or CAA domain. */
export async function doubtfulCas(queries: Queries, cas: readonly string[]): Promise<string[]> {
  if (cas.length === 0) return [];
  const known = (await knownCas(queries)).flatMap(({ name, caa_domains }) => [name, ...caa_domains]);
  const spellings = new Set(known.map(folded));
  const doubtful = [...new Set(cas)].filter((ca) => known.length > 0 && !isKeyHash(ca) && !spellings.has(folded(ca)));
  return doubtful
    .slice(0, 20)
    .map((ca) => `no known CA is called ${quote(ca)}, so that entry allows nothing${didYouMean(ca, known)}`);
}
