import type { Command } from 'commander';
import { withSandboxDns } from '../../app/sandboxed.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openStore, stateFolder, storeExists, withStore } from '../../app/store.js';
import { formatCount } from '../../core/units.js';
import { searchableDomain } from '../../issuances/searchable-domain.js';
import { DnsClient } from '../../net/dns-client.js';
import { lookUpCaa } from '../../watch/caa-lookup.js';
import { type CaaReport, type PolicyJson, reportCaa, type SuggestionJson } from '../../watch/caa-report.js';
import { MAX_COUNTED } from '../../watch/caa-suggestion.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const NAMES_SHOWN = 3;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS, Network: ['resolver'] })
    .description('show which CAs may issue for a domain, and suggest CAA records')
    .argument('<DOMAIN>', 'a registered domain or a name below one')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  certwright caa example.com --sandbox')
    .action(async (input: string, { json }: { json?: boolean }) => {
      const domain = searchableDomain(input).replace(/^\*\./, '');
      const settings = await readSettings(command);
      const set = await withSandboxDns(settings, ({ resolver, sandbox }) =>
        lookUpCaa(new DnsClient({ resolver, loopbackOnly: sandbox }), domain),
      );
      const report = storeExists(settings)
        ? await withStore(openStore(settings), (database) => reportCaa(database, domain, set, Date.now()))
        : await reportCaa(undefined, domain, set, Date.now());
      await (json ? terminal.printJson(report) : terminal.print(...reportLines(report)));
      if (!report.suggestion) {
        terminal.info(`There is no index in ${stateFolder(settings)}, so no records are suggested.`);
      } else if (report.suggestion.records.length > 0) {
        terminal.warn('a CA seen in the logs is not thereby one that you chose; check each before you allow it');
      }
    });
}

const section = (heading: string, lines: string[]): string[] =>
  lines.length > 0 ? ['', heading, ...lines.map((line) => `  ${line}`)] : [];

function someOf(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return names.slice(0, NAMES_SHOWN).join(' / ') + more;
}

function reportLines({ domain, found_at, records, ordinary, wildcard, mistakes, suggestion }: CaaReport): string[] {
  const found =
    found_at === null
      ? `There are no CAA records at ${domain} or above it.`
      : `CAA records for ${domain}${found_at === domain ? '' : `, found at ${found_at}`}:`;
  return [
    found,
    ...records.map(({ text }) => `  ${text}`),
    ...section('May issue ordinary certificates:', policyLines(ordinary)),
    ...section('May issue wildcard certificates:', policyLines(wildcard)),
    ...section(
      'Mistakes:',
      mistakes.flatMap(({ record, problem }) => [record, `  ${problem}`]),
    ),
    ...(suggestion ? suggestionLines(domain, suggestion) : []),
  ];
}

function policyLines({ restricted, allowed }: PolicyJson): string[] {
  if (allowed.length === 0) return [restricted ? 'no CA' : 'any CA'];
  const rows = allowed.map(({ caa_domain, cas, conditions }) => [
    caa_domain,
    [someOf(cas), conditions.length > 0 && `only ${conditions.join(' and ')}`].filter(Boolean).join(', '),
  ]);
  return table(rows);
}

function suggestionLines(domain: string, { seen, records, dropped, truncated, coverage }: SuggestionJson): string[] {
  if (seen.length === 0) return ['', `The index has no unexpired certificates to suggest records from. ${coverage}`];
  const rows = seen.map((ca) => [
    ca.name,
    ca.caa_domains.join(', ') || 'not known',
    formatCount(ca.certificates),
    formatCount(ca.wildcard_certificates),
    ca.refused_certificates === null ? 'cannot tell' : formatCount(ca.refused_certificates),
  ]);
  const zone = records.map(({ text, cas, refused_now }) => [
    refused_now ? `; ${text}` : text,
    cas.length > 0 ? `; ${someOf(cas)}${refused_now ? ', refused now: add it only if you chose it' : ''}` : '',
  ]);
  const unknown = seen.filter(({ caa_domains }) => caa_domains.length === 0).map(({ name }) => name);
  return [
    ...section(
      `Unexpired certificates for ${domain} and the names below it:`,
      table([['CA', 'CAA DOMAINS', 'CERTIFICATES', 'WILDCARD', 'REFUSED NOW'], ...rows], [2, 3, 4]),
    ),
    ...section('Suggested records:', table(zone)),
    '',
    ...(unknown.length > 0 ? [`No record is suggested where no CAA domain is known: ${someOf(unknown)}.`] : []),
    ...(dropped.length > 0 ? [`Allowed now but not seen, so left out: ${dropped.join(', ')}.`] : []),
    ...(truncated ? [`Only the first ${formatCount(MAX_COUNTED)} certificates were counted.`] : []),
    coverage,
  ];
}
