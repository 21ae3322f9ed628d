// The commands that make a key and a CSR. They are pasted into a shell, so only plain host names go into them.

/** RFC 5280's upper bound on a common name. */
const MAX_COMMON_NAME = 64;

/** In Punycode. Undefined unless every word is a host name. */
export function hostNames(typed: string): string[] | undefined {
  const names = (typed.match(/[^\s,;]+/g) ?? []).map((word) => {
    const [, wildcard = '', host = ''] = /^(\*\.)?([^/:@?#\\]*)$/.exec(word) ?? [];
    return wildcard + (URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname.replace(/\.$/, '') : '');
  });
  return names.length > 0 && names.every((name) => /^(\*\.)?([a-z\d][a-z\d-]*\.)+[a-z][a-z\d-]*$/.test(name))
    ? [...new Set(names)]
    : undefined;
}

/** A `*` is awkward in a file's name, and Windows forbids it. */
export const fileStem = (name: string): string => name.replace('*', '_');

/** A new key gets a file of its own, since openssl overwrites without asking. */
export function opensslCommand(names: readonly string[], now: Date): string {
  const [first = ''] = names;
  const stamp = now.toISOString().slice(0, 19).replace(/[-:]/g, '').replace('T', '-');
  return [
    'openssl req -new -nodes -newkey ec',
    '-pkeyopt ec_paramgen_curve:P-256',
    `-keyout ${fileStem(first)}-${stamp}.key`,
    `-subj '/${first.length > MAX_COMMON_NAME ? '' : `CN=${first}`}'`,
    `-addext 'subjectAltName=${names.map((name) => `DNS:${name}`).join(',')}'`,
  ].join(' \\\n  ');
}
