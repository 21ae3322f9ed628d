// Every DNS provider, as the operator has set it up. A new provider is one file and one line here.
import { CertwrightError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import type { DnsProvider, OAuthApplication } from '../dns/provider.js';
import { cloudflareProvider } from '../dns/providers/cloudflare.js';
import { digitalOceanProvider } from '../dns/providers/digitalocean.js';
import { dnsimpleProvider } from '../dns/providers/dnsimple.js';
import { execProvider } from '../dns/providers/exec.js';
import { googleProvider } from '../dns/providers/google.js';
import { readServiceAccountKey } from '../dns/providers/google-master.js';
import { rfc2136Provider } from '../dns/providers/rfc2136.js';
import { route53Provider } from '../dns/providers/route53.js';
import { reach } from './network.js';
import type { Settings } from './settings.js';

/** Those for which the operator can register an application. */
export const OAUTH_PROVIDERS = ['digitalocean', 'dnsimple'];

/** Throws `bad_setting` if the settings do not go together. */
export function dnsProviders(settings: Settings, reporter: Reporter): DnsProvider[] {
  const network = reach(settings);
  const endpoint = (name: string): string | undefined =>
    settings.dnsEndpoint.findLast(({ provider }) => provider === name)?.origin;
  const { awsAccessKeyId, awsSecretAccessKey, googleKey } = settings;
  const keys = both(awsAccessKeyId, awsSecretAccessKey, '--aws-access-key-id and --aws-secret-access-key');
  const aws = keys && { accessKeyId: keys[0], secretAccessKey: keys[1] };
  const google = googleKey === undefined ? undefined : { keyFile: googleKey };
  return [
    route53Provider({ identity: orAmbient(aws, settings.awsAmbient, 'aws'), endpoint: endpoint('route53') }),
    googleProvider({ identity: orAmbient(google, settings.googleAmbient, 'google'), endpoint: endpoint('google') }),
    cloudflareProvider({ endpoint: endpoint('cloudflare') }),
    digitalOceanProvider({ application: application(settings, 'digitalocean'), endpoint: endpoint('digitalocean') }),
    dnsimpleProvider({ application: application(settings, 'dnsimple'), endpoint: endpoint('dnsimple') }),
    rfc2136Provider({ network }),
    execProvider({ network, reporter, environment: process.env }),
  ];
}

/** So that a mistake shows when the server starts, and not at some renewal. */
export async function checkDnsProviders(settings: Settings, reporter: Reporter): Promise<void> {
  dnsProviders(settings, reporter);
  if (settings.googleKey !== undefined) await readServiceAccountKey(settings.googleKey);
}

function both(id: string | undefined, secret: string | undefined, flags: string): [string, string] | undefined {
  if (id === undefined && secret === undefined) return undefined;
  if (id !== undefined && secret !== undefined) return [id, secret];
  throw new CertwrightError('bad_setting', `${flags} go together; give both or neither`);
}

/** The machine's own credentials are never looked for unless the operator asks. */
function orAmbient<Key>(
  key: Key | undefined,
  isAsked: boolean,
  cloud: string,
): Key | { ambient: NodeJS.ProcessEnv } | undefined {
  if (!isAsked) return key;
  if (key === undefined) return { ambient: process.env };
  throw new CertwrightError('bad_setting', `--${cloud}-ambient takes the place of a key; give only one of them`);
}

function application(settings: Settings, name: 'digitalocean' | 'dnsimple'): OAuthApplication | undefined {
  const flags = `--${name}-client-id and --${name}-client-secret`;
  const pair = both(settings[`${name}ClientId`], settings[`${name}ClientSecret`], flags);
  return pair && { clientId: pair[0], clientSecret: pair[1] };
}
