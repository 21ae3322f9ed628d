import type { Command } from 'commander';
import { presentIssuances } from '../../app/catalog.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, withStore } from '../../app/store.js';
import { plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { coverageOf, describeCoverage } from '../../issuances/coverage.js';
import { ALL_EXPANSIONS, type IssuanceJson } from '../../issuances/issuance-json.js';
import { type DomainQuery, searchIssuances } from '../../issuances/search.js';
import { searchableDomain } from '../../issuances/searchable-domain.js';
import { isWithin } from '../../pki/domain.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const NAMES_SHOWN = 3;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS })
    .description("list a domain's issuances, with its subdomains and the wildcard that covers it")
    .argument('<DOMAIN>', 'a registered domain or a name below one')
    .option('--no-subdomains', 'leave out names below the domain')
    .option('--no-wildcards', 'leave out the wildcard that covers the domain')
    .option('--expired', 'include expired issuances that the index keeps')
    .option('--json', 'print one expanded issuance object a line')
    .addHelpText('after', '\nExample:\n  certwright search example.com --sandbox')
    .action(
      async (
        input: string,
        options: { subdomains: boolean; wildcards: boolean; expired?: boolean; json?: boolean },
      ) => {
        const query = {
          domain: searchableDomain(input),
          includeSubdomains: options.subdomains,
          matchWildcards: options.wildcards,
          includeExpired: options.expired === true,
        };
        await withStore(openExistingStore(await readSettings(command)), (database) =>
          search(database, query, terminal, options.json === true),
        );
      },
    );
}

async function search(database: Database, query: DomainQuery, terminal: Terminal, json: boolean): Promise<void> {
  const now = Date.now();
  const coverage = await coverageOf(database, query.domain, now, query.includeExpired);
  const rows = [['ID', 'NOT BEFORE', 'NOT AFTER', 'ISSUER', 'STATUS', 'NAMES']];
  let count = 0;
  for (let after: number | undefined = 0; after !== undefined; ) {
    const page = await searchIssuances(database, query, after, now);
    const issuances = await presentIssuances(database, page, ALL_EXPANSIONS, now);
    if (json) await terminal.printJson(...issuances);
    else rows.push(...issuances.map((issuance) => rowOf(issuance, query.domain, now)));
    count += page.length;
    after = page.at(-1)?.id;
  }
  if (rows.length > 1) for (const line of table(rows, [0])) await terminal.print(line);
  const found = plural(count, query.includeExpired ? 'issuance' : 'unexpired issuance');
  terminal.info(`${found} in this index. ${describeCoverage(coverage, query.domain)}`);
}

function rowOf(
  { id, not_before, not_after, issuer, revoked, dns_names = [] }: IssuanceJson,
  domain: string,
  now: number,
): string[] {
  const names = dns_names.toSorted((a, b) => Number(isWithin(b, domain)) - Number(isWithin(a, domain)));
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  const status = Date.parse(not_after) < now ? 'expired' : revoked === null ? 'unknown' : revoked ? 'REVOKED' : 'good';
  const issuerName = issuer?.friendly_name.slice(0, 40) ?? '';
  return [
    id ?? '',
    not_before.slice(0, 10),
    not_after.slice(0, 10),
    issuerName,
    status,
    names.slice(0, NAMES_SHOWN).join(', ') + more,
  ];
}
