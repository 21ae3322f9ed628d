// CAA records as a person needs to see them: written out, and checked for mistakes.
import { didYouMean } from '../core/suggest.js';
import {
  blocksEveryCa,
  CAA_TAGS,
  type CaaRecord,
  caaGrants,
  isCritical,
  parseCaaValue,
  tagOf,
  whyUnsatisfiable,
} from '../pki/caa.js';

export interface CaaMistake {
  record: CaaRecord;
  /** A clause in plain words. */
  problem: string;
}

const KNOWN_PARAMETERS = ['accounturi', 'validationmethods'];

/** RFC 1035 section 5.1. */
function escapeText(text: string, special: RegExp): string {
  const octets = (character: string): string[] =>
    [...Buffer.from(character)].map((byte) => `\\${String(byte).padStart(3, '0')}`);
  return text.replace(special, (character) => octets(character).join(''));
}

/** One line of a zone file. */
export function formatCaaRecord(domain: string, { flags, tag, value }: CaaRecord): string {
  return `${domain}. IN CAA ${flags} ${escapeText(tag, /[^a-zA-Z\d]/gu)} "${escapeText(value, /[^ -~]|["\\]/gu)}"`;
}

export function findCaaMistakes(records: readonly CaaRecord[]): CaaMistake[] {
  return records.flatMap((record) => {
    const problem = problemOf(record, records);
    return problem ? { record, problem } : [];
  });
}

function problemOf(record: CaaRecord, records: readonly CaaRecord[]): string | undefined {
  const tag = tagOf(record);
  if (!CAA_TAGS.includes(tag)) {
    const effect = blocksEveryCa(record) ? 'it is critical, so no CA may issue' : 'CAs ignore it';
    return `its tag is unknown and ${effect}${didYouMean(tag, CAA_TAGS)}`;
  }
  const problem = tag === 'issue' || tag === 'issuewild' ? issueProblem(record, records) : undefined;
  if (problem) return problem;
  if (tag === 'iodef' && !/^(mailto:|https?:\/\/)\S+$/i.test(record.value)) {
    return 'its value must be a mailto:, http: or https: URL';
  }
  const usualFlags = isCritical(record) ? 128 : 0;
  return record.flags === usualFlags ? undefined : 'it sets a reserved flag; use 0, or 128 for critical';
}

function issueProblem(record: CaaRecord, records: readonly CaaRecord[]): string | undefined {
  const value = parseCaaValue(record.value);
  if (!value) return `its value is malformed, so it authorizes nobody; ${malformedHint(record.value)}`;
  const impossible = whyUnsatisfiable(value);
  if (impossible) return `${impossible}, so it authorizes nobody`;
  if (value.parameters.length === 0) return undefined;
  for (const { tag } of value.parameters) {
    const hint = KNOWN_PARAMETERS.includes(tag) ? '' : didYouMean(tag, KNOWN_PARAMETERS);
    if (hint) return `CAs may ignore its parameter ${tag}${hint}`;
  }
  const grantsBy = (some: readonly CaaRecord[]): boolean[] =>
    (caaGrants(some, true) ?? []).flatMap((grant) =>
      grant.issuer === value.issuer ? grant.conditions.length > 0 : [],
    );
  const alike = records.filter((other) => tagOf(other) === tagOf(record));
  return grantsBy([record]).includes(true) && grantsBy(alike).includes(false)
    ? `its conditions have no effect, since another record allows ${value.issuer} without any`
    : undefined;
}

function malformedHint(value: string): string {
  const [issuer = ''] = value.split(';');
  if (/["'“”]/.test(issuer)) return 'the quotation marks are not part of the value';
  if (issuer.includes('/')) return "give the CA's domain alone, not a URL";
  if (issuer.trimEnd().endsWith('.')) return 'remove the final dot';
  if (/\S[\s,]+\S/.test(issuer)) return 'give each CA a record of its own, and put a semicolon before parameters';
  return value.trimEnd().endsWith(';') && parseCaaValue(value.trimEnd().slice(0, -1))
    ? 'remove the final semicolon'
    : 'write it as "ca.example" or "ca.example; name=value"';
}
