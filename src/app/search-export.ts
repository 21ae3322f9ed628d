// Every result of a search as a file, a page at a time.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { type Cell, csvLine } from '../core/csv.js';
import { jsonLine } from '../core/text.js';
import type { Database } from '../db/database.js';
import type { Expansion } from '../issuances/issuance-json.js';
import { newestIssuances, type Search } from '../issuances/newest.js';
import { PAGE_SIZE } from '../issuances/search.js';
import { reasonName } from '../pki/revocation-reason.js';
import { type JudgedIssuanceJson, presentResults } from './catalog.js';

type Pages = AsyncIterable<JudgedIssuanceJson[]>;

const COLUMNS: Record<string, (result: JudgedIssuanceJson) => Cell> = {
  id: ({ issuance }) => issuance.id,
  dns_names: ({ issuance }) => issuance.dns_names?.join(' '),
  ca: ({ issuance }) => issuance.issuer?.friendly_name,
  issuer_name: ({ issuance }) => issuance.issuer?.name,
  not_before: ({ issuance }) => issuance.not_before,
  not_after: ({ issuance }) => issuance.not_after,
  revoked: ({ issuance }) => issuance.revoked ?? 'unknown',
  revoked_at: ({ issuance }) => issuance.revocation?.time,
  revocation_reason: ({ issuance }) => (issuance.revoked ? reasonName(issuance.revocation?.reason ?? 0) : null),
  verdict: ({ verdict }) => verdict,
  reason: ({ reason }) => reason,
  cert_sha256: ({ issuance }) => issuance.cert_sha256,
  tbs_sha256: ({ issuance }) => issuance.tbs_sha256,
  pubkey_sha256: ({ issuance }) => issuance.pubkey_sha256,
  source: ({ issuance }) => issuance.source,
};

/** Newest first, so what is discovered meanwhile cannot keep it from ending. No page is empty. */
export async function* allResults(
  database: Database,
  account: number,
  search: Search,
  expand: ReadonlySet<Expansion>,
  now: number,
): Pages {
  for (let before: number | undefined; ; ) {
    const page = await newestIssuances(database, search, PAGE_SIZE, now, before);
    if (page.length > 0) yield await presentResults(database, account, page, expand, now);
    if (page.length < PAGE_SIZE) return;
    before = page.at(-1)?.id;
    // SQLite answers without ever yielding, and other requests must get their turn.
    await yieldToOthers();
  }
}

export async function* writeCsv(pages: Pages): AsyncGenerator<string> {
  // Without the byte-order mark, Excel reads UTF-8 as the local code page.
  yield `\ufeff${csvLine(Object.keys(COLUMNS))}`;
  const cells = Object.values(COLUMNS);
  for await (const page of pages) yield page.map((result) => csvLine(cells.map((cell) => cell(result)))).join('');
}

/** One array, with a result on each line. */
export async function* writeJson(pages: Pages): AsyncGenerator<string> {
  let separator = '';
  yield '[';
  for await (const page of pages) {
    yield `${separator}\n${page.map(jsonLine).join(',\n')}`;
    separator = ',';
  }
  yield '\n]\n';
}
