// Reads the CA settings: the flags, and the YAML file that `--acme-config` names.
import { dirname, resolve } from 'node:path';
import { directoryUrlFault } from '../acme/transport.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { didYouMean } from '../core/suggest.js';
import { decodeText, quote } from '../core/text.js';
import { parseYaml } from '../core/yaml.js';
import type { Certificate } from '../pki/certificate.js';
import { normalizeDomain } from '../pki/domain.js';
import { sha256Hex } from '../pki/hash.js';
import { readCertificates } from '../pki/pki-file.js';
import { type Ca, CaConfig, type CaList, DEFAULT_CA, DEFAULT_TYPE, KNOWN_DIRECTORIES, newCa } from './ca-config.js';

export interface CaSettings {
  file?: string;
  /** Names or directory URLs for the default type. They outrank the file. */
  chosen: readonly string[];
  termsAccepted: boolean;
  /** Takes the place of the default CA. */
  sandbox?: Ca;
}

type Refuse = (reason: string) => never;

const CA_KEYS = [
  'directory',
  'accept_terms',
  'eab_key_id',
  'eab_hmac_key',
  'profile',
  'preferred_chain',
  'root',
  'tls_root',
  'caa_domains',
  'names_from_order',
  'challenges',
] as const;
const NAME = /^[a-z\d][a-z\d._-]{0,63}$/;
const MAX_FILE = 2 ** 20;

const refusing =
  (place: string): Refuse =>
  (reason) => {
    throw new CertwrightError('bad_setting', `${place}: ${reason}`);
  };

export async function readCaConfig({ file, chosen, termsAccepted, sandbox }: CaSettings): Promise<CaConfig> {
  const named = new Map([...KNOWN_DIRECTORIES].map(([name, url]) => [name, newCa(name, url, { termsAccepted })]));
  if (sandbox) named.set(sandbox.name, sandbox);
  const types = new Map<string, CaList>();
  const casNamed = (names: readonly string[], refuse: Refuse): CaList => {
    const [first, ...rest] = new Set(
      names.map((name) => {
        if (name.includes('://')) return caAt(directoryUrl(name, refuse), termsAccepted);
        const hint =
          didYouMean(name, [...named.keys()]) || `; give a directory URL or one of ${[...named.keys()].join(', ')}`;
        return named.get(name.toLowerCase()) ?? refuse(`there is no CA ${quote(name)}${hint}`);
      }),
    );
    return first ? [first, ...rest] : refuse('name a CA');
  };

  const declared: Ca[] = [];
  if (file !== undefined) {
    const refuse = refusing(file);
    const yaml = await parseYaml(decodeText(await readUserFile(file, MAX_FILE)), refuse);
    const top = fieldsOf(yaml, ['cas', 'types'], refuse);
    for (const [name, entry] of entriesOf(top.cas, refusing(`cas in ${file}`))) {
      const ca = await readCa(name, entry, dirname(file), termsAccepted, refusing(`the CA ${name} in ${file}`));
      // An account has one ACME account at each directory, and that has one binding.
      const twin = declared.find((it) => it.directory === ca.directory && it.binding?.keyId !== ca.binding?.keyId);
      if (twin) refuse(`${twin.name} and ${name} have the same directory, so they need the same eab_key_id`);
      declared.push(ca);
      named.set(name, ca);
    }
    for (const [type, names] of entriesOf(top.types, refusing(`types in ${file}`))) {
      const refuseType = refusing(`the type ${type} in ${file}`);
      types.set(type, casNamed(textsOf(names, refuseType), refuseType));
    }
    if (declared.length + types.size === 0) refuse('it describes no CA and no type');
    // Whoever describes a CA means to use it, and must not get Let's Encrypt instead.
    if (chosen.length === 0 && !types.has(DEFAULT_TYPE) && declared.length > 0) {
      if (declared.length > 1 || types.size > 0)
        refuse(`say which CA issues the default type, as in "types: {${DEFAULT_TYPE}: ${declared[0]?.name}}"`);
      types.set(DEFAULT_TYPE, declared as CaList);
    }
  }
  if (chosen.length > 0 || !types.has(DEFAULT_TYPE)) {
    const names = chosen.length > 0 ? chosen : [sandbox?.name ?? DEFAULT_CA];
    types.set(DEFAULT_TYPE, casNamed(names, refusing('--acme-ca')));
  }
  return new CaConfig(types, [...named.values()]);
}

/** Every account sees the name, and some CAs put a customer's secret in the path. */
function caAt(directory: string, termsAccepted: boolean): Ca {
  const { host, pathname } = new URL(directory);
  const path = pathname.replace(/\/(dir|directory)?$/, '').replace(/[^/]{16,}/g, (part) => sha256Hex(part).slice(0, 8));
  return newCa(host + path, directory, { termsAccepted });
}

async function readCa(name: string, entry: unknown, folder: string, accepted: boolean, refuse: Refuse): Promise<Ca> {
  const fields = fieldsOf(entry, CA_KEYS, refuse);
  type Key = (typeof CA_KEYS)[number];
  const text = (key: Key): string | undefined => {
    const value = fields[key] ?? '';
    return typeof value === 'string' ? value.trim() || undefined : refuse(`${key} must be one plain value`);
  };
  const flag = (key: Key, fallback: boolean): boolean => {
    const value = text(key);
    if (value === undefined) return fallback;
    if (!/^(true|yes|on|1|false|no|off|0)$/i.test(value)) refuse(`${key} must be true or false`);
    return /^(true|yes|on|1)$/i.test(value);
  };
  const certificates = async (key: Key): Promise<Certificate[]> => {
    const path = text(key);
    try {
      return path === undefined ? [] : readCertificates(await readUserFile(resolve(folder, path), MAX_FILE));
    } catch (error) {
      return refuse(`${key}: ${messageOf(error)}`);
    }
  };

  const directory = text('directory') ?? name;
  if (directory === name && !KNOWN_DIRECTORIES.has(name)) refuse('give the URL of its ACME directory as "directory"');
  const [keyId, hmacKey] = [text('eab_key_id'), text('eab_hmac_key')];
  if (!keyId !== !hmacKey) refuse('give both eab_key_id and eab_hmac_key, or neither');
  if (hmacKey && !/^[\w+/-]{16,}={0,2}$/.test(hmacKey)) refuse('eab_hmac_key must be in base64url, as the CA gave it');
  const caaDomains = textsOf(fields.caa_domains, refuse).map((domain) => {
    try {
      return normalizeDomain(domain);
    } catch (error) {
      return refuse(`caa_domains: ${messageOf(error)}`);
    }
  });
  return newCa(name, KNOWN_DIRECTORIES.get(directory.toLowerCase()) ?? directoryUrl(directory, refuse), {
    binding: keyId && hmacKey ? { keyId, hmacKey } : undefined,
    profile: text('profile'),
    preferredChain: text('preferred_chain'),
    roots: await certificates('root'),
    tlsRoots: await certificates('tls_root'),
    caaDomains: caaDomains.length > 0 ? caaDomains : undefined,
    namesFromOrder: flag('names_from_order', false),
    challenges: flag('challenges', true),
    termsAccepted: flag('accept_terms', accepted),
  });
}

function directoryUrl(given: string, refuse: Refuse): string {
  const fault = directoryUrlFault(given);
  return fault
    ? refuse(`the ACME directory ${fault}; expected letsencrypt, or a URL like https://ca.example/directory`)
    : new URL(given).href;
}

function mappingOf(value: unknown, refuse: Refuse): [string, unknown][] {
  if (value === undefined || value === null || value === '') return [];
  if (typeof value !== 'object' || Array.isArray(value)) refuse('expected lines of the form "name: value"');
  return Object.entries(value as object);
}

function entriesOf(value: unknown, refuse: Refuse): [string, unknown][] {
  const entries = mappingOf(value, refuse).map(([name, entry]): [string, unknown] => [name.toLowerCase(), entry]);
  for (const [at, [name]] of entries.entries()) {
    if (!NAME.test(name)) refuse(`${quote(name)} cannot be a name; use letters, digits and ._-`);
    if (entries.findIndex(([other]) => other === name) < at) refuse(`${name} is given twice`);
  }
  return entries;
}

function fieldsOf<Key extends string>(
  value: unknown,
  known: readonly Key[],
  refuse: Refuse,
): Partial<Record<Key, unknown>> {
  const folded = (key: string): string => key.toLowerCase().replace(/[-_]/g, '');
  const fields: Partial<Record<Key, unknown>> = {};
  for (const [given, field] of mappingOf(value, refuse)) {
    // Without a space after its colon, a line is all key, and may hold a secret.
    const shown = given.replace(/[:=].*/s, '…');
    const key = known.find((candidate) => folded(candidate) === folded(given));
    if (!key)
      return refuse(`there is no setting ${quote(shown)}${didYouMean(shown, known) || `; use ${known.join(', ')}`}`);
    if (key in fields) refuse(`${key} is given twice`);
    fields[key] = field;
  }
  return fields;
}

/** A list, or one value with commas in it. */
function textsOf(value: unknown, refuse: Refuse): string[] {
  return [value ?? []]
    .flat()
    .flatMap((item) => (typeof item === 'string' ? item.split(',') : refuse('expected a list of plain values')))
    .map((item) => item.trim())
    .filter(Boolean);
}
