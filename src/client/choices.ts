// The kinds of key and file that can be asked for. The settings load this, so it must stay light.
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';

export const EXTENSIONS = {
  crt: '.crt',
  chain: '.chain.crt',
  chained: '.chained.crt',
  root: '.root.crt',
  'chain+root': '.chain+root.crt',
  combined: '.combined.pem',
  p12: '.p12',
} as const;

export type CertFormat = keyof typeof EXTENSIONS;
export const CERT_FORMATS = Object.keys(EXTENSIONS) as CertFormat[];

export const KEY_TYPES = ['rsa', 'rsa-2048', 'rsa-3072', 'rsa-4096', 'ecdsa', 'ecdsa-p256', 'ecdsa-p384'] as const;
export type KeyType = (typeof KEY_TYPES)[number];
export const DEFAULT_KEY_TYPE: KeyType = 'ecdsa';

const oneOf =
  <T extends string>(known: readonly T[]) =>
  (given: string): T => {
    const found = known.find((word) => word === given.toLowerCase());
    if (found) return found;
    throw new Error(`expected one of ${known.join(', ')}, not ${quote(given)}${didYouMean(given, known)}`);
  };

export const certFormat = oneOf(CERT_FORMATS);
export const keyType = oneOf(KEY_TYPES);

export function wildcardFilename(given: string): string {
  if (/^[\w+@=*-]{1,63}$/.test(given)) return given;
  throw new Error(`expected a word such as _ or star, not ${quote(given)}`);
}
