import type { Command } from 'commander';
import { presentIssuances } from '../../app/catalog.js';
import { STORE_SETTINGS } from '../../app/settings.js';
import { openExistingStore, withStore } from '../../app/store.js';
import { issuancesAfter, lastIssuanceId } from '../../issuances/feed.js';
import { ALL_EXPANSIONS } from '../../issuances/issuance-json.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

const ROWS_AT_A_TIME = 1000;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Storage: STORE_SETTINGS })
    .description('print every issuance as a line of JSON, with all fields expanded')
    .option('--expired', 'include expired issuances that the index keeps')
    .option('--json', 'accepted for symmetry: the output is always JSON')
    .action(async ({ expired }: { expired?: boolean }) => {
      await withStore(openExistingStore(await readSettings(command)), async (database) => {
        const now = Date.now();
        // The end is fixed first, so that an export finishes even while the index grows faster than it prints.
        const last = await lastIssuanceId(database.queries);
        for (let after = 0; after < last; ) {
          const page = await issuancesAfter(database.queries, after, ROWS_AT_A_TIME);
          const wanted = page.filter(({ notAfter }) => expired || notAfter >= now);
          await terminal.printJson(...(await presentIssuances(database, wanted, ALL_EXPANSIONS, Date.now())));
          after = page.at(-1)?.id ?? last;
        }
      });
    });
}
