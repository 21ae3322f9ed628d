// The operator's CAs, and which of them issue each type of certificate.
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import type { Certificate } from '../pki/certificate.js';

export interface Ca {
  name: string;
  directory: string;
  /** RFC 8555 section 7.3.4. The key is in base64url. */
  binding?: { keyId: string; hmacKey: string };
  profile?: string;
  /** The common name of the root to chain to, if the CA offers a choice. */
  preferredChain?: string;
  /** The roots of what it issues, if they are private. */
  roots: Certificate[];
  /** The roots of its own HTTPS certificate, if they are private. */
  tlsRoots: Certificate[];
  /** Unless they are given, the directory's are used. */
  caaDomains?: string[];
  /** It takes the names from the order, whatever the CSR says. */
  namesFromOrder: boolean;
  /** It checks control of each name itself. If not, ours is the only check. */
  challenges: boolean;
  termsAccepted: boolean;
  /** The sandbox's own, for which `sandbox approve` counts as control. */
  isSandbox: boolean;
}

export type CaList = [Ca, ...Ca[]];

export const DEFAULT_TYPE = 'dv';
export const DEFAULT_CA = 'letsencrypt';

export const KNOWN_DIRECTORIES: ReadonlyMap<string, string> = new Map([
  [DEFAULT_CA, 'https://acme-v02.api.letsencrypt.org/directory'],
  ['letsencrypt-staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
]);

const LETS_ENCRYPT_TERMS = 'https://letsencrypt.org/repository/';

export const newCa = (name: string, directory: string, rest: Partial<Ca> = {}): Ca => ({
  name,
  directory,
  roots: [],
  tlsRoots: [],
  namesFromOrder: false,
  challenges: true,
  termsAccepted: false,
  isSandbox: false,
  ...rest,
});

export const howToAcceptTerms = (ca: Ca, terms: string): string =>
  `the operator has not accepted the terms of ${ca.name}. They must read ${terms} and start \`certwright serve\` with --acme-accept-terms, or choose another CA with --acme-ca`;

/** Refuses, without asking the network, a CA that is known to have terms. Others say so in their directories. */
export function requireTerms(ca: Ca): void {
  if (ca.termsAccepted || ![...KNOWN_DIRECTORIES.values()].includes(ca.directory)) return;
  throw new CertwrightError('terms_not_accepted', howToAcceptTerms(ca, LETS_ENCRYPT_TERMS));
}

export class CaConfig {
  readonly cas: readonly Ca[];
  private readonly byType: ReadonlyMap<string, CaList>;

  /** `cas` may hold some that no type uses any longer, but whose certificates are still about. */
  constructor(byType: ReadonlyMap<string, CaList>, cas: readonly Ca[] = []) {
    this.byType = byType;
    this.cas = [...new Set([...[...byType.values()].flat(), ...cas])];
  }

  get types(): string[] {
    return [...this.byType.keys()];
  }

  /** The first choice, then the fallbacks. */
  casOf(type: string): CaList | undefined {
    return this.byType.get(type);
  }

  requireCasOf(type: string): CaList {
    const cas = this.byType.get(type);
    if (cas) return cas;
    const offer = `this server issues ${this.types.join(', ')}${didYouMean(type, this.types)}`;
    throw new CertwrightError('ca_not_configured', `no CA is set up for the type ${quote(type)}; ${offer}`, {
      field: 'type',
    });
  }

  /** The CA of an earlier order. One that is no longer configured can still be asked to finish or to revoke. */
  recall(name: string, directory: string): Ca {
    const there = this.cas.filter((ca) => ca.directory === directory);
    return there.find((ca) => ca.name === name) ?? there[0] ?? newCa(name, directory);
  }
}
