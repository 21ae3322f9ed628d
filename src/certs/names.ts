// Which names a certificate is for. An ACME CA issues exactly those of the CSR (RFC 8555 section 7.4), and nobody can
// add one to a CSR without its key.
import { CertwrightError, hasCode } from '../core/errors.js';
import { printable, quote } from '../core/text.js';
import { searchableDomain } from '../issuances/searchable-domain.js';
import type { ApprovalMethod, Cert } from './tables.js';

export interface RequestedName {
  name: string;
  /** Null only in an imported instance. */
  method: ApprovalMethod | null;
  email: string | null;
}

export interface NamePlan {
  /** The common name first. */
  names: RequestedName[];
  hasDefaultSans: boolean;
  /** Set if a name that the account may expect is left out. */
  notice: string | null;
  /** Set if these names cannot be ordered with this CSR. */
  conflict: string | null;
}

export type Wish = Pick<Cert, 'cn' | 'sans' | 'csr_names' | 'approval_method' | 'approver_email'>;

export const isWildcard = (name: string): boolean => name.startsWith('*.');
export const baseOf = (name: string): string => name.replace(/^\*\./, '');
export const namesIn = (json: string): RequestedName[] => JSON.parse(json);
export const bare = (names: readonly RequestedName[]): string[] => names.map(({ name }) => name);

export const without = (names: readonly string[], others: readonly string[]): string[] =>
  names.filter((name) => !others.includes(name));

export const areSameNames = (a: readonly string[], b: readonly string[]): boolean =>
  without(a, b).length === 0 && without(b, a).length === 0;

/** A name that a certificate can hold, in lower case and Punycode. */
export function commonName(given: string, field = 'cn'): string {
  const name = searchableDomain(given, field);
  if (!/_|(^|\.)-|-(\.|$)/.test(name)) return name;
  const rule = 'no label may have an underscore, or begin or end with a hyphen';
  throw new CertwrightError('bad_domain', `${quote(given)} cannot be in a certificate: ${rule}`, { field });
}

/** Undefined where the rule gives a name that no certificate can hold, as it does for www.com. */
export function defaultSan(cn: string): string | undefined {
  try {
    return commonName(/^(www|\*)\./.test(cn) ? cn.slice(cn.indexOf('.') + 1) : `www.${cn}`);
  } catch (error) {
    if (hasCode(error, 'bad_domain', 'public_suffix')) return undefined;
    throw error;
  }
}

/** `namesFromOrder` says whether the CA takes names apart from the CSR. */
export function planNames(wish: Wish, namesFromOrder: boolean): NamePlan {
  const { cn } = wish;
  const likeCn = (name: string): RequestedName => ({ name, method: wish.approval_method, email: wish.approver_email });
  const inCsr = without(JSON.parse(wish.csr_names), [cn]);
  const plan = (sans: RequestedName[], rest: Partial<NamePlan>): NamePlan => ({
    names: [likeCn(cn), ...sans],
    hasDefaultSans: false,
    notice: null,
    conflict: null,
    ...rest,
  });

  if (wish.sans === null) {
    const usual = defaultSan(cn);
    const sans = inCsr.length === 0 && namesFromOrder && usual ? [usual] : inCsr;
    const notice =
      usual && !sans.includes(usual)
        ? `${usual} is left out, because the CSR does not name it. To include it, upload a CSR that does.`
        : null;
    return plan(sans.map(likeCn), { hasDefaultSans: areSameNames(sans, usual ? [usual] : []), notice });
  }

  const sans = namesIn(wish.sans);
  const missing = without(bare(sans), inCsr);
  const extra = without(inCsr, bare(sans));
  if (namesFromOrder) {
    const notice = `The CSR also names ${extra.join(', ')}, which "sans" does not ask for and which will be left out.`;
    return plan(sans, { notice: extra.length > 0 ? notice : null });
  }
  const faults = [
    missing.length > 0 && `lacks ${missing.join(', ')}`,
    extra.length > 0 && `has ${extra.join(', ')}, which "sans" does not ask for`,
  ].filter(Boolean);
  const rule = 'the CA issues exactly the names in the CSR';
  const conflict = `${rule}, and this one ${faults.join(' and ')}. To mend that, ${howToRequest(wish, bare(sans))}`;
  return plan(sans, { conflict: faults.length > 0 ? conflict : null });
}

/**
 * With `sans` null the names follow the CSR, so a new CSR can lose some that the last certificate has. That is
 * refused unless the account can be seen to mean it.
 */
export function guardNames(plan: NamePlan, wish: Wish, inUse: readonly string[], isDeliberate: boolean): NamePlan {
  const lost = wish.sans === null ? without(inUse, bare(plan.names)) : [];
  if (lost.length === 0) return plan;
  const fact = `the last certificate has ${printable(lost.join(', '))}, which the CSR lacks`;
  if (isDeliberate) return { ...plan, notice: [`Left out: ${fact}.`, plan.notice ?? []].flat().join(' ') };
  // The names of an import may be anything.
  const sans = without([...bare(plan.names), ...lost], [wish.cn]).filter((name) => /^(\*\.)?[a-z\d.-]+$/.test(name));
  const drop = 'To do without, set "sans" to the names that you want (with sslmate, buy with --no-auto-san)';
  return { ...plan, conflict: `${fact}. ${drop}. To keep them, ${howToRequest(wish, sans)}` };
}

/** Names hold only letters, digits and `*.-`, so quotes make them safe for a shell. */
function howToRequest({ cn, approval_method: method }: Wish, sans: readonly string[]): string {
  const word = (text: string): string => (isWildcard(text) ? `'${text}'` : text);
  const [key, csr] = [word(`${cn}.key.new`), `${cn.replace('*', '_')}.csr`];
  const extension = `subjectAltName=${[cn, ...sans].map((name) => `DNS:${name}`).join(',')}`;
  return [
    'use `certwright cert`, which writes the names into the CSR, or run this in the folder that holds your keys:',
    `  openssl req -new -newkey rsa:2048 -nodes -keyout ${key} -subj '/CN=${cn}' -addext '${extension}' -out ${csr}`,
    `  sslmate buy --approval=${method} --csr=${csr} ${[cn, ...sans].map(word).join(' ')}`,
    `  sslmate download ${word(cn)}`,
    `For a certificate that is already active, the second command is: sslmate rekey --csr=${csr} ${word(cn)}`,
  ].join('\n');
}
