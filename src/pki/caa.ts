// Certification Authority Authorization (RFC 8659), with the parameters of RFC 8657.
import { quote } from '../core/text.js';

export interface CaaRecord {
  flags: number;
  tag: string;
  value: string;
}

/** The value of an `issue` or `issuewild` record. */
export interface CaaValue {
  /** In lower case. Undefined if the value names no CA, as `;` does. */
  issuer: string | undefined;
  /** As written, and in their order. */
  parameters: { tag: string; value: string }[];
}

export interface CaaQuestion {
  wildcard: boolean;
  /** The issuer domains that the CA answers to. */
  caaDomains: readonly string[];
}

export interface CaaDecision {
  /** `conditional` is allowed subject to something that a certificate does not show, such as the account. */
  outcome: 'unrestricted' | 'allowed' | 'conditional' | 'forbidden';
  /** The issuer domains that may issue, sorted. Empty when any CA may, and when none may. */
  allowed: string[];
  /** A clause in plain words. */
  reason: string;
}

/** What one record lets one CA do. */
export interface CaaGrant {
  issuer: string;
  /** Phrases that follow "only", all of which must hold. */
  conditions: string[];
}

/** Those of RFC 8659, RFC 9495 (S/MIME), the Baseline Requirements and the rules for mark certificates. */
export const CAA_TAGS: readonly string[] = [
  'issue',
  'issuewild',
  'iodef',
  'issuemail',
  'issuevmc',
  'contactemail',
  'contactphone',
];

const CRITICAL = 128;
const ISSUERS_NAMED = 6;

export const tagOf = (record: CaaRecord): string => record.tag.toLowerCase();
export const isCritical = ({ flags }: CaaRecord): boolean => (flags & CRITICAL) !== 0;
export const blocksEveryCa = (record: CaaRecord): boolean => isCritical(record) && !CAA_TAGS.includes(tagOf(record));

const isLabel = (text: string): boolean => /^[a-zA-Z\d-]+$/.test(text) && !/^-|-$/.test(text);

/** The grammar's white space is the space and the tab alone. A pattern would take quadratic time on a run of them. */
function trimBlanks(text: string): string {
  const isBlank = (at: number): boolean => text[at] === ' ' || text[at] === '\t';
  let [start, end] = [0, text.length];
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}

/** Reads a value by the grammar of RFC 8659 section 4.2. Undefined if it is malformed, when it authorizes nobody. */
export function parseCaaValue(text: string): CaaValue | undefined {
  const [issuer = '', ...parts] = text.split(';').map(trimBlanks);
  if (issuer !== '' && !issuer.split('.').every(isLabel)) return undefined;
  const parameters: CaaValue['parameters'] = [];
  // A semicolon may end the issuer, but not a parameter.
  for (const part of parts.length === 1 && parts[0] === '' ? [] : parts) {
    const equals = part.indexOf('=');
    const [tag, value] = [trimBlanks(part.slice(0, equals)), trimBlanks(part.slice(equals + 1))];
    if (equals < 0 || !isLabel(tag) || !/^[!-~]*$/.test(value)) return undefined;
    parameters.push({ tag, value });
  }
  return { issuer: issuer.toLowerCase() || undefined, parameters };
}

/** Why no request can meet these parameters (RFC 8657 sections 3 and 4), if none can. */
export function whyUnsatisfiable({ parameters }: CaaValue): string | undefined {
  const valuesOf = (name: string): string[] =>
    parameters.filter(({ tag }) => tag.toLowerCase() === name).map(({ value }) => value);
  const accounts = valuesOf('accounturi');
  if (accounts.length > 1) return 'it has more than one accounturi';
  if (accounts.some((uri) => !/^[a-z][a-z\d+.-]*:/i.test(uri))) return 'its accounturi is not a URI';
  if (valuesOf('validationmethods').includes('')) return 'its validationmethods lists no method';
  return undefined;
}

function conditionsOf({ parameters }: CaaValue): string[] {
  return parameters.flatMap(({ tag, value }) => {
    const name = tag.toLowerCase();
    if (name === 'accounturi') return `for the account ${value}`;
    if (name === 'validationmethods') return `after validation by ${value.split(',').join(' or ')}`;
    // This one widens what the CA may do. The meaning of any other is the CA's to define.
    return name === 'cansignhttpexchanges' ? [] : `as the CA understands ${tag}=${value}`;
  });
}

/** The records that decide: for a wildcard, `issuewild` displaces `issue` (section 4.3). */
function governing(records: readonly CaaRecord[], wildcard: boolean): CaaRecord[] {
  const wild = wildcard ? records.filter((record) => tagOf(record) === 'issuewild') : [];
  return wild.length > 0 ? wild : records.filter((record) => tagOf(record) === 'issue');
}

/** Everything that the records grant, or undefined if they do not restrict issuance. */
export function caaGrants(records: readonly CaaRecord[], wildcard: boolean): CaaGrant[] | undefined {
  if (records.some(blocksEveryCa)) return [];
  const deciding = governing(records, wildcard);
  if (deciding.length === 0) return undefined;
  return deciding.flatMap((record) => {
    const value = parseCaaValue(record.value);
    return value?.issuer && !whyUnsatisfiable(value) ? { issuer: value.issuer, conditions: conditionsOf(value) } : [];
  });
}

/** Decides whether a CA may issue under the relevant record set, which is the one that `lookUpCaa` finds. */
export function evaluateCaa(records: readonly CaaRecord[], { wildcard, caaDomains }: CaaQuestion): CaaDecision {
  const grants = caaGrants(records, wildcard);
  if (!grants) {
    const reason = records.length > 0 ? 'the CAA records do not restrict issuance' : 'there are no CAA records';
    return { outcome: 'unrestricted', allowed: [], reason };
  }
  const allowed = [...new Set(grants.map(({ issuer }) => issuer))].sort();
  const allow = `the CAA records${wildcard ? ' for wildcards' : ''} allow`;
  const own = new Set(caaDomains.map((domain) => domain.toLowerCase().replace(/\.$/, '')));
  const matching = grants.filter(({ issuer }) => own.has(issuer));
  const best = matching.find(({ conditions }) => conditions.length === 0) ?? matching[0];
  if (best?.conditions.length === 0) return { outcome: 'allowed', allowed, reason: `${allow} ${best.issuer}` };
  if (best) {
    const terms = listOf([...new Set(matching.map(({ conditions }) => conditions.join(' and ')))], 'or');
    return { outcome: 'conditional', allowed, reason: `${allow} ${best.issuer}, but only ${terms}` };
  }
  const blocker = records.find(blocksEveryCa);
  const reason = blocker
    ? `a CAA record with the unknown critical tag ${quote(blocker.tag)} stops every CA`
    : `${allow} ${allowed.length > 0 ? `only ${listOf(allowed, 'and')}` : 'no CA'}`;
  return { outcome: 'forbidden', allowed, reason };
}

function listOf(items: readonly string[], conjunction: string): string {
  const more = items.length - ISSUERS_NAMED;
  const shown = more > 1 ? [...items.slice(0, ISSUERS_NAMED), `${more} more`] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} ${conjunction} ${shown.at(-1)}` : (shown[0] ?? '');
}
