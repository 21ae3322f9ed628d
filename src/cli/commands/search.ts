import type { Command } from 'commander';
import { presentIssuances } from '../../app/catalog.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, withStore } from '../../app/store.js';
import { plural } from '../../core/units.js';
import type { Database } from '../../db/database.js';
import { coverageOf, describeCoverage } from '../../issuances/coverage.js';
import { type HashKind, issuancesByHash, kindOfHash, parseSha256 } from '../../issuances/hashes.js';
import type { StoredIssuance } from '../../issuances/issuance.js';
import { ALL_EXPANSIONS, type IssuanceJson } from '../../issuances/issuance-json.js';
import { PAGE_SIZE, searchIssuances } from '../../issuances/search.js';
import { searchableDomain } from '../../issuances/searchable-domain.js';
import { EVERYTHING } from '../../issuances/selection.js';
import { isWithin } from '../../pki/domain.js';
import { addSettings, readSettings } from '../setting-sources.js';
import { type Terminal, table } from '../terminal.js';

const NAMES_SHOWN = 3;
const HASHED: Record<HashKind, string> = { cert: 'certificate', tbs: 'TBS', pubkey: 'key' };

interface Options {
  subdomains: boolean;
  wildcards: boolean;
  expired?: boolean;
  json?: boolean;
}

type Pages = (after: number) => Promise<StoredIssuance[]>;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS })
    .description('list the issuances for a domain, with its subdomains and covering wildcard, or for a hash')
    .argument('<DOMAIN|HASH>', 'a registered domain or a name below one, or the SHA-256 of a certificate, TBS or key')
    .option('--no-subdomains', 'leave out names below the domain')
    .option('--no-wildcards', 'leave out the wildcard that covers the domain')
    .option('--expired', 'include expired issuances that the index keeps')
    .option('--json', 'print one expanded issuance object a line')
    .addHelpText('after', '\nExample:\n  certwright search example.com --sandbox')
    .action(async (input: string, options: Options) => {
      const hash = parseSha256(input);
      const domain = hash ? EVERYTHING : searchableDomain(input);
      await withStore(openExistingStore(await readSettings(command)), (database) =>
        hash ? searchHash(database, hash, terminal, options) : searchDomain(database, domain, terminal, options),
      );
    });
}

async function searchDomain(database: Database, domain: string, terminal: Terminal, options: Options): Promise<void> {
  const now = Date.now();
  const includeExpired = options.expired === true;
  const query = { domain, includeSubdomains: options.subdomains, matchWildcards: options.wildcards, includeExpired };
  const coverage = await coverageOf(database, domain, now, includeExpired);
  const pageAfter: Pages = (after) => searchIssuances(database, query, after, now);
  const count = await list(database, pageAfter, domain, terminal, options);
  const found = plural(count, includeExpired ? 'issuance' : 'unexpired issuance');
  terminal.info(`${found} in this index. ${describeCoverage(coverage, domain)}`);
}

async function searchHash(database: Database, hash: Buffer, terminal: Terminal, options: Options): Promise<void> {
  const coverage = await coverageOf(database, EVERYTHING, Date.now(), true);
  const reach = coverage.status === 'none' ? 'It holds only watched domains.' : describeCoverage(coverage, EVERYTHING);
  const kind = await kindOfHash(database.queries, hash);
  if (!kind) return terminal.info(`No certificate, TBS or key in this index has that hash. ${reach}`);
  const pageAfter: Pages = (after) => issuancesByHash(database.queries, kind, hash, after, PAGE_SIZE);
  const count = await list(database, pageAfter, EVERYTHING, terminal, options);
  terminal.info(`${plural(count, 'issuance')} with that ${HASHED[kind]} hash in this index. ${reach}`);
}

/** Prints every page, and resolves to the number of issuances. */
async function list(
  database: Database,
  pageAfter: Pages,
  domain: string,
  terminal: Terminal,
  { json }: Options,
): Promise<number> {
  const now = Date.now();
  const rows = [['ID', 'NOT BEFORE', 'NOT AFTER', 'ISSUER', 'STATUS', 'NAMES']];
  let count = 0;
  for (let after: number | undefined = 0; after !== undefined; ) {
    const page = await pageAfter(after);
    const issuances = await presentIssuances(database, page, ALL_EXPANSIONS, now);
    if (json) await terminal.printJson(...issuances);
    else rows.push(...issuances.map((issuance) => rowOf(issuance, domain, now)));
    count += page.length;
    after = page.at(-1)?.id;
  }
  if (rows.length > 1) for (const line of table(rows, [0])) await terminal.print(line);
  return count;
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
