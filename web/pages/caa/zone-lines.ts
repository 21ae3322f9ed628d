import type { SuggestionJson } from '../../../src/watch/caa-report.js';

export type Suggested = SuggestionJson['records'][number];

/** Whether it allows a CA, as against forbidding all or naming a contact. */
export const isGrant = ({ cas }: Suggested): boolean => cas.length > 0;

/** The records to publish when only some of the suggested grants are wanted. */
export function zoneLines(
  domain: string,
  records: readonly Suggested[],
  isChosen: (record: Suggested) => boolean,
): string[] {
  const tags = ['issue', 'issuewild'];
  const rules = tags.flatMap((tag) => {
    const offered = records.filter((record) => record.tag === tag);
    const chosen = offered.filter((record) => isGrant(record) && isChosen(record)).map(({ text }) => text);
    // With no record of its tag, any CA could issue (RFC 8659 section 4.2), or for wildcards any that `issue` allows.
    return offered.length > 0 && chosen.length === 0 ? [`${domain}. IN CAA 0 ${tag} ";"`] : chosen;
  });
  return [...rules, ...records.filter(({ tag }) => !tags.includes(tag)).map(({ text }) => text)];
}
