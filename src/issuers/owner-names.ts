// Decides when two spellings in CCADB's owner fields are one company.

const LEGAL_FORMS = new Set(
  'ab ag as bv co corp gmbh inc kft kg lda llc ltd nv oy plc pte pty sa sas sl spa srl sdn bhd zrt'.split(' '),
);
const LONG_FORMS = new Map(Object.entries({ corporation: 'corp', incorporated: 'inc', limited: 'ltd' }));

function wordsOf(text: string): string[] {
  const plain = text
    .normalize('NFKD')
    .replace(/[\u0300-\u036f]/g, '')
    .toLowerCase();
  // "S.A." is one word.
  const joined = plain.replace(/(?<![\p{L}\p{N}])(\p{L})\.(?=\p{L}(?:\.|$|\s))/gu, '$1');
  return joined.match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
}

/** Other parentheses stay: "Government of X (Police)" is not "Government of X (Post Office)". */
function withoutAside(name: string): string {
  const [, main = '', aside = ''] = /^([^(]+)\((.*)\)\s*$/s.exec(name) ?? [];
  const initials = wordsOf(main)
    .map((word) => word[0])
    .join('');
  const acronym = wordsOf(aside).join('');
  const isAcronym = acronym.length > 1 && initials.startsWith(acronym);
  return isAcronym || /^(?:formerly|previously)\b/i.test(aside) ? main : name;
}

function splitName(name: string): { stem: string; form: string } {
  const words = wordsOf(withoutAside(name)).map((word) => LONG_FORMS.get(word) ?? word);
  let end = words.length;
  while (end > 1 && LEGAL_FORMS.has(words[end - 1] as string)) end--;
  return { stem: words.slice(0, end).join('') || name, form: words.slice(end).join('') };
}

/**
 * Gives each name a key, ignoring case, accents, punctuation, and an acronym or former name in parentheses.
 * "Acme" is "Acme, Inc.", unless there is also an "Acme GmbH": those could be two companies, so then all three differ.
 */
export function ownerKeys(names: Iterable<string>): Map<string, string> {
  const split = [...new Set(names)].map((name) => ({ name, ...splitName(name) }));
  const forms = new Map<string, Set<string>>();
  for (const { stem, form } of split) if (form) forms.set(stem, (forms.get(stem) ?? new Set<string>()).add(form));
  return new Map(
    split.map(({ name, stem, form }) => [name, (forms.get(stem)?.size ?? 0) > 1 ? `${stem} ${form}` : stem]),
  );
}
