import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import type { Queries } from '../db/database.js';
import type { IssuerFacts } from '../issuers/issuer.js';
import '../issuers/tables.js';

/** Phones and word processors curl the apostrophe in "Let's Encrypt". */
export const folded = (text: string): string => text.toLowerCase().replaceAll('’', "'");

export const isKeyHash = (ca: string): boolean => /^[\da-f]{64}$/i.test(ca);

/** A warning for each allowed CA that CCADB, if it is loaded, does not know by that name or CAA domain. */
export async function doubtfulCas(queries: Queries, cas: readonly string[]): Promise<string[]> {
  if (cas.length === 0) return [];
  const rows = await queries
    .selectFrom('ccadb_issuers')
    .select('facts')
    .distinct()
    .where('facts', 'is not', null)
    .execute();
  const known = rows.flatMap(({ facts }) => {
    const { friendlyName, caaDomains }: IssuerFacts = JSON.parse(facts as string);
    return [friendlyName, ...(caaDomains ?? [])];
  });
  const spellings = new Set(known.map(folded));
  const doubtful = [...new Set(cas)].filter((ca) => known.length > 0 && !isKeyHash(ca) && !spellings.has(folded(ca)));
  return doubtful
    .slice(0, 20)
    .map((ca) => `no known CA is called ${quote(ca)}, so that entry allows nothing${didYouMean(ca, known)}`);
}
