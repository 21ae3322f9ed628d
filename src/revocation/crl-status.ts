// Answers from the stored CRLs, in at most four queries and with no network.
//
// The queries share no snapshot. They are right all the same because lists are read before entries, and a load
// writes the entries of a verified CRL before it moves the list's dates. A list that is dropped loses its entries
// only after its row, which is why the last query looks for the rows again.
import type { Database, Queries } from '../db/database.js';
import type { StoredIssuance } from '../issuances/issuance.js';
import type { RevocationStatus } from '../issuances/issuance-json.js';
import { admitsKind, isTooOld } from '../pki/crl/rules.js';
import { bearsOn, isWholeSet, speaksFor } from './crl-coverage.js';
import { type Demand, type Subject, SubjectReader } from './crl-subjects.js';
import { keyOf, markKeyOf } from './crl-tables.js';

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
  /** All of those, and then the lists of retired sources, which can only show a revocation. */
  all: FreshList[];
}

export interface Verdict {
  status: RevocationStatus;
  markKey: string;
  /** What the certificate's mark should say, if it is revoked. */
  listing: { list: string; at: number } | undefined;
  /** Whether the stored mark, or the lack of one, agrees. */
  isMarked: boolean;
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
export async function revocationStatuses(
  database: Database,
  issuances: readonly StoredIssuance[],
  now: number,
  queries: Queries = database.queries,
): Promise<(RevocationStatus | undefined)[]> {
  return statusesOf(database, queries, subjectsOf(issuances, now), now);
}

export function subjectsOf(issuances: readonly StoredIssuance[], now: number): (Subject | undefined)[] {
  const reader = new SubjectReader();
  return issuances.map(({ issuerId, certificate, notAfter }) =>
    notAfter < now ? undefined : reader.read(issuerId, certificate),
  );
}

export async function statusesOf(
  database: Database,
  queries: Queries,
  subjects: readonly (Subject | undefined)[],
  now: number,
): Promise<(RevocationStatus | undefined)[]> {
  return (await verdictsOf(database, queries, subjects, now)).map((verdict) => verdict?.status);
}

export async function verdictsOf(
  database: Database,
  queries: Queries,
  subjects: readonly (Subject | undefined)[],
  now: number,
): Promise<(Verdict | undefined)[]> {
  const demands = new Set<Demand>();
  for (const subject of subjects) if (subject) demands.add(subject.demand);
  const evidence = await gatherEvidence(database, queries, [...demands], now);

  const keys: string[] = [];
  const markKeys: string[] = [];
  const listIds = new Set<string>();
  for (const subject of subjects) {
    if (!subject) continue;
    markKeys.push(markKeyOf(subject.demand.issuerId, subject.serialHex));
    for (const { id } of (evidence.get(subject.demand) as Evidence).all) {
      keys.push(id + subject.serialHex);
      listIds.add(id);
    }
  }
  if (keys.length === 0) return subjects.map(() => undefined);
  const rows = await queries.selectFrom('crl_entries').selectAll().where(database.isAnyOf('key', keys)).execute();
  const entries = new Map(rows.map(({ key, revoked_at, reason }) => [key, { time: revoked_at, reason }]));
  const marksAndLists = await queries
    .selectFrom('crl_marks')
    .select(['key', 'list', 'listed_at'])
    .where(database.isAnyOf('key', markKeys))
    .unionAll(
      queries
        .selectFrom('crl_lists')
        .select(['id as key', 'id as list', 'this_update as listed_at'])
        .where(database.isAnyOf('id', [...listIds])),
    )
    .execute();
  const found = new Map(marksAndLists.map((row) => [row.key, row]));

  return subjects.map((subject): Verdict | undefined => {
    if (!subject) return undefined;
    const { all, covering, shards, hasEveryShard } = evidence.get(subject.demand) as Evidence;
    const key = markKeyOf(subject.demand.issuerId, subject.serialHex);
    const mark = found.get(key);
    for (const { id, thisUpdate, checkedAt } of all) {
      const revocation = entries.get(id + subject.serialHex);
      if (!revocation) continue;
      const listing = { list: id, at: Math.max(thisUpdate, mark?.listed_at ?? 0) };
      return { status: { revocation, checkedAt }, markKey: key, listing, isMarked: mark?.list === id };
    }
    const isIntact = ({ id }: FreshList): boolean => found.has(id);
    const admits = (list: FreshList): boolean => admitsKind(list.only, subject) && isIntact(list);
    const isRecent = ({ thisUpdate }: FreshList): boolean => !isTooOld(thisUpdate, subject, now);
    // A list keeps its own CRLs in order.
    const isPastMark = ({ id, thisUpdate }: FreshList): boolean =>
      !mark || mark.list === id || thisUpdate > mark.listed_at;
    const cleared = (lists: FreshList[]): Verdict => {
      const checkedAt = lists.reduce((at, list) => Math.min(at, list.checkedAt), Infinity);
      return { status: { revocation: undefined, checkedAt }, markKey: key, listing: undefined, isMarked: !mark };
    };
    const sufficient = covering.find((list) => admits(list) && isRecent(list) && isPastMark(list));
    if (sufficient) return cleared([sufficient]);
    const relevant = shards.filter(admits);
    const isWhole = hasEveryShard && relevant.length > 0 && shards.every(isIntact) && relevant.every(isRecent);
    const isLater = relevant.some(({ id }) => id === mark?.list) || relevant.every(isPastMark);
    return isWhole && isLater ? cleared(relevant) : undefined;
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
  const anySources = queries
    .selectFrom('crl_sources as s')
    .leftJoin('crl_lists as l', (join) => join.onRef('l.id', '=', 's.list').on('l.fresh_until', '>=', now))
    .select(['s.key', 's.issuer', 's.url', 's.role', 's.set_size', 's.retired', ...LIST_COLUMNS]);
  const sources = anySources.where('s.retired', '=', 0);
  const served = await sources
    .where(database.isAnyOf('s.key', allPoints))
    .where('s.role', '=', 'own')
    .unionAll(sources.where(database.isAnyOf('s.issuer', issuersOf(demands))).where('s.role', 'in', ['full', 'sole']))
    .unionAll(sources.where(database.isAnyOf('s.issuer', withoutUrls)).where('s.role', '=', 'shard'))
    .unionAll(anySources.where(database.isAnyOf('s.issuer', issuersOf(demands))).where('s.retired', '=', 1))
    .execute();

  const namedAt = groupBy(named, ({ key }) => key);
  const servedAs = groupBy(served, ({ key, role, issuer, retired }) => {
    if (retired) return `retired ${issuer}`;
    return role === 'own' ? key : `${role === 'sole' ? 'full' : role} ${issuer}`;
  });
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
      const shards = distinct(fresh);
      const retired = (servedAs.get(`retired ${demand.issuerId}`) ?? [])
        .filter(isFresh)
        .filter(({ url, role, urls }) => bearsOn({ url, role, scopeUrls: parseUrls(urls) }, demand.urls));
      return [demand, { covering, shards, hasEveryShard, all: [...covering, ...shards, ...retired] }];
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
