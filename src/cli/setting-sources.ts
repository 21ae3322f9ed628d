// Gathers settings: flags first, then CERTWRIGHT_* variables, then the YAML file.
import { dirname, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import type { Setting } from '../app/setting-kinds.js';
import { readsLogs, SANDBOX_DEFAULTS, SETTINGS, type SettingName, type Settings } from '../app/settings.js';
import { CertwrightError, messageOf } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { didYouMean } from '../core/suggest.js';
import { decodeText, quote } from '../core/text.js';
import { parseYaml } from '../core/yaml.js';

const NAMES = Object.keys(SETTINGS) as SettingName[];
const spell = (name: SettingName): string => name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
const variableOf = (name: SettingName): string => `CERTWRIGHT_${spell(name).toUpperCase().replaceAll('-', '_')}`;

interface Given {
  texts: string[];
  /** Where they came from, for messages. */
  origin: string;
}

type Source = (name: SettingName) => Given | undefined;
type Environment = Readonly<Record<string, string | undefined>>;

/** Gives a command the flags of these settings, in groups under their headings, and `--config`. */
export function addSettings(command: Command, groups: Record<string, readonly SettingName[]>): Command {
  command.option('--config <FILE>', 'read settings from a YAML file');
  for (const [heading, names] of Object.entries(groups)) {
    for (const name of names) {
      const { kind, placeholder, description, shownDefault, fallback }: Setting<unknown> = SETTINGS[name];
      const flag = kind !== 'switch' ? `--${spell(name)} <${placeholder}>` : `--${fallback ? 'no-' : ''}${spell(name)}`;
      const notes = [kind === 'list' && 'repeatable', shownDefault && `default: ${shownDefault}`].filter(Boolean);
      const option = new Option(flag, notes.length > 0 ? `${description} (${notes.join('; ')})` : description);
      if (kind === 'list') option.argParser((text, earlier: string[] = []) => [...earlier, text]);
      command.addOption(option.helpGroup(`${heading}:`));
    }
  }
  return command;
}

export async function readSettings(command: Command, environment: Environment = process.env): Promise<Settings> {
  const flags: Source = (name) =>
    command.getOptionValueSource(name) === 'cli'
      ? { texts: [command.getOptionValue(name)].flat().map(String), origin: `--${spell(name)}` }
      : undefined;
  const variables: Source = (name) => {
    const text = environment[variableOf(name)]?.trim();
    const texts =
      SETTINGS[name].kind === 'list'
        ? text
            ?.split(/[,\n]/)
            .map((item) => item.trim())
            .filter(Boolean)
        : [text ?? ''];
    return text && texts ? { texts, origin: variableOf(name) } : undefined;
  };
  const path: string | undefined = command.getOptionValue('config') ?? (environment.CERTWRIGHT_CONFIG || undefined);
  const file: Source = path === undefined ? () => undefined : await readSettingsFile(path);
  const anywhere: Source = (name) => flags(name) ?? variables(name) ?? file(name);

  const inSandbox = parse('sandbox', anywhere('sandbox')) === true;
  const entries = NAMES.map((name) => {
    const { sandbox, fallback } = SETTINGS[name];
    const given = inSandbox && sandbox ? flags(name) : anywhere(name);
    if (inSandbox && sandbox === 'refused' && given) {
      throw new CertwrightError(
        'bad_setting',
        `${given.origin} cannot be used with --sandbox, which reaches nothing outside itself`,
      );
    }
    return [name, parse(name, given) ?? (inSandbox ? SANDBOX_DEFAULTS[name] : undefined) ?? fallback];
  });
  const settings: Settings = Object.fromEntries(entries);
  if (!readsLogs(settings) && (settings.logs.length > 1 || settings.all || !settings.historyFrom)) {
    throw new CertwrightError(
      'bad_setting',
      '--logs none needs --history-from, and goes with neither --all nor another list',
    );
  }
  return settings;
}

function parse(name: SettingName, given: Given | undefined): unknown {
  try {
    return given && SETTINGS[name].parse(given.texts);
  } catch (cause) {
    throw new CertwrightError('bad_setting', `${given?.origin}: ${messageOf(cause)}`, { field: spell(name), cause });
  }
}

async function readSettingsFile(path: string): Promise<Source> {
  const refuse = (reason: string): never => {
    throw new CertwrightError('bad_setting', `${path}: ${reason}`);
  };
  const top = await parseYaml(decodeText(await readUserFile(path, 16 * 2 ** 20)), refuse);
  if (typeof top !== 'object' || Array.isArray(top)) refuse('expected lines of the form "setting: value"');

  const found = new Map<SettingName, Given>();
  for (const [key, value] of Object.entries(top as object)) {
    const name = NAMES.find((known) => known.toLowerCase() === key.toLowerCase().replace(/[-_]/g, ''));
    if (!name)
      return refuse(`there is no setting ${quote(key)}${didYouMean(key.replace(/^no-/, ''), NAMES.map(spell))}`);
    const { kind, isPath } = SETTINGS[name];
    const texts: string[] = [value].flat().filter((item) => item !== '' && item !== null);
    if (texts.some((item) => typeof item !== 'string') || (kind !== 'list' && texts.length > 1)) {
      refuse(`${key} must be ${kind === 'list' ? 'a list of plain values' : 'one plain value'}`);
    }
    const locate = (text: string): string =>
      isPath && !/^(https?:\/\/|none$)/i.test(text) ? resolve(dirname(path), text) : text;
    if (texts.length > 0) found.set(name, { texts: texts.map(locate), origin: `${key} in ${path}` });
  }
  return (name) => found.get(name);
}
