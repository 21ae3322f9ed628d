// Finds the rows of crt.sh's JSON, and writes them a page at a time.
import { setImmediate } from 'node:timers/promises';
import type { Database } from '../db/database.js';
import { issuancesWithIds } from '../issuances/feed.js';
import { hasKey, issuancesByHash, kindOfHash, newestIdsByKey } from '../issuances/hashes.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import { newestMatchingIds, PAGE_SIZE } from '../issuances/search.js';
import { lookUpIssuers } from '../issuers/issuer-lookup.js';
import { nameAttribute } from '../pki/distinguished-name.js';
import { isWithin } from '../pki/domain.js';
import { alternativeNames, ifReadable } from '../stream/extension-texts.js';
import type { CrtshQuery, HashSearch, NameSearch } from './crtsh-query.js';

interface Match {
  names: string[];
  /** crt.sh counts a name once as a common name and once as an alternative name. */
  identities: number;
}

export interface Candidates {
  /** Newest first. */
  ids: number[];
  /** Undefined for a candidate that turns out not to match. */
  match(issuance: StoredIssuance): Match | undefined;
}

/** Reads only the index of names or hashes, so that the size of the answer is known before its headers are sent. */
export async function findCandidates(
  database: Database,
  { search, includeExpired }: CrtshQuery,
  limit: number,
  now: number,
): Promise<Candidates> {
  const { ids, match } = await ('hash' in search
    ? byHash(database, search, limit)
    : byName(database, search, includeExpired, limit));
  return { ids, match: (issuance) => (includeExpired || issuance.notAfter >= now ? match(issuance) : undefined) };
}

async function byHash({ queries }: Database, { hash, kind: given }: HashSearch, limit: number): Promise<Candidates> {
  const kind = given ?? (await kindOfHash(queries, hash));
  const whole = ({ dnsNames }: StoredIssuance): Match => ({ names: dnsNames, identities: 1 });
  if (kind === 'pubkey') {
    const ids = await newestIdsByKey(queries, hash, limit);
    return { ids, match: (issuance) => (hasKey(issuance, hash) ? whole(issuance) : undefined) };
  }
  const found = kind ? await issuancesByHash(queries, kind, hash, 0, limit) : [];
  return { ids: found.map(({ id }) => id).reverse(), match: whole };
}

async function byName(
  database: Database,
  search: NameSearch,
  includeExpired: boolean,
  limit: number,
): Promise<Candidates> {
  const { domain, includeSubdomains, onlyCommonName } = search;
  const query = { domain, includeSubdomains, matchWildcards: false, includeExpired };
  function match(issuance: StoredIssuance): Match | undefined {
    const { certificate, dnsNames } = issuance;
    const common = commonNameOf(issuance)?.toLowerCase() ?? '';
    const names = dnsNames.filter(
      (name) => (includeSubdomains ? isWithin(name, domain) : name === domain) && (!onlyCommonName || name === common),
    );
    const alternatives = (!onlyCommonName && certificate && ifReadable(() => alternativeNames(certificate))) || [];
    const isBoth = names.includes(common) && alternatives.some((name) => name.toLowerCase() === `dns:${common}`);
    return names.length > 0 ? { names, identities: names.length + Number(isBoth) } : undefined;
  }
  return { ids: await newestMatchingIds(database, query, limit), match };
}

/** The pieces of a JSON array. */
export async function* writeRows(database: Database, { ids, match }: Candidates): AsyncGenerator<string> {
  let before = '[';
  for (let at = 0; at < ids.length; at += PAGE_SIZE) {
    // SQLite answers without ever yielding, and other requests must get their turn.
    await setImmediate();
    const page = (await issuancesWithIds(database, ids.slice(at, at + PAGE_SIZE))).reverse();
    const issuers = await lookUpIssuers(
      database,
      page.map(({ issuerId }) => issuerId),
    );
    const rows = page.flatMap((issuance) => {
      const found = match(issuance);
      return found ? JSON.stringify(rowOf(issuance, issuers.get(issuance.issuerId)?.nameText, found)) : [];
    });
    if (rows.length === 0) continue;
    yield before + rows.join(',');
    before = ',';
  }
  yield before === '[' ? '[]' : ']';
}

function rowOf(issuance: StoredIssuance, issuerName: string | undefined, { names, identities }: Match): object {
  return {
    issuer_ca_id: issuance.issuerId,
    issuer_name: issuerName,
    common_name: commonNameOf(issuance) ?? null,
    name_value: names.join('\n'),
    id: issuance.id,
    entry_timestamp: issuance.entry ? timestamp(issuance.entry.loggedAt) : null,
    not_before: timestamp(issuance.notBefore),
    not_after: timestamp(issuance.notAfter),
    serial_number: issuance.certificate?.serial.toString('hex') ?? '',
    result_count: identities,
  };
}

const commonNameOf = ({ certificate }: StoredIssuance): string | undefined =>
  certificate && nameAttribute(certificate.subject, 'CN');

/** As PostgreSQL writes a timestamp in JSON: no zone, and no zeros at the end of a fraction. A log may give any number. */
const timestamp = (time: number): string | null =>
  (new Date(time).toJSON() as string | null)?.replace(/\.?0{0,3}Z$/, '') ?? null;
