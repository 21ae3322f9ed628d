// What a DNS provider's file supplies, and what it is given. Every name is in lower-case ASCII, with no final dot.
import { type Clock, SECOND } from '../core/time.js';
import type { HttpClient } from '../net/http-client.js';

export interface Zone {
  name: string;
  /** Whatever the provider's API calls it. */
  id: string;
}

export const RECORD_TYPES = ['TXT', 'NS', 'CNAME'] as const;

/** One value of a record set. The provider chooses the TTL: the shortest that it allows, or the set's own. */
export interface ZoneRecord {
  name: string;
  type: (typeof RECORD_TYPES)[number];
  /** Text without quotes, or a name. */
  value: string;
}

export interface ProviderField {
  /** In snake case. The command's flag is the same with hyphens. */
  name: string;
  description: string;
  /** Never shown again, and blanked out of error messages. */
  secret?: boolean;
  optional?: boolean;
  /** Gives the form to store, or throws an `Error` that begins with "must" and does not repeat the text. */
  parse?(text: string): string;
}

/** By field name. Each required field is there. */
export type FieldValues = Readonly<Record<string, string | undefined>>;

/** Serves one operation for one account. */
export interface ProviderContext {
  /** Guarded. Pass `trusted` only with an address that is built in or that the operator has set. */
  http: HttpClient;
  clock: Clock;
  signal: AbortSignal;
  /** Rejects once `signal` aborts. Tests step the clock with it, so wait in no other way. */
  sleep(duration: number): Promise<void>;
  /** 24 random hexadecimal digits that the server gave the account for good, such as for an AWS external id. */
  accountTag: string;
}

/**
 * Failures are `CertwrightError`s: `dns_access_denied` names the credential or permission at fault,
 * `dns_record_conflict` the record that is in the way, and `dns_provider_failed` or a network code covers the rest.
 * Each method pages, waits out throttling for a while, and is safe to repeat. The caller serialises writes to a zone.
 */
export interface ProviderClient {
  /** Tests all that can be tested without changing a record. Resolves to the public zones in reach, up to 100. */
  checkAccess(): Promise<string[]>;
  /** The most specific public zone that is `name` or lies above it. */
  findZone(name: string): Promise<Zone | undefined>;
  /** The TXT, NS and CNAME records at exactly this name. A provider without it is given only TXT records. */
  list?(zone: Zone, name: string): Promise<ZoneRecord[]>;
  /** Adds one value and keeps the others. It may be there already. Resolves to what `waitUntilLive` needs, if anything. */
  publish(zone: Zone, record: ZoneRecord): Promise<string | undefined>;
  /** Resolves when all of the zone's servers answer with the record, or should by now. Gives up within ten minutes. */
  waitUntilLive(zone: Zone, record: ZoneRecord, receipt: string | undefined): Promise<void>;
  /** Removes one value and keeps the others. It may be gone already. */
  remove(zone: Zone, record: ZoneRecord): Promise<void>;
}

export interface OAuthApplication {
  clientId: string;
  clientSecret: string;
}

/** The authorization-code flow of RFC 6749. Its access token, kept fresh, reaches `connect` as the field `token`. */
export interface ProviderOAuth extends OAuthApplication {
  authorizeUrl: string;
  tokenUrl: string;
  scope?: string;
  /** The token request must repeat `state`. */
  repeatsState?: boolean;
}

/** No provider gives a new TXT set a TTL of over a minute, and a resolver may round that up. */
export const LONGEST_CACHE_TIME = 61 * SECOND;

/** Made once in a process, by a function of the operator's settings. It may keep short-lived tokens, by `accountTag`. */
export interface DnsProvider {
  /** As in `certwright dns add NAME`. */
  name: string;
  title: string;
  fields: readonly ProviderField[];
  /** What the operator must do first, if the provider cannot be used at all until then. */
  unavailable?: string;
  /** Only the operator can add, see the fields of, or remove such an integration. */
  operatorOnly?: boolean;
  /** How long a resolver may remember a TXT set of ours, if that is less than `LONGEST_CACHE_TIME`. */
  cacheTime?: number;
  /** Present if the operator has registered an application. */
  oauth?: ProviderOAuth;
  /** What the user grants access to before adding an integration, such as `external_id`. It is made if need be. */
  identity?(context: ProviderContext): Promise<Record<string, string>>;
  /** Does no I/O. Throws `bad_parameter` or `missing_parameter`, with `field`, if the values do not go together. */
  connect(values: FieldValues, context: ProviderContext): ProviderClient;
}

/** The names that a zone holding `name` could have, most specific first. A top-level domain is not among them. */
export function zoneCandidates(name: string): string[] {
  const labels = name.split('.');
  return labels.slice(0, -1).map((_, at) => labels.slice(at).join('.'));
}

export const isInZone = (name: string, zone: string): boolean => name === zone || name.endsWith(`.${zone}`);
