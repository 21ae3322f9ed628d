// The write path: merges sightings into the issuances that are stored.
import type { Database, Queries, SqlValue, Tables } from '../db/database.js';
import type { CreditedIssuer, IssuerRegistry } from '../issuers/issuer-registry.js';
import { sha256, sha256Binary } from '../pki/hash.js';
import { type Copies, Disputes, type Ruling } from './disputes.js';
import { hashPrefix } from './hashes.js';
import type { IssuanceRow } from './issuance.js';
import { NameRows } from './name-rows.js';
import type { Sighting } from './sighting.js';
import { Form } from './tables.js';
import { noteUnproven } from './unproven.js';

/** Where a sighting was made: in a log's entry, or else at a history source. */
export type Origin = Pick<IssuanceRow, 'log' | 'log_index' | 'source' | 'backfill'>;

/** All that one commit saw of an issuance. */
interface Merged extends Copies {
  origin: Origin;
}

const COLUMNS = [
  ...(['id', 'tbs_prefix', 'tbs_sha256', 'precert_prefix', 'cert_prefix', 'key_prefix', 'serial_key'] as const),
  ...(['form', 'issuer', 'not_before', 'not_after', 'lapsed', 'discovered_at'] as const),
  ...(['log', 'log_index', 'logged_at', 'source', 'backfill', 'dns_names', 'der'] as const),
];

const IS_NOW_PROVEN = 'issuances.log is null and excluded.log is not null';
const takeIf = (condition: string, ...columns: string[]): string[] =>
  columns.map((name) => `${name} = case when ${condition} then excluded.${name} else issuances.${name} end`);
const IMPROVE = `on conflict (id) do update set ${[
  'issuer = excluded.issuer',
  'precert_prefix = coalesce(excluded.precert_prefix, issuances.precert_prefix)',
  ...takeIf(`excluded.form > issuances.form or ${IS_NOW_PROVEN}`, 'form', 'der', 'cert_prefix'),
  ...takeIf(IS_NOW_PROVEN, 'log', 'log_index', 'logged_at', 'source'),
].join(', ')}`;

const LOOKUP_SIZE = 4096;

/** Makes this transaction the only writer of issuances until it ends. */
export function lockIssuances(transaction: Queries): Promise<Tables['issuance_counter']> {
  return transaction
    .updateTable('issuance_counter')
    .set((row) => ({ last_id: row.ref('last_id') }))
    .returningAll()
    .executeTakeFirstOrThrow();
}

/** The sightings of one commit, by issuance, in the order in which the issuances were first seen. */
export class Sightings {
  private readonly merged = new Map<string, Merged>();

  add(sighting: Sighting, origin: Origin): void {
    const known = this.merged.get(sighting.tbsHash);
    if (known) known.sightings.push(sighting);
    else this.merged.set(sighting.tbsHash, { origin, sightings: [sighting], stored: undefined });
  }

  /** Resolves to the number of new issuances. */
  async store(database: Database, transaction: Queries, issuers: IssuerRegistry, now: number): Promise<number> {
    if (this.merged.size === 0) return 0;
    const counter = await lockIssuances(transaction);
    await this.findStored(database, transaction);
    // Discovery times never fall as ids rise, whatever the writers' clocks do, so a time can be found by bisecting ids.
    const discoveredAt = Math.max(now, counter.last_discovered_at);
    const changes = new Changes(counter.last_id, now, discoveredAt);
    await this.gather(changes, transaction, issuers);
    await changes.write(database, transaction);
    const { lastId } = changes;
    const count = lastId - counter.last_id;
    await transaction
      .updateTable('issuance_counter')
      .set({ last_id: lastId, last_discovered_at: discoveredAt, stored: counter.stored + count })
      .execute();
    return count;
  }

  // V8 optimizes a loop while it runs, and starts over whenever untried code follows it. So nothing follows this one.
  private async gather(changes: Changes, transaction: Queries, issuers: IssuerRegistry): Promise<void> {
    const disputes = new Disputes(transaction, issuers);
    for (const issuance of this.merged.values()) {
      const { sightings, stored } = issuance;
      const isPlain = !stored && sightings.every(({ chainKeys }) => chainKeys.length === 0);
      const first = (isPlain && issuers.known(sightings[0])) || (await creditIssuer(transaction, issuers, issuance));
      const ruling = disputes.isAgreed(issuance, first) ? undefined : await disputes.settle(issuance, first);
      changes.add(issuance, ruling?.issuer ?? first, ruling);
    }
  }

  private async findStored(database: Database, transaction: Queries): Promise<void> {
    const prefixes = Array.from(Float64Array.from(this.merged.keys(), hashPrefix).sort());
    for (let at = 0; at < prefixes.length; at += LOOKUP_SIZE) {
      const rows = await transaction
        .selectFrom('issuances')
        .select(['id', 'tbs_sha256', 'form', 'issuer', 'log', 'precert_prefix', 'cert_prefix'])
        .where(database.isAnyOf('tbs_prefix', prefixes.slice(at, at + LOOKUP_SIZE)))
        .execute();
      for (const row of rows) {
        const issuance = this.merged.get(row.tbs_sha256.toString('latin1'));
        if (issuance) issuance.stored = row;
      }
    }
  }
}

/** The rows that one commit writes. */
class Changes {
  lastId: number;
  private readonly now: number;
  private readonly discoveredAt: number;
  private readonly added: SqlValue[] = [];
  private readonly improved: SqlValue[] = [];
  private readonly signers: SqlValue[] = [];
  private readonly unproven: number[] = [];
  private readonly rulings = new Map<number, Ruling>();
  private readonly names = new NameRows();

  constructor(lastId: number, now: number, discoveredAt: number) {
    this.lastId = lastId;
    this.now = now;
    this.discoveredAt = discoveredAt;
  }

  add(issuance: Merged, issuer: CreditedIssuer, ruling: Ruling | undefined): void {
    const { sightings, stored } = issuance;
    // What a log has proven yields to another service only if that shows a disclosed CA's signature.
    if (isHearsay(issuance) && issuer.id === stored?.issuer) return;
    const id = stored?.id ?? ++this.lastId;
    if (ruling) this.rulings.set(id, ruling);
    if (stored ? issuer.id !== stored.issuer : !issuer.isProven) this.unproven.push(id, stored?.issuer ?? issuer.id);
    for (const { signer } of sightings) if (signer) this.signers.push(issuer.id, sha256(signer), signer);
    if (stored && !improves(issuance, issuer)) return;
    const lapsed = sightings[0].notAfter < this.now ? 1 : 0;
    (stored ? this.improved : this.added).push(...rowOf(issuance, id, issuer.id, lapsed, this.discoveredAt));
    if (!stored) this.names.add(id, lapsed, sightings[0].dnsNames);
  }

  async write(database: Database, transaction: Queries): Promise<void> {
    await database.insertMany(transaction, 'issuances', COLUMNS, this.improved, IMPROVE);
    await database.insertMany(transaction, 'issuances', COLUMNS, this.added);
    for (const [id, { issuer, copy }] of this.rulings) {
      await transaction
        .updateTable('issuances')
        .set({ issuer: issuer.id, ...copy })
        .where('id', '=', id)
        .execute();
    }
    await noteUnproven(database, transaction, this.unproven);
    await this.names.insert(database, transaction);
    await database.insertMany(
      transaction,
      'precertificate_signers',
      ['issuer', 'sha256', 'der'],
      this.signers,
      'on conflict do nothing',
    );
  }
}

const isHearsay = ({ origin, stored }: Merged): boolean =>
  origin.log === null && Boolean(stored && stored.log !== null);

function improves({ origin, sightings, stored }: Merged, issuer: CreditedIssuer): boolean {
  if (!stored || issuer.id !== stored.issuer || (stored.log === null && origin.log !== null)) return true;
  return sightings.some(
    ({ form }) => form > stored.form || (form === Form.precertificate && stored.precert_prefix === null),
  );
}

/** In the order of `COLUMNS`. */
function rowOf(
  { origin, sightings, stored }: Merged,
  id: number,
  issuer: number,
  lapsed: number,
  discoveredAt: number,
): SqlValue[] {
  const [first] = sightings;
  const certificate = sightings.find(({ form }) => form === Form.certificate);
  const precertificate = sightings.find(({ form }) => form === Form.precertificate);
  const best = certificate ?? precertificate ?? first;
  const prefixOf = (sighting: Sighting | undefined): number | null =>
    sighting ? hashPrefix(sha256Binary(sighting.der)) : null;
  const keepsItsPrecertificate =
    stored?.form === Form.precertificate && (stored.log === null) === (origin.log === null);
  const earlier = keepsItsPrecertificate ? undefined : (precertificate ?? (certificate || stored ? undefined : first));
  // biome-ignore format: a line for each line of COLUMNS
  return [
    id, hashPrefix(first.tbsHash), Buffer.from(first.tbsHash, 'latin1'), prefixOf(earlier), prefixOf(certificate), first.keyPrefix, first.serialKey,
    best.form, issuer, first.notBefore, first.notAfter, lapsed, discoveredAt,
    origin.log, origin.log_index, first.loggedAt, origin.source, origin.backfill, first.dnsNames.sort().join('\n'), best.der,
  ];
}

/** The first proven issuer. A precertificate is asked even after that, as its chain may bring the issuer's key. */
async function creditIssuer(transaction: Queries, issuers: IssuerRegistry, issuance: Merged): Promise<CreditedIssuer> {
  const { sightings, stored } = issuance;
  let best = stored && { id: stored.issuer, isProven: await issuers.isProven(transaction, stored.issuer) };
  if (best && isHearsay(issuance)) return best;
  for (const sighting of sightings.toSorted((a, b) => a.form - b.form)) {
    if (best?.isProven && sighting.issuerKeyHash === undefined) continue;
    const credited = issuers.known(sighting) ?? (await issuers.credit(transaction, sighting));
    if (!best?.isProven) best = credited;
  }
  return best as CreditedIssuer;
}
