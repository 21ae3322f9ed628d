// Joins the reports into one entry for each issuer: a subject and a key, over however many certificates.
import type { Tables } from '../db/database.js';
import { sha256, sha256Hex } from '../pki/hash.js';
import { Attribution, type Disclosure } from './attribution.js';
import type { CuratedNames } from './curated-names.js';
import type { DisclosedCrls } from './disclosed-crls.js';
import { issuerIdentity } from './issuer.js';
import type { CaCertificate, CaRecord, Listing, ReportRow } from './report-layouts.js';
import { forEachInTurns, groupInTurns } from './turns.js';

/** Of two reports with the same certificate, the later is believed. One report may have it in several rows. */
export async function buildDirectory(
  reports: readonly (readonly ReportRow[])[],
  names: CuratedNames,
): Promise<Tables['ccadb_issuers'][]> {
  const records = new Map<string, CaRecord[]>();
  const certificates = new Map<string, CaCertificate>();
  const listings: Listing[][] = [];
  for (const rows of reports) {
    const own = rows.filter((row) => row.type === 'record');
    for (const [fingerprint, group] of await groupInTurns(own, (row) => row.fingerprint))
      records.set(fingerprint, group);
    for (const row of rows) if (row.type === 'certificate') certificates.set(row.fingerprint, row);
    listings.push(rows.filter((row) => row.type === 'listing'));
  }
  const attribution = await Attribution.of(records, [...certificates.values()], listings, names);

  const issuers = await groupInTurns(certificates.values(), (row) => sha256Hex(`${row.subject} ${row.publicKey}`));
  const entries: Tables['ccadb_issuers'][] = [];
  await forEachInTurns(issuers.values(), (group) => {
    const { subject, publicKey } = group[0] as CaCertificate;
    const [name, public_key] = [Buffer.from(subject, 'base64'), Buffer.from(publicKey, 'base64')];
    const disclosures = attribution.disclosuresOf(group);
    const facts = jsonOrNull(attribution.factsOf(name, disclosures));
    const crls = jsonOrNull(crlsOf(disclosures));
    const identity = issuerIdentity(name, sha256(public_key));
    const digest = sha256Hex(`${facts} ${crls}`).slice(0, 32);
    entries.push({ identity, name_sha256: sha256(name), digest, public_key, facts, crls });
  });
  return entries;
}

const jsonOrNull = (value: object | undefined): string | null => (value ? JSON.stringify(value) : null);

function crlsOf(disclosures: readonly Disclosure[]): DisclosedCrls | undefined {
  const full = [...new Set(disclosures.flatMap(({ record }) => record.fullCrls))];
  const partitioned = [...new Set(disclosures.flatMap(({ record }) => record.partitionedCrls))];
  return full.length + partitioned.length > 0 ? { full, partitioned } : undefined;
}
