// Decides whether an account should expect an issuance.
import { hasCode } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Issuer } from '../issuers/issuer.js';
import { evaluateCaa } from '../pki/caa.js';
import { isWithin } from '../pki/domain.js';
import { folded, isKeyHash } from './ca-spelling.js';
import type { CaaSet } from './caa-lookup.js';
import { REASONS, type Reason, VERDICTS, type Verdict } from './reasons.js';
import type { Watch } from './watch.js';
import type { Match } from './watch-list.js';

export interface Finding extends Match {
  verdict: Verdict;
  reason: Reason;
  explanation: string;
  /** Whether something was missing that may yet turn up. */
  isProvisional: boolean;
}

export interface Evidence {
  issuer: Issuer;
  /** Whether the issuer's key made the signature. */
  isSigned: boolean;
  /** Whether CCADB is loaded, so that an issuer's absence from it means something. */
  knowsAllCas: boolean;
  declared: 'tbs' | 'pubkey' | undefined;
  lookUpCaa(name: string): Promise<CaaSet>;
}

type Ruling = [reason: Reason, explanation: string, isProvisional?: boolean];

/** A declaration settles the verdict, whatever else is known. */
export const DECLARED: Record<'tbs' | 'pubkey', Ruling> = {
  tbs: ['tbs_declared', 'This certificate was declared as yours.'],
  pubkey: ['key_declared', 'Its key was declared as yours.'],
};

const CAA_CAVEAT = 'CAA was read when the certificate was discovered, and may have changed since it was issued.';

/** One finding for each name and the watch that governs it, the worst first. `matches` are those of one account. */
export async function judge(matches: readonly Match[], evidence: Evidence): Promise<Finding[]> {
  const findings = await Promise.all(
    governing(matches).map(async (match): Promise<Finding> => {
      const [reason, explanation, isProvisional = false] = await rule(match, listingWatch(match, matches), evidence);
      return { ...match, verdict: REASONS[reason], reason, explanation, isProvisional };
    }),
  );
  const rank = ({ verdict, isProvisional }: Finding): number => 2 * VERDICTS.indexOf(verdict) - Number(isProvisional);
  return findings.sort((a, b) => rank(a) - rank(b));
}

const specificity = ({ domain, includeSubdomains }: Watch): number =>
  2 * domain.split('.').length - Number(includeSubdomains);

/** The watch whose list of CAs applies: its own, or else the nearest one around it. Adding a watch thus loosens nothing. */
function listingWatch({ watch }: Match, matches: readonly Match[]): Watch | undefined {
  if (watch.allowedCas) return watch;
  const around = matches
    .map((match) => match.watch)
    .filter((other) => other.allowedCas && other.includeSubdomains && isWithin(watch.domain, other.domain));
  return around.sort((a, b) => specificity(b) - specificity(a))[0];
}

/** The most specific watch governs a name. A wildcard can also be valid for names that have watches of their own. */
export function governing(matches: readonly Match[]): Match[] {
  const best = new Map<string, Match>();
  for (const match of matches) {
    const { name, watch } = match;
    const key = plainPart(name).length >= watch.domain.length ? name : `${name} ${watch.domain}`;
    const rival = best.get(key);
    if (!rival || specificity(watch) > specificity(rival.watch)) best.set(key, match);
  }
  return [...best.values()];
}

/** The labels to the right of any that is a wildcard, redacted, or otherwise not fit for the DNS. */
function plainPart(name: string): string {
  const labels = name.split('.');
  const plain = labels.slice(labels.findLastIndex((label) => !/^[a-z0-9_-]{1,63}$/.test(label)) + 1);
  while (plain.join('.').length > 253) plain.splice(0, Math.max(1, plain.length - 127));
  return plain.join('.');
}

async function rule({ name, watch }: Match, listing: Watch | undefined, evidence: Evidence): Promise<Ruling> {
  const { declared, isSigned, issuer } = evidence;
  if (declared) return DECLARED[declared];
  if (!isSigned) {
    return issuer.publicKey
      ? ['issuer_unproven', 'Its signature is not by the CA that it names, so who issued it is unknown.']
      : ['issuer_unproven', 'No known CA key made its signature, so who issued it is unknown.', true];
  }
  return listing?.allowedCas
    ? ruleByList(listing.allowedCas, listing.domain, evidence)
    : ruleByCaa(name, watch, evidence);
}

function ruleByList(allowed: readonly string[], domain: string, evidence: Evidence): Ruling {
  const { issuer } = evidence;
  // The name of an issuer that CCADB lacks is whatever it calls itself, so only its key can match.
  const known = issuer.operator ? [issuer.friendlyName, ...(issuer.caaDomains ?? [])] : (issuer.caaDomains ?? []);
  const identities = new Set([issuer.keyHash?.toString('hex') ?? '', ...known].map(folded));
  if (allowed.some((ca) => identities.has(folded(ca))))
    return ['ca_listed', `${issuer.friendlyName} is allowed for ${domain}.`];
  const mayBeListed = allowed.some((ca) =>
    issuer.operator ? !issuer.caaDomains && /^[\w-]+(\.[\w-]+)+$/.test(ca) : !isKeyHash(ca),
  );
  const doubt = mayBeListed ? unidentified(evidence) : undefined;
  const list =
    allowed.length > 0
      ? `the CAs allowed for ${domain} are ${allowed.map(quote).join(', ')}`
      : `no CA is allowed for ${domain}`;
  return doubt ?? ['ca_not_listed', `It was issued by ${describe(issuer)}, and ${list}.`];
}

async function ruleByCaa(name: string, watch: Watch, evidence: Evidence): Promise<Ruling> {
  const plain = plainPart(name);
  // A CA reads the records of a wildcard's base. For any other odd name, the watched domain's are the nearest thing.
  const subject =
    plain.includes('.') && (plain.length >= watch.domain.length || name === `*.${plain}`) ? plain : watch.domain;
  let set: CaaSet;
  try {
    set = await evidence.lookUpCaa(subject);
  } catch (error) {
    if (!hasCode(error, 'dns_failed')) throw error;
    return ['lookup_failed', `The CAA records could not be read: ${error.message}. The lookup will be retried.`, true];
  }
  const { issuer } = evidence;
  const { outcome, allowed, reason } = evaluateCaa(set.records, {
    wildcard: name.startsWith('*.'),
    caaDomains: issuer.caaDomains ?? [],
  });
  if (outcome === 'unrestricted') {
    return [
      'no_policy',
      `No CAA record limits who may issue for ${subject}, and the watch lists no CAs, so nothing says whether ${issuer.friendlyName} was expected.`,
    ];
  }
  if (outcome === 'allowed') return ['caa_allows', `The CAA records of ${set.domain} allow ${issuer.friendlyName}.`];
  if (outcome === 'conditional') {
    return [
      'caa_allows',
      `The CAA records of ${set.domain} allow ${issuer.friendlyName}, on conditions that a certificate does not show.`,
    ];
  }
  const doubt = allowed.length > 0 && !issuer.caaDomains ? unidentified(evidence) : undefined;
  const rule = allowed.length > 0 ? `allow only ${allowed.join(', ')}` : `allow no CA (${reason})`;
  return (
    doubt ?? [
      'caa_forbids',
      `It was issued by ${describe(issuer)}, and the CAA records of ${set.domain} ${rule}. ${CAA_CAVEAT}`,
    ]
  );
}

/** Why it cannot be told whether a policy means this issuer. One that a loaded CCADB lacks is none of the public CAs. */
function unidentified({ issuer, knowsAllCas }: Evidence): Ruling | undefined {
  if (issuer.operator)
    return ['ca_unidentified', `The CAA domains of ${issuer.friendlyName} are not known; allow it by name.`, true];
  return knowsAllCas
    ? undefined
    : ['ca_unidentified', 'CCADB is not wholly loaded, so it is not known which CA holds the issuing key.', true];
}

const describe = ({ operator, friendlyName }: Issuer): string =>
  operator ? friendlyName : 'a CA that is not in CCADB';
