// Reads, checks and stores the operator's own curated names.
import { CertwrightError, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { didYouMean } from '../core/suggest.js';
import { decodeText, lineAt, quote } from '../core/text.js';
import { parseYaml } from '../core/yaml.js';
import type { Database } from '../db/database.js';
import { caaDomainOf, cleanInstructions, cleanName, cleanWebsite } from './cells.js';
import { type Authority, type CuratedNames, NO_NAMES, type WhiteLabel } from './curated-names.js';
import { updateDirectory } from './directory-store.js';
import { ownerKeys } from './owner-names.js';

const MAX_FILE_BYTES = 2 ** 20;

/** Replaces the stored names with those in a YAML or JSON file, or with none. A bad file changes nothing. */
export async function storeCaNames(database: Database, path: string | undefined): Promise<void> {
  await updateDirectory(database, { names: path === undefined ? NO_NAMES : await readCaNames(path) });
}

async function readCaNames(path: string): Promise<CuratedNames> {
  const bytes = await readUserFile(path, MAX_FILE_BYTES);
  try {
    const top = new Fields(await readYaml(bytes), 'the file', ['authorities', 'white_labels']);
    const authorities = top.entries('authorities', ['name', 'owners', 'website', 'caa_domains', 'problem_reporting']);
    const labels = top.entries('white_labels', ['name', 'operator', 'owner', 'organization', 'website', 'caa_domains']);
    return { authorities: refuseRepeats(authorities.map(readAuthority)), whiteLabels: labels.map(readWhiteLabel) };
  } catch (cause) {
    throw new CertwrightError('bad_setting', `${path}: ${messageOf(cause)}`, { field: 'ca-names', cause });
  }
}

function readYaml(bytes: Buffer): Promise<unknown> {
  const refuse = (reason: string): never => {
    throw new Error(reason);
  };
  const text = decodeText(bytes);
  const garbled = text.indexOf('\ufffd');
  if (garbled >= 0) refuse(`line ${lineAt(text, garbled)} is not UTF-8; save the file as UTF-8`);
  return parseYaml(text, refuse);
}

function readAuthority(entry: Fields): Authority {
  const owners = entry.list('owners').map(cleanName).filter(Boolean);
  if (owners.length === 0) entry.refuse('needs "owners": the names that CCADB has for this company');
  const problemReporting = cleanInstructions(entry.text('problem_reporting')) || undefined;
  return { ...readBrand(entry), owners, problemReporting };
}

function readWhiteLabel(entry: Fields): WhiteLabel {
  const [operator, owner, organization] = ['operator', 'owner', 'organization'].map(
    (key) => cleanName(entry.text(key)) || undefined,
  );
  if (!operator) {
    return entry.refuse(
      'needs "operator", the company that CCADB says runs it, since any CA can put any name in a certificate',
    );
  }
  if (!owner && !organization)
    entry.refuse(`needs "owner" or "organization", or it would rename every issuer of ${operator}`);
  return { ...readBrand(entry), operator, owner, organization };
}

function readBrand(entry: Fields): Pick<Authority, 'name' | 'website' | 'caaDomains'> {
  const name = cleanName(entry.text('name')) || entry.refuse('needs a "name"');
  const address = entry.text('website');
  const website = (/\s/.test(address) ? '' : cleanWebsite(address)) || undefined;
  if (address && !website) entry.refuse(`has the website ${quote(address)}, which is not an http or https URL`);
  const domains = entry
    .list('caa_domains')
    .flatMap((item) => item.split(/[,;\s]+/).filter(Boolean))
    .map((word) => caaDomainOf(word) ?? entry.refuse(`has the CAA domain ${quote(word)}, which is not a domain name`));
  return { name, website, caaDomains: domains.length > 0 ? [...new Set(domains)] : undefined };
}

function refuseRepeats(authorities: Authority[]): Authority[] {
  const keys = ownerKeys(authorities.flatMap(({ owners }) => owners));
  const claimed = new Map<string | undefined, Authority>();
  for (const authority of authorities) {
    const { name, owners } = authority;
    if (authorities.find((other) => other.name === name) !== authority)
      throw new Error(`two authorities are called ${quote(name)}`);
    for (const owner of owners) {
      const other = claimed.get(keys.get(owner)) ?? authority;
      if (other !== authority)
        throw new Error(`the owner ${quote(owner)} is under both ${quote(other.name)} and ${quote(name)}`);
      claimed.set(keys.get(owner), authority);
    }
  }
  return authorities;
}

/** One mapping of the file, which knows where it is for the sake of messages. */
class Fields {
  private readonly values = new Map<string, unknown>();
  private readonly place: string;

  constructor(mapping: unknown, place: string, known: readonly string[]) {
    this.place = place;
    const expected = known.map(quote).join(', ');
    if (typeof mapping !== 'object' || !mapping || Array.isArray(mapping))
      this.refuse(`must be a mapping of ${expected}`);
    for (const [typed, value] of Object.entries(mapping)) {
      const key = typed.trim().toLowerCase().replace(/[- ]/g, '_');
      if (!known.includes(key))
        this.refuse(`has the unknown key ${quote(typed)}${didYouMean(key, known) || `; the keys are ${expected}`}`);
      if (this.values.has(key)) this.refuse(`has "${key}" twice`);
      // The failsafe schema leaves even null as text.
      if (value && value !== 'null' && value !== '~') this.values.set(key, value);
    }
  }

  refuse(reason: string): never {
    throw new Error(`${this.place} ${reason}`);
  }

  text(key: string): string {
    const value = this.values.get(key) ?? '';
    return typeof value === 'string' ? value.trim() : this.refuse(`must have plain text as its "${key}"`);
  }

  /** One value is a list of one. */
  list(key: string): string[] {
    const items = [this.values.get(key) ?? []].flat();
    return items.every((item) => typeof item === 'string')
      ? items
      : this.refuse(`must have a list of text as its "${key}"`);
  }

  entries(key: string, known: readonly string[]): Fields[] {
    const items = this.values.get(key) ?? [];
    if (!Array.isArray(items)) this.refuse(`must have a list as its "${key}", with "- " before each entry`);
    return items.map((item, index) => new Fields(item, `entry ${index + 1} of ${key}`, known));
  }
}
