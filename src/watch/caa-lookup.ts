import { CertwrightError, messageOf } from '../core/errors.js';
import type { DnsClient } from '../net/dns-client.js';
import type { CaaRecord } from '../pki/caa.js';
import { normalizeDomain, parentDomain } from '../pki/domain.js';

export interface CaaSet {
  /** Where the records were found: the name or one of its parents. Undefined if there are none. */
  domain: string | undefined;
  records: CaaRecord[];
}

/**
 * Finds the records that govern a name or a wildcard (RFC 8659 section 3): the first set on the way up to the
 * top-level domain. The climb is from the name itself, never from an alias's target. A failure on the way is
 * `dns_failed`, since the set that could not be read would have decided.
 */
export async function lookUpCaa(dns: DnsClient, name: string, signal?: AbortSignal): Promise<CaaSet> {
  for (let domain: string | undefined = startOf(name); domain !== undefined; domain = parentDomain(domain)) {
    const records = (await dns.query(domain, 'CAA', signal)).flatMap((record) =>
      record.type === 'CAA' ? { flags: record.data.flags ?? 0, tag: record.data.tag, value: record.data.value } : [],
    );
    // Servers shuffle a set, and what is said of it should not change with that.
    if (records.length > 0) return { domain, records: records.sort(byContent) };
  }
  return { domain: undefined, records: [] };
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
const byContent = (a: CaaRecord, b: CaaRecord): number =>
  compare(a.tag, b.tag) || compare(a.value, b.value) || a.flags - b.flags;

function startOf(name: string): string {
  try {
    return normalizeDomain(name).replace(/^\*\./, '');
  } catch (cause) {
    throw new CertwrightError('dns_failed', `cannot look up CAA records: ${messageOf(cause)}`, { cause });
  }
}
