// Answers from the stored CRLs, in at most four queries and with no network.
//
// The queries share no snapshot. They are right all the same because lists are read before entries, and a load
// writes the entries of a verified CRL before it moves the list's dates. A list that is dropped loses its entries
// only after its row, which is why the last query looks for the rows again.
import type { Database, Queries } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import { admitsKind, isTooOld } from '../pki/crl/rules.js';
import { isWholeSet, speaksFor } from './crl-coverage.js';
import { type Demand, type Subject, SubjectReader } from './crl-subjects.js';
import { keyOf } from './crl-tables.js';

interface FreshList {
  id: string;
  only: 'user' | 'ca' | null;
  thisUpdate: number;
  checkedAt: number;
}

/** The lists that bear on a demand. */
interface Evidence {
  /** Each of these is enough. */
  covering: FreshList[];
  /** For certificates that name no URL: any of these can show a revocation, and only all can show that there is none. */
  shards: FreshList[];
  hasEveryShard: boolean;
}

const LIST_COLUMNS = [
  'l.id',
  'l.urls',
  'l.only_for as only',
  'l.this_update as thisUpdate',
  'l.checked_at as checkedAt',
] as const;

export const parseUrls = (json: string | null): string[] | undefined => (json === null ? undefined : JSON.parse(json));

/** Undefined stands for unknown: the certificate is expired or malformed, or no fresh, verified CRL covers it. */
export function revocationStatuses(
  database: Database,
  issuances: readonly StoredIssuance[],
  now: number,
  queries: Queries = database.queries,
): Promise<(RevocationStatus | undefined)[]> {
  const reader = new SubjectReader();
  const subjects = issuances.map(({ issuerId, certificate, notAfter }) =>
    notAfter < now ? undefined : reader.read(issuerId, certificate),
  );
  return statusesOf(database, queries, subjects, now);
}

export async function statusesOf(
  database: Database,
  queries: Queries,
  subjects: readonly (Subject | undefined)[],
  now: number,
): Promise<(RevocationStatus | undefined)[]> {
  const demands = new Set<Demand>();
  for (const subject of subjects) if (subject) demands.add(subject.demand);
  const evidence = await gatherEvidence(database, queries, [...demands], now);

  const keys: string[] = [];
  const listIds = new Set<string>();
  for (const subject of subjects) {
    const found = subject && evidence.get(subject.demand);
    for (const { id } of found ? found.covering.concat(found.shards) : []) {
      keys.push(id + subject?.serialHex);
      listIds.add(id);
    }
  }
  if (keys.length === 0) return subjects.map(() => undefined);
  const rows = await queries.selectFrom('crl_entries').selectAll().where(database.isAnyOf('key', keys)).execute();
  const entries = new Map(rows.map(({ key, revoked_at, reason }) => [key, { time: revoked_at, reason }]));
  const kept = await queries
    .selectFrom('crl_lists')
    .select('id')
    .where(database.isAnyOf('id', [...listIds]))
    .execute();
  const intact = new Set(kept.map(({ id }) => id));

  return subjects.map((subject) => {
    if (!subject) return undefined;
    const { covering, shards, hasEveryShard } = evidence.get(subject.demand) as Evidence;
    for (const { id, checkedAt } of covering.concat(shards)) {
      const revocation = entries.get(id + subject.serialHex);
      if (revocation) return { revocation, checkedAt };
    }
    const admits = (list: FreshList): boolean => admitsKind(list.only, subject) && intact.has(list.id);
    const isRecent = (list: FreshList): boolean => !isTooOld(list.thisUpdate, subject, now);
    const sufficient = covering.find((list) => admits(list) && isRecent(list));
    if (sufficient) return { revocation: undefined, checkedAt: sufficient.checkedAt };
    const relevant = shards.filter(admits);
    if (!relevant.every(isRecent)) return undefined;
    if (!hasEveryShard || relevant.length === 0 || !shards.every(({ id }) => intact.has(id))) return undefined;
    return { revocation: undefined, checkedAt: relevant.reduce((at, list) => Math.min(at, list.checkedAt), Infinity) };
  });
}

async function gatherEvidence(
  database: Database,
  queries: Queries,
  demands: readonly Demand[],
  now: number,
): Promise<Map<Demand, Evidence>> {
  if (demands.length === 0) return new Map();
  const points = demands.map(({ issuerId, urls }) => urls.map((url) => keyOf(issuerId, url)));
  const allPoints = [...new Set(points.flat())];
  const issuersOf = (some: readonly Demand[]): number[] => [...new Set(some.map(({ issuerId }) => issuerId))];
  const withoutUrls = issuersOf(demands.filter(({ urls }) => urls.length === 0));

  const named = await queries
    .selectFrom('crl_points as p')
    .innerJoin('crl_lists as l', 'l.id', 'p.list')
    .select(['p.key', ...LIST_COLUMNS])
    .where(database.isAnyOf('p.key', allPoints))
    .where('l.fresh_until', '>=', now)
    .execute();
  const sources = queries
    .selectFrom('crl_sources as s')
    .leftJoin('crl_lists as l', (join) => join.onRef('l.id', '=', 's.list').on('l.fresh_until', '>=', now))
    .select(['s.key', 's.issuer', 's.url', 's.role', 's.set_size', ...LIST_COLUMNS]);
  const served = await sources
    .where(database.isAnyOf('s.key', allPoints))
    .where('s.role', '=', 'own')
    .unionAll(sources.where(database.isAnyOf('s.issuer', issuersOf(demands))).where('s.role', 'in', ['full', 'sole']))
    .unionAll(sources.where(database.isAnyOf('s.issuer', withoutUrls)).where('s.role', '=', 'shard'))
    .execute();

  const namedAt = groupBy(named, ({ key }) => key);
  const servedAs = groupBy(served, ({ key, role, issuer }) =>
    role === 'own' ? key : `${role === 'sole' ? 'full' : role} ${issuer}`,
  );
  const isFresh = <Row extends { id: string | null }>(row: Row): row is Row & FreshList => row.id !== null;
  return new Map(
    demands.map((demand, i) => {
      const keys = points[i] as string[];
      const speaking = [...keys, `full ${demand.issuerId}`]
        .flatMap((key) => servedAs.get(key) ?? [])
        .filter(isFresh)
        .filter(({ url, role, urls }) => speaksFor({ url, role, scopeUrls: parseUrls(urls) }, demand.urls));
      const covering = distinct([...keys.flatMap((key) => namedAt.get(key) ?? []), ...speaking]);

      const set = (demand.urls.length === 0 && servedAs.get(`shard ${demand.issuerId}`)) || [];
      const fresh = set.filter(isFresh);
      const hasEveryShard =
        set.every(({ set_size }) => set_size === set.length) &&
        isWholeSet(
          set.map(({ url }) => url),
          fresh.flatMap(({ urls }) => parseUrls(urls) ?? []),
        );
      return [demand, { covering, shards: distinct(fresh), hasEveryShard }];
    }),
  );
}

/** Each list once, the most recently checked first. */
function distinct(lists: readonly FreshList[]): FreshList[] {
  return [...new Map(lists.map((list) => [list.id, list])).values()].sort((a, b) => b.checkedAt - a.checkedAt);
}

export function groupBy<Item, Key>(items: readonly Item[], keyFor: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyFor(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
