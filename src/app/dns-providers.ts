// Every DNS provider, as the operator has set it up. A new provider is one file and one line here.
import type { Reporter } from '../core/reporter.js';
import type { DnsProvider } from '../dns/provider.js';
import { execProvider } from '../dns/providers/exec.js';
import { rfc2136Provider } from '../dns/providers/rfc2136.js';
import { reach } from './network.js';
import type { Settings } from './settings.js';

export function dnsProviders(settings: Settings, reporter: Reporter): DnsProvider[] {
  const network = reach(settings);
  return [rfc2136Provider({ network }), execProvider({ network, reporter, environment: process.env })];
}

/** Those for which the operator can register an application. */
export const OAUTH_PROVIDERS = ['digitalocean', 'dnsimple'];
