// Decides, for every log entry, whether someone must hear of it. This is the hot path.
import { CertwrightError, messageOf } from '../core/errors.js';
import { LoggedCertificate } from '../issuances/logged-certificate.js';
import type { LogEntry } from '../logs/entry-sink.js';
import { parseCertificate, type TbsCertificate } from '../pki/certificate.js';
import { salvageNames } from '../pki/certificate-names.js';
import { extraChain, type Leaf, parseLeaf } from '../pki/ct/leaf.js';
import { contentOf } from '../pki/der.js';
import { element, sequence } from '../pki/der-writer.js';
import { sha256Hex } from '../pki/hash.js';
import { precertificateMatches } from '../pki/precertificate.js';
import { requireReadableNames } from './certificate-facts.js';
import type { Watchlist } from './watchlist.js';

export interface Discovery {
  kind: 'discovery';
  index: number;
  watchItem: string;
  /** Every fact is taken from this, since it is the part that the tree covers. */
  logged: TbsCertificate;
  tbsHash: string;
  /** The certificate or precertificate. */
  der: Buffer;
  /** False if the log served some other precertificate beside the entry. */
  isGenuine: boolean;
  issuers: Buffer[];
  chainError: string | undefined;
}

export interface MalformedEntry {
  kind: 'malformed';
  index: number;
  /** The item that a name found among its bytes matches, if any does. */
  watchItem: string | undefined;
  reason: string;
  leafInput: Buffer;
  extraData: Buffer;
}

export type Finding = Discovery | MalformedEntry;

export function examine(entry: LogEntry, watchlist: Watchlist): Promise<Finding> | undefined {
  let dnsNames: string[] | undefined;
  try {
    const leaf = parseLeaf(entry.leafInput);
    const logged = new LoggedCertificate(leaf.body, leaf.issuerKeyHash !== undefined);
    dnsNames = logged.dnsNames;
    if (!logged.parsed) throw new Error(logged.problem);
    if (logged.problem !== undefined) requireReadableNames(logged.parsed);
    const watchItem = watchlist.firstMatch(dnsNames);
    if (watchItem === undefined) return undefined;
    return discover(entry, leaf, Buffer.from(leaf.issuerKeyHash ? precertificateOf(entry) : leaf.body), watchItem);
  } catch (error) {
    const reason = messageOf(error);
    dnsNames ??= salvageNames(entry.leafInput, reason).dnsNames;
    return keepMalformed(entry, reason, watchlist.firstMatch(dnsNames));
  }
}

function precertificateOf(entry: LogEntry): Buffer {
  try {
    return entry.precertificate();
  } catch (cause) {
    throw new Error(`the log serves no precertificate with it: ${messageOf(cause)}`, { cause });
  }
}

// The entry's buffers are reused, so these two copy what they keep before they first wait.

async function discover(entry: LogEntry, leaf: Leaf, der: Buffer, watchItem: string): Promise<Discovery> {
  const { index } = entry;
  const isPrecertificate = leaf.issuerKeyHash !== undefined;
  const { parsed, tbs } = new LoggedCertificate(isPrecertificate ? Buffer.from(leaf.body) : der, isPrecertificate);
  const logged = parsed as TbsCertificate;
  const isGenuine = !isPrecertificate || isPrecertificateOf(der, logged);
  const errors = isGenuine ? [] : ['the precertificate that the log serves is not the one in its tree'];
  const issuers = await entry
    .extraData()
    .then((extraData) => extraChain(extraData, isPrecertificate))
    .catch((error) => {
      errors.push(`the chain cannot be read: ${messageOf(logsFault(error))}`);
      return [];
    });
  const chainError = errors.join('; ') || undefined;
  const tbsHash = sha256Hex(isPrecertificate || logged.outline.extensionsField ? tbs : withEmptyExtensions(logged));
  return { kind: 'discovery', index, watchItem, logged, tbsHash, der, isGenuine, issuers, chainError };
}

/** Cert Spotter hashes a certificate without extensions as if it had an empty list, and names its markers so. */
function withEmptyExtensions({ bytes, outline }: TbsCertificate): Buffer {
  return sequence(contentOf(bytes, outline.whole), element(0xa3, sequence()));
}

async function keepMalformed(entry: LogEntry, reason: string, watchItem: string | undefined): Promise<MalformedEntry> {
  const { index } = entry;
  const leafInput = Buffer.from(entry.leafInput);
  const extraData = await entry.extraData().catch((error) => logsFault(error) && Buffer.alloc(0));
  return { kind: 'malformed', index, watchItem, reason, leafInput, extraData };
}

/** Rethrows anything else, such as the end of the round, which must not be reported as a missing chain. */
function logsFault(error: unknown): CertwrightError {
  if (error instanceof CertwrightError) return error;
  throw error;
}

function isPrecertificateOf(der: Buffer, logged: TbsCertificate): boolean {
  try {
    return precertificateMatches(parseCertificate(der), logged);
  } catch {
    return false;
  }
}
