// All that can be said of a domain's CAA records, in the form of `certwright caa --json`.
import type { Database } from '../db/database.js';
import { coverageOf, describeCoverage } from '../issuances/coverage.js';
import { listIssuers } from '../issuers/issuer-lookup.js';
import { type CaaRecord, caaGrants } from '../pki/caa.js';
import type { CaaSet } from './caa-lookup.js';
import { findCaaMistakes, formatCaaRecord } from './caa-review.js';
import { suggestCaa } from './caa-suggestion.js';

export interface RecordJson extends CaaRecord {
  /** As a line of a zone file. */
  text: string;
}

export interface PolicyJson {
  /** With false, any CA may issue. */
  restricted: boolean;
  allowed: { caa_domain: string; cas: string[]; conditions: string[] }[];
}

export interface SuggestionJson {
  seen: {
    name: string;
    caa_domains: string[];
    certificates: number;
    wildcard_certificates: number;
    refused_certificates: number | null;
  }[];
  records: (RecordJson & { cas: string[]; refused_now: boolean })[];
  dropped: string[];
  truncated: boolean;
  coverage: string;
}

export interface CaaReport {
  domain: string;
  found_at: string | null;
  records: RecordJson[];
  ordinary: PolicyJson;
  wildcard: PolicyJson;
  mistakes: { record: string; problem: string }[];
  /** Null without an index. */
  suggestion: SuggestionJson | null;
}

/** `set` is what `lookUpCaa` found for `domain`. Without an index, CAs go unnamed and nothing is suggested. */
export async function reportCaa(
  database: Database | undefined,
  domain: string,
  set: CaaSet,
  now: number,
): Promise<CaaReport> {
  const { domain: owner = domain, records } = set;
  const issuers = database ? await listIssuers(database) : [];
  const casOf = (caaDomain: string): string[] => [
    ...new Set(issuers.filter(({ caaDomains }) => caaDomains?.includes(caaDomain)).map((ca) => ca.friendlyName)),
  ];
  const policy = (wildcard: boolean): PolicyJson => {
    const grants = caaGrants(records, wildcard);
    return {
      restricted: grants !== undefined,
      allowed: (grants ?? []).map(({ issuer, conditions }) => ({ caa_domain: issuer, cas: casOf(issuer), conditions })),
    };
  };
  return {
    domain,
    found_at: set.domain ?? null,
    records: records.map((record) => recordJson(owner, record)),
    ordinary: policy(false),
    wildcard: policy(true),
    mistakes: findCaaMistakes(records).map(({ record, problem }) => ({
      record: formatCaaRecord(owner, record),
      problem,
    })),
    suggestion: database ? await suggestionJson(database, domain, records, now) : null,
  };
}

function recordJson(owner: string, { flags, tag, value }: CaaRecord): RecordJson {
  return { flags, tag, value, text: formatCaaRecord(owner, { flags, tag, value }) };
}

async function suggestionJson(
  database: Database,
  domain: string,
  current: readonly CaaRecord[],
  now: number,
): Promise<SuggestionJson> {
  const { seen, records, dropped, truncated } = await suggestCaa(database, domain, current, now);
  return {
    seen: seen.map((ca) => ({
      name: ca.name,
      caa_domains: ca.caaDomains,
      certificates: ca.certificates,
      wildcard_certificates: ca.wildcard,
      refused_certificates: ca.refused ?? null,
    })),
    records: records.map((record) => ({
      ...recordJson(domain, record),
      cas: record.cas,
      refused_now: record.refusedNow,
    })),
    dropped,
    truncated,
    coverage: describeCoverage(await coverageOf(database, domain, now), domain),
  };
}
