// Publishes approval records through an account's integrations.
import { CertwrightError, hasCode } from '../../core/errors.js';
import { MINUTE } from '../../core/time.js';
import type { Queries } from '../../db/database.js';
import type { DnsClient } from '../../net/dns-client.js';
import { LONGEST_CACHE_TIME, type ZoneRecord } from '../provider.js';
import type { DnsPublisher } from '../publisher.js';
import { isWildcardAlias } from '../wildcards.js';
import type { Connector } from './connector.js';
import {
  markGone,
  markReady,
  type Publication,
  readySince,
  recordPublication,
  releasePublications,
} from './publications.js';
import { type Integration, listIntegrations, noteSuccess } from './store.js';
import { blame, type HeldZone, ZoneFinder } from './zone-finder.js';

interface Place extends HeldZone {
  name: string;
}

const MAX_ALIASES = 4;
/** An order publishes again at each look at its CA. Only one that drags on has the record written and awaited anew. */
const TRUSTED_FOR = 10 * MINUTE;

const conflict = (message: string): CertwrightError => new CertwrightError('dns_record_conflict', message);

export class ZonePublisher implements DnsPublisher {
  private readonly connector: Connector;
  private readonly finder: ZoneFinder;
  private readonly dns: DnsClient;
  private readonly queries: Queries;

  constructor(connector: Connector, dns: DnsClient) {
    this.connector = connector;
    this.finder = new ZoneFinder(connector);
    this.dns = dns;
    this.queries = connector.context.database.queries;
  }

  async covers(account: number, name: string, signal: AbortSignal): Promise<boolean> {
    const integrations = await listIntegrations(this.queries, account);
    return integrations.length > 0 && (await this.firstHeld(integrations, name, signal)) !== undefined;
  }

  async delegate(
    account: number,
    record: ZoneRecord,
    signal: AbortSignal,
    beside: readonly string[] = [],
  ): Promise<boolean> {
    const held = await this.finder.find(await listIntegrations(this.queries, account), record.name, signal);
    if (!held) return false;
    const { integration, zone } = held;
    const { connector } = this;
    const welcome = [record.value, ...beside];
    return this.attempt(integration, signal, async () => {
      const written = await connector.withZone(integration, zone, signal, (locked) =>
        connector.withClient(integration, locked, async (client) => {
          const present = await client.list?.(zone, record.name);
          if (!present || present.some(({ type, value }) => type !== record.type || !welcome.includes(value))) return;
          try {
            return { receipt: await client.publish(zone, record) };
          } catch (error) {
            if (!hasCode(error, 'dns_access_denied', 'dns_record_conflict')) throw error;
            return undefined;
          }
        }),
      );
      if (written) await this.waitUntilLive(held, record, written.receipt, signal);
      return written !== undefined;
    });
  }

  async publish(account: number, name: string, value: string, holder: string, signal: AbortSignal): Promise<void> {
    const { connector, queries } = this;
    const { clock } = connector.context;
    const began = clock();
    const place = await this.placeFor(await listIntegrations(queries, account), name, signal);
    const publication = { ...place, value, holder };
    let readyAt = await readySince(queries, publication, began);
    if (readyAt === undefined || readyAt + TRUSTED_FOR <= began) {
      await this.attempt(place.integration, signal, () => this.write(publication, signal));
    }
    const { cacheTime = LONGEST_CACHE_TIME } = await connector.provider(place.integration.provider);
    readyAt ??= await markReady(queries, publication, { began, now: clock(), cacheTime });
    if (readyAt > clock()) await connector.sleep(readyAt - clock(), signal);
  }

  async release(transaction: Queries, holder: string): Promise<void> {
    await releasePublications(transaction, { holder }, this.connector.context.clock());
  }

  private async write(publication: Publication, signal: AbortSignal): Promise<void> {
    const { connector } = this;
    const { database, clock } = connector.context;
    const { integration, zone, name, value } = publication;
    const record: ZoneRecord = { name, type: 'TXT', value };
    const receipt = await connector.withZone(integration, zone, signal, async (locked) => {
      const { id, isNew } = await recordPublication(database, publication, clock());
      try {
        return await connector.withClient(integration, locked, (client) => client.publish(zone, record));
      } catch (error) {
        // After any other failure, the write may yet have happened.
        if (isNew && hasCode(error, 'dns_access_denied', 'dns_record_conflict')) {
          await markGone(database, integration, id, clock());
        }
        throw error;
      }
    });
    await this.waitUntilLive(publication, record, receipt, signal);
  }

  /** Where a CA's lookup of `asked` ends. An alias into a zone of its own keeps credentials away from the main one. */
  private async placeFor(integrations: Integration[], asked: string, signal: AbortSignal): Promise<Place> {
    let place = await this.firstHeld(integrations, asked, signal);
    if (!place) throw new CertwrightError('not_found', `no DNS integration of this account holds the zone of ${asked}`);
    for (let aliases = 0; aliases <= MAX_ALIASES; aliases++) {
      const { integration, zone, name }: Place = place;
      const present: ZoneRecord[] | undefined = await this.attempt(integration, signal, () =>
        this.connector.withClient(integration, signal, async (client) => client.list?.(zone, name)),
      );
      const cut = name === zone.name ? undefined : present?.find(({ type }) => type === 'NS');
      if (cut) throw conflict(`${name} has an NS record for ${cut.value}, which would hide a TXT record; remove it`);
      const alias = present ? present.find(({ type }) => type === 'CNAME')?.value : await this.aliasOf(name, signal);
      if (alias === undefined) return place;
      if (!present && (await isWildcardAlias(this.dns, name, alias, signal))) return place;
      const next: Place | undefined = await this.firstHeld(integrations, alias, signal);
      // A resolver may remember an alias that is gone.
      if (!next && !present) return place;
      if (!next) throw conflict(`${name} is an alias (CNAME) of ${alias}, whose zone no DNS integration holds`);
      place = next;
    }
    throw conflict(`the aliases (CNAME) at ${asked} form a loop or are more than ${MAX_ALIASES}`);
  }

  /** The name itself, or the first of its aliases that is in an integration's zone. */
  private async firstHeld(integrations: Integration[], asked: string, signal: AbortSignal): Promise<Place | undefined> {
    let name: string | undefined = asked;
    for (let aliases = 0; name !== undefined && aliases <= MAX_ALIASES; aliases++) {
      const held = await this.finder.find(integrations, name, signal);
      if (held) return { ...held, name };
      name = await this.aliasOf(name, signal);
    }
    return undefined;
  }

  /** A name that cannot be looked up counts as no alias: the approval's own check reports such a failure. */
  private async aliasOf(name: string, signal: AbortSignal): Promise<string | undefined> {
    const [record] = await this.dns.query(name, 'CNAME', signal).catch(() => []);
    signal.throwIfAborted();
    const target = record?.type === 'CNAME' ? record.data.toLowerCase() : '';
    return /^[\w-]+(\.[\w-]+)+$/.test(target) ? target : undefined;
  }

  /** The zone is not locked meanwhile, so the waits of many names overlap. */
  private async waitUntilLive(
    { integration, zone }: HeldZone,
    record: ZoneRecord,
    receipt: string | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    await this.connector.withClient(integration, signal, (client) => client.waitUntilLive(zone, record, receipt));
    await noteSuccess(this.queries, integration.id, this.connector.context.clock());
  }

  private async attempt<T>(integration: Integration, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      signal.throwIfAborted();
      throw await blame(this.connector, integration, error);
    }
  }
}
