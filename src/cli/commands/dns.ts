import { createInterface } from 'node:readline';
import { type Command, Option } from 'commander';
import { dnsProviders, OAUTH_PROVIDERS } from '../../app/dns-providers.js';
import { createConnector } from '../../app/integrations.js';
import { createHttpClient } from '../../app/network.js';
import { DNS_PROVIDER_SETTINGS, NETWORK_SETTINGS, SETTINGS, type Settings } from '../../app/settings.js';
import { CertwrightError } from '../../core/errors.js';
import { plural } from '../../core/units.js';
import { fieldsToGive, type IntegrationJson, Integrations, providerJson } from '../../dns/integrations/integrations.js';
import type { DnsProvider } from '../../dns/provider.js';
import { accountCommand, idFrom, withAccount } from '../account-command.js';
import { addFieldOptions, readFieldOptions } from '../dns-fields.js';
import { interruptSignal } from '../interrupt.js';
import { readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const EXAMPLES = `
Examples:
  certwright dns add cloudflare --token-file token.txt
  certwright dns add rfc2136 --server ns1.example.com --domains example.com --key-file certwright.key
  certwright dns add exec --program /etc/certwright/update-dns --domains example.com

\`certwright dns add PROVIDER --help\` lists a provider's fields.`;

const SHOWN_ZONES = 5;

type Work = (integrations: Integrations, json: boolean) => Promise<void>;

export function define(dns: Command, terminal: Terminal): void {
  dns.description('let Certwright publish approval records through your DNS provider');
  const subcommand = (name: string, description: string, command = dns.command(name)): Command =>
    accountCommand(command, description, {
      "Operator's set-up": [...DNS_PROVIDER_SETTINGS, 'publicUrl', 'secretKey'],
      Network: NETWORK_SETTINGS,
    });
  const withIntegrations = (command: Command, work: Work, create = false): Promise<void> =>
    withAccount(
      command,
      async ({ settings, database, account, json }) => {
        const http = createHttpClient(settings);
        const connector = createConnector({ settings, database, http, clock: Date.now, reporter: terminal });
        await work(new Integrations(connector, { account, isOperator: true }), json).finally(() => http.close());
      },
      { create },
    );

  const adding = dns.command('add').description('test access to a provider, and add it').addHelpText('after', EXAMPLES);
  // A provider's fields do not depend on the settings, which cannot be read until the flags are known.
  const defaults = Object.fromEntries(Object.entries(SETTINGS).map(([name, { fallback }]) => [name, fallback]));
  for (const provider of dnsProviders(defaults as unknown as Settings, terminal)) {
    const command = adding.command(provider.name);
    addFieldOptions(command, provider.fields);
    if (OAUTH_PROVIDERS.includes(provider.name)) {
      const option = new Option('--oauth', 'consent in a browser instead of giving a token');
      command.addOption(option.conflicts('--token-file'));
    }
    subcommand(provider.name, provider.title, command).action(({ oauth = false }: { oauth?: boolean }) =>
      withIntegrations(command, (integrations, json) => add(integrations, terminal, command, oauth, json), true),
    );
  }

  subcommand('list', 'list the integrations and how each is doing').action((_, command: Command) =>
    withIntegrations(command, async (integrations, json) => list(await integrations.list(), terminal, json)),
  );

  subcommand('test', 'test access again')
    .argument('<ID>', 'the id that `dns list` shows', idFrom('dns list'))
    .action((id: number, _, command: Command) =>
      withIntegrations(command, async (integrations, json) => {
        const tested = await interruptibly((signal) => integrations.test(id, signal));
        if (json) await terminal.printJson(tested);
        if (tested.last_error !== null) throw new CertwrightError('dns_check_failed', tested.last_error);
        terminal.info(`DNS integration ${id} works, and reaches ${zonesOf(tested)}.`);
      }),
    );

  subcommand('remove', 'remove an integration, and have its TXT records cleaned up')
    .argument('<ID>', 'the id that `dns list` shows', idFrom('dns list'))
    .action((id: number, _, command: Command) =>
      withIntegrations(command, async (integrations, json) => {
        const left = await integrations.remove(id);
        if (json) return terminal.printJson({ id: String(id), to_clean_up: left });
        terminal.info(`Removed DNS integration ${id}.`);
        if (left > 0) terminal.info(`\`serve\` cleans up ${plural(left, 'TXT record')}, then deletes the credentials.`);
      }),
    );

  subcommand('providers', 'list the providers').action(async ({ json }: { json?: boolean }, command: Command) => {
    const providers = dnsProviders(await readSettings(command), terminal);
    if (json) return terminal.printJson(...providers.map(providerJson));
    const rows = providers.map((provider) => [provider.name, provider.title, noteOn(provider)]);
    return terminal.print(...table([['NAME', 'PROVIDER', 'NOTE'], ...rows]));
  });

  subcommand('identity', 'show what to grant access to before adding an integration')
    .argument('<PROVIDER>', 'a name that `dns providers` shows')
    .action((name: string, _, command: Command) => {
      const show: Work = async (integrations, json) => {
        const identity = await interruptibly((signal) => integrations.identity(name, signal));
        if (json) return terminal.printJson(identity);
        if (Object.keys(identity).length > 0) return terminal.print(...table(Object.entries(identity)));
        terminal.info(`This server has no identity of its own at ${name}. The integration brings its credentials.`);
      };
      return withIntegrations(command, show, true);
    });
}

async function add(
  integrations: Integrations,
  terminal: Terminal,
  command: Command,
  byOAuth: boolean,
  json: boolean,
): Promise<void> {
  const provider = await integrations.usableProvider(command.name());
  const fields = await readFieldOptions(command, fieldsToGive(provider, byOAuth));
  const oauthRedirect = byOAuth ? await askForConsent(integrations, terminal, provider) : undefined;
  const request = { provider: provider.name, fields, oauthRedirect };
  const added = await interruptibly((signal) => integrations.add(request, signal));
  if (json) await terminal.printJson(added);
  terminal.info(`Added DNS integration ${added.id}, which reaches ${zonesOf(added)}.`);
}

async function askForConsent(integrations: Integrations, terminal: Terminal, provider: DnsProvider): Promise<string> {
  const { url } = await integrations.beginOAuth(provider.name);
  terminal.info(`Open this address, and allow access to ${provider.title}:`);
  terminal.info(`  ${url}`);
  terminal.info('Then paste the address at which the browser lands, even if that page does not load.');
  const lines = createInterface({ input: process.stdin });
  try {
    for await (const line of lines) if (line.trim()) return line;
  } finally {
    lines.close();
  }
  throw new CertwrightError('oauth_failed', 'no address was given');
}

async function list(found: IntegrationJson[], terminal: Terminal, json: boolean): Promise<void> {
  if (json) return terminal.printJson(...found);
  if (found.length === 0)
    return terminal.info('There are no DNS integrations. `certwright dns add PROVIDER` adds one.');
  const rows = found.map((integration) => {
    const { id, provider, last_error, last_worked_at } = integration;
    return [id, provider, zonesOf(integration), last_error ? `failing: ${last_error}` : `worked ${last_worked_at}`];
  });
  return terminal.print(...table([['ID', 'PROVIDER', 'ZONES', 'LAST'], ...rows], [0]));
}

function zonesOf({ zones }: IntegrationJson): string {
  const more = zones.length > SHOWN_ZONES ? ' and more' : '';
  return zones.length === 0 ? 'no public zone yet' : `${zones.slice(0, SHOWN_ZONES).join(', ')}${more}`;
}

const noteOn = ({ unavailable, oauth, operatorOnly }: DnsProvider): string =>
  unavailable ?? (oauth ? 'also by --oauth' : operatorOnly ? 'for the operator only' : '');

function interruptibly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const signal = interruptSignal();
  return work(signal).catch((error) => {
    throw signal.aborted ? new CertwrightError('dns_check_failed', 'interrupted') : error;
  });
}
