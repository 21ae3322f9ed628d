// Wires DNS integrations to the settings.
import type { Reporter } from '../core/reporter.js';
import type { JobHandler } from '../db/jobs.js';
import { Cleanup } from '../dns/integrations/cleanup.js';
import { Connector } from '../dns/integrations/connector.js';
import { OAUTH_CALLBACK_PATH } from '../dns/integrations/oauth.js';
import { ZonePublisher } from '../dns/integrations/zone-publisher.js';
import type { DnsProvider } from '../dns/provider.js';
import type { DnsPublisher } from '../dns/publisher.js';
import { DnsClient } from '../net/dns-client.js';
import type { AppContext } from './indexer.js';
import { reach } from './network.js';
import { secretStore } from './notifier.js';
import { DNS_PROVIDER_SETTINGS, publicUrlOf, SETTINGS, type Settings } from './settings.js';

export type IntegrationsContext = Pick<AppContext, 'settings' | 'database' | 'http' | 'clock' | 'reporter'>;

export function createConnector({ settings, database, http, clock, reporter }: IntegrationsContext): Connector {
  let providers: Promise<DnsProvider[]> | undefined;
  return new Connector({
    database,
    http,
    clock,
    reporter,
    secrets: secretStore(settings),
    redirectUri: () => `${publicUrlOf(settings)}${OAUTH_CALLBACK_PATH}`,
    providers() {
      providers ??= import('./dns-providers.js').then(({ dnsProviders }) => dnsProviders(settings, reporter));
      return providers;
    },
  });
}

/** Loads nothing if the operator has set up no provider. */
export async function checkProviderSettings(settings: Settings, reporter: Reporter): Promise<void> {
  if (DNS_PROVIDER_SETTINGS.every((name) => settings[name] === SETTINGS[name].fallback)) return;
  await (await import('./dns-providers.js')).checkDnsProviders(settings, reporter);
}

export const createDnsPublisher = (context: IntegrationsContext): DnsPublisher =>
  new ZonePublisher(createConnector(context), new DnsClient(reach(context.settings)));

export const dnsCleanupHandler = (context: IntegrationsContext): JobHandler => new Cleanup(createConnector(context));
