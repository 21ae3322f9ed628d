// Reads the values that an account gives for a provider.
import { CertwrightError, messageOf } from '../../core/errors.js';
import { didYouMean } from '../../core/suggest.js';
import { quote } from '../../core/text.js';
import type { DnsProvider, FieldValues, ProviderField } from '../provider.js';

const MAX_LENGTH = 16_384;

export function providerNamed(providers: readonly DnsProvider[], name: string): DnsProvider {
  const provider = providers.find((candidate) => candidate.name === name);
  if (provider) return provider;
  const names = providers.map((known) => known.name);
  const hint = didYouMean(name, names) || `; there are ${names.join(', ')}`;
  throw new CertwrightError('bad_parameter', `there is no DNS provider ${quote(name)}${hint}`, { field: 'provider' });
}

export function requireAvailable({ title, unavailable }: DnsProvider): void {
  if (unavailable) throw new CertwrightError('dns_provider_unavailable', `${title} cannot be used: ${unavailable}`);
}

/** No message repeats a value. An empty value counts as none, since forms send those. */
export function readFields(title: string, fields: readonly ProviderField[], given: FieldValues): FieldValues {
  const names = fields.map(({ name }) => name);
  const stray = Object.keys(given).find((name) => given[name]?.trim() && !names.includes(name));
  if (stray !== undefined) {
    const message = `${title} takes no field ${quote(stray)} here${didYouMean(stray, names)}`;
    throw new CertwrightError('bad_parameter', message, { field: stray });
  }
  const values: Record<string, string> = {};
  for (const { name, description, optional, parse = oneLine } of fields) {
    const text = given[name]?.trim();
    if (!text && optional) continue;
    if (!text) throw new CertwrightError('missing_parameter', `"${name}" is required: ${description}`, { field: name });
    try {
      if (text.length > MAX_LENGTH) throw new Error(`must be at most ${MAX_LENGTH} characters long`);
      values[name] = parse(text);
    } catch (error) {
      throw new CertwrightError('bad_parameter', `"${name}" ${messageOf(error)}`, { field: name });
    }
  }
  return values;
}

function oneLine(text: string): string {
  if (/\p{Cc}/u.test(text)) throw new Error('must be one line of text');
  return text;
}

/** The values of the fields that are secret, or of those that are not. */
export function pickValues({ fields }: DnsProvider, values: FieldValues, secret: boolean): Record<string, string> {
  const picked = fields.filter((field) => Boolean(field.secret) === secret && values[field.name] !== undefined);
  return Object.fromEntries(picked.map(({ name }) => [name, values[name] as string]));
}

/** Providers quote what they were sent, so a secret is looked for as a URL and JSON would hold it too. */
export function blankOut(text: string, secrets: readonly (string | undefined)[]): string {
  const forms = secrets.flatMap((secret) =>
    secret
      ? [secret, new URLSearchParams({ '': secret }).toString().slice(1), JSON.stringify(secret).slice(1, -1)]
      : [],
  );
  return forms.sort((a, b) => b.length - a.length).reduce((rest, form) => rest.replaceAll(form, '[secret]'), text);
}
