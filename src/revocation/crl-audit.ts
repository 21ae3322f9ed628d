// Finds all that is wrong with a CA's CRL, or with its set of shards.
import { quote } from '../core/text.js';
import type { Clock } from '../core/time.js';
import { plural } from '../core/units.js';
import type { Certificate } from '../pki/certificate.js';
import { type Crl, type CrlFault, crlFault } from '../pki/crl/crl.js';
import { type CrlSource, readCrl } from '../pki/crl/reader.js';
import { faultsAt } from '../pki/crl/rules.js';
import { EntryCollector, type SortedEntries } from '../pki/crl/sorted-entries.js';
import { placementFaults, wrongShard } from './crl-coverage.js';
import { faultOf } from './crl-download.js';

const AT_ONCE = 4;

export interface AuditInput {
  /** What to call it. */
  label: string;
  /** Where it is published, if that is known. */
  url: string | undefined;
  open(): Promise<CrlSource>;
}

export interface Audited extends Omit<AuditInput, 'open'> {
  /** Undefined if it could not be read. */
  crl: Crl | undefined;
  faults: CrlFault[];
}

type Read = Audited & { entries?: SortedEntries };

/** Several inputs are taken for the shards of one set. The results are in their order. */
export async function auditCrls(inputs: readonly AuditInput[], issuer: Certificate, clock: Clock): Promise<Audited[]> {
  const results: Read[] = [];
  const queue = inputs.entries();
  const work = async (): Promise<void> => {
    for (const [i, input] of queue) results[i] = await readOne(input, issuer, clock);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));

  const urls = new Set(inputs.map(({ url }) => url));
  for (const { url, crl, faults } of results) {
    if (!crl) continue;
    const scopeUrls = crl.scope.urls;
    const sibling = url === undefined || scopeUrls?.includes(url) ? undefined : scopeUrls?.find((u) => urls.has(u));
    const role = results.length > 1 ? 'shard' : 'own';
    if (sibling) faults.push(wrongShard(sibling));
    else if (url !== undefined || !scopeUrls) faults.push(...placementFaults({ url: url ?? '', role, scopeUrls }, []));
  }
  findSharedSerials(withoutDuplicates(results));
  return results.map(({ entries: _, ...audited }) => audited);
}

async function readOne({ label, url, open }: AuditInput, issuer: Certificate, clock: Clock): Promise<Read> {
  const collector = new EntryCollector();
  try {
    const crl = await readCrl(await open(), issuer, { onEntry: collector.add });
    const entries = collector.sorted();
    // In the Web PKI a root issues only to CAs.
    const issued = { isCa: issuer.subject.equals(issuer.issuer) };
    return { label, url, crl, entries, faults: [...faultsAt(crl, clock(), issued), ...entries.faults] };
  } catch (error) {
    return { label, url, crl: undefined, faults: [faultOf(error)] };
  }
}

/** The first shard of each scope. A later one is at fault, unless the scope shows it to be a mirror. */
function withoutDuplicates(results: readonly Read[]): Read[] {
  const firsts = new Map<string, Read>();
  for (const result of results) {
    const { url, crl, faults } = result;
    if (!crl?.scope.urls || faults.some(({ code }) => code === 'wrong_shard' || code === 'wrong_issuer')) continue;
    const scope = JSON.stringify([crl.scope.only, crl.scope.urls.toSorted()]);
    const first = firsts.get(scope);
    if (!first) firsts.set(scope, result);
    else if (url === undefined || url === first.url || !crl.scope.urls.includes(url)) {
      faults.push(crlFault('duplicate_shard', `it has the same scope as ${quote(first.label)}`));
    }
  }
  return [...firsts.values()];
}

function findSharedSerials(shards: readonly Read[]): void {
  if (shards.length < 2) return;
  // One Map holds at most 2^24 entries, so the serials are spread over many by their last byte.
  const owners = Array.from({ length: 256 }, () => new Map<string, Read>());
  for (const shard of shards) {
    const entries = shard.entries as SortedEntries;
    let count = 0;
    let example = '';
    for (let index = 0; index < entries.length; index++) {
      const serial = entries.serialHex(index);
      const seen = owners[Number.parseInt(serial.slice(-2), 16) || 0] as Map<string, Read>;
      const owner = seen.get(serial);
      if (!owner) seen.set(serial, shard);
      else if (count++ === 0) example = `${serial} is in ${quote(owner.label)}`;
    }
    if (count === 0) continue;
    const message = `${plural(count, 'of its serial numbers is', 'of its serial numbers are')} also in another shard: ${example}`;
    shard.faults.push(crlFault('serial_in_two_shards', message));
  }
}
