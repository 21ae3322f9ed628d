// The CAA records that a verdict rests on. They are kept with it, so that judging it again later does not go by
// records which were published for other certificates.
import { CertwrightError } from '../core/errors.js';
import { childOf } from '../core/tasks.js';
import { SECOND } from '../core/time.js';
import type { DnsClient } from '../net/dns-client.js';
import type { CaaRecord } from '../pki/caa.js';
import { type CaaSet, lookUpCaa } from './caa-lookup.js';

const DEADLINE = 15 * SECOND;
const MAX_STORED = 64 * 1024;

/** The lookups of one batch, under one deadline. Each is made once, even if it fails and the batch is judged again. */
export class CaaLookups {
  private readonly results = new Map<string, Promise<CaaSet>>();
  private readonly dns: DnsClient;
  private readonly stop: AbortController;
  private readonly timer: NodeJS.Timeout;

  constructor(dns: DnsClient, signal: AbortSignal) {
    this.dns = dns;
    this.stop = childOf(signal);
    this.timer = setTimeout(
      () => this.stop.abort(new CertwrightError('dns_failed', 'the resolver is too slow')),
      DEADLINE,
    );
  }

  get(name: string): Promise<CaaSet> {
    const result = this.results.get(name) ?? lookUpCaa(this.dns, name, this.stop.signal);
    this.results.set(name, result);
    return result;
  }

  end(): void {
    clearTimeout(this.timer);
    this.stop.abort();
  }
}

interface Stored {
  /** For each name, the domain at which its records were found, or nothing. */
  names: [name: string, domain: string][];
  records: [domain: string, records: CaaRecord[]][];
}

/** What has been read for one issuance. */
export class CaaReadings {
  private readonly sets: Map<string, CaaSet>;
  private readonly lookups: CaaLookups;

  constructor(stored: string | null, lookups: CaaLookups) {
    const { names, records }: Stored = stored ? JSON.parse(stored) : { names: [], records: [] };
    const byDomain = new Map(records);
    this.sets = new Map(
      names.map(([name, domain]) => [name, { domain: domain || undefined, records: byDomain.get(domain) ?? [] }]),
    );
    this.lookups = lookups;
  }

  async get(name: string): Promise<CaaSet> {
    const set = this.sets.get(name) ?? (await this.lookups.get(name));
    this.sets.set(name, set);
    return set;
  }

  /** Null if there is nothing, or absurdly much. */
  get stored(): string | null {
    const sets = [...this.sets];
    const stored: Stored = {
      names: sets.map(([name, { domain = '' }]) => [name, domain]),
      records: [...new Map(sets.map(([, { domain = '', records }]) => [domain, records]))],
    };
    const json = JSON.stringify(stored);
    return sets.length > 0 && json.length <= MAX_STORED ? json : null;
  }
}
