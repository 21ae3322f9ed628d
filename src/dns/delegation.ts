// Where a CA's question about a name would end up, and whether that is with us and for which account.
import { CertwrightError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Database } from '../db/database.js';
import { isWithin } from '../pki/domain.js';
import { recordDelegation } from './challenges.js';
import { CHALLENGE_LABEL, isLabel } from './labels.js';
import type { Reading, ZoneReader } from './zone-reader.js';

export type Route = {
  /** Where the TXT record must be: the challenge's name, or the end of its aliases. */
  name: string;
} & (
  | { kind: 'ours' }
  /** To our server, but not for this account or not in a way that works. Its NS record could join any `sharers`. */
  | { kind: 'astray'; problem: string; sharers?: string[] }
  /** To the zone itself or to somebody else's servers, where only an integration can write. */
  | { kind: 'outside'; reading: Reading }
);

export interface Tracer {
  database: Database;
  reader: ZoneReader;
  /** The approval domain, if there is one. */
  domain: string | undefined;
}

const MAX_ALIASES = 8;

export const canBeDelegated = (name: string): boolean =>
  name.split('.').lastIndexOf(CHALLENGE_LABEL) === 0 && name.includes('.');

/** A name in a zone may hold any bytes, which neither a database nor our replies could carry. */
const isHostName = (name: string): boolean => /^[\w-]+(\.[\w-]+)*$/.test(name);

/**
 * Also tells our server what each parent zone now says. Throws `dns_failed` if that cannot be known.
 * A name whose alias `givesWay` counts as one with no records.
 */
export async function trace(
  tracer: Tracer,
  { challenge, label, signal }: { challenge: string; label: string; signal: AbortSignal },
  givesWay: (name: string, target: string) => Promise<boolean>,
): Promise<Route> {
  const { database, reader, domain } = tracer;
  const isOurs = (name: string): boolean => domain !== undefined && isWithin(name, domain);
  const host = `${label}.${domain}`;
  if (isOurs(challenge)) {
    throw new CertwrightError('dns_failed', `names in ${domain} cannot be approved, since it is the approval domain`);
  }
  for (let name = challenge, aliases = 0; aliases <= MAX_ALIASES; aliases++) {
    const reading = await reader.read(name, signal);
    const { type, values, dispute, blind } = reading;
    if (dispute) {
      throw new CertwrightError('dns_failed', `the name servers do not agree on ${name} yet: ${dispute}`);
    }
    const isDelegated = type === 'NS' && values.some(isOurs);
    if (!blind) await recordDelegation(database, name, isDelegated ? values.filter(isHostName) : []);
    if (isDelegated) {
      const problem = whyAstray(name, values, host, domain as string);
      if (!problem) return { kind: 'ours', name };
      const isShareable = values.every((target) => isAccountHost(target, domain as string));
      return { kind: 'astray', name, problem, sharers: isShareable ? values : undefined };
    }
    const [target] = values;
    if (type !== 'CNAME' || target === undefined) return { kind: 'outside', name, reading };
    if (!isOurs(target) && (await givesWay(name, target))) {
      return { kind: 'outside', name, reading: { ...reading, type: 'TXT', values: [] } };
    }
    if (!isHostName(target)) {
      throw new CertwrightError('dns_failed', `${name} is an alias of ${quote(target)}, which is not a host name`);
    }
    if (isOurs(target)) {
      if (isWithin(target, host)) return { kind: 'ours', name: target };
      return { kind: 'astray', name, problem: `${name} is an alias of ${target}, which is not this account's` };
    }
    name = target;
  }
  throw new CertwrightError('dns_failed', `the aliases of ${challenge} form a loop or are more than ${MAX_ALIASES}`);
}

function isAccountHost(target: string, domain: string): boolean {
  const [label = ''] = target.split('.');
  return isLabel(label) && target === `${label}.${domain}`;
}

/** Several accounts may share a name, each by an NS record of its own. Any other server would give a wrong answer. */
function whyAstray(name: string, targets: string[], host: string, domain: string): string | undefined {
  if (!targets.includes(host)) return `${name} is delegated to ${targets.join(', ')}, which is not this account's`;
  const foreign = targets.filter((target) => !isAccountHost(target, domain));
  if (foreign.length > 0)
    return `${name} is also delegated to ${foreign.join(', ')}, which would not know the challenge`;
  return canBeDelegated(name)
    ? undefined
    : `${name} is delegated, but only a name that begins with ${CHALLENGE_LABEL} can be`;
}
