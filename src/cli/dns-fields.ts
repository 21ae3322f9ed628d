// A provider's fields as flags. A secret comes from a file, a variable or a prompt, since anyone can list arguments.
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { CertwrightError } from '../core/errors.js';
import { readUserFile } from '../core/files.js';
import { decodeText } from '../core/text.js';
import type { FieldValues, ProviderField } from '../dns/provider.js';
import { canPrompt, promptHidden } from './password-prompt.js';

const plainFlag = ({ name }: ProviderField): string => `--${name.replaceAll('_', '-')}`;
const flagOf = (field: ProviderField): string => `${plainFlag(field)}${field.secret ? '-file' : ''}`;
const variableOf = ({ name }: ProviderField): string => `CERTWRIGHT_DNS_${name.toUpperCase()}`;
const given = (command: Command, flag: string): string | undefined => command.getOptionValue(flag);

/** Its value is kept under the flag itself, so that a field is never taken for a setting of the same name. */
class FieldOption extends Option {
  override attributeName(): string {
    return this.long as string;
  }
}

export function addFieldOptions(command: Command, fields: readonly ProviderField[]): void {
  for (const field of fields) {
    const { description, secret, optional } = field;
    const notes = [optional && 'optional', secret && `or ${variableOf(field)}${optional ? '' : ', or a prompt'}`];
    const note = notes.filter(Boolean).join('; ');
    const flag = `${flagOf(field)} <${secret ? 'FILE' : 'VALUE'}>`;
    const option = new FieldOption(flag, note ? `${description} (${note})` : description).helpGroup('Fields:');
    // So that a list can be given as settings' lists are, and a repeat is never dropped.
    if (!secret) option.argParser((text, earlier?: string) => (earlier ? `${earlier},${text}` : text));
    command.addOption(option);
    // Known, so that it is refused by name. The complaint about an unknown option would repeat the secret.
    if (secret) command.addOption(new FieldOption(`${plainFlag(field)} [VALUE]`).hideHelp());
  }
}

export async function readFieldOptions(command: Command, fields: readonly ProviderField[]): Promise<FieldValues> {
  const values: Record<string, string | undefined> = {};
  for (const field of fields.filter(({ secret }) => !secret)) {
    const text = given(command, flagOf(field));
    if (!text && !field.optional) throw new CertwrightError('bad_usage', `give ${flagOf(field)}: ${field.description}`);
    values[field.name] = text && field.name === 'program' ? resolve(text) : text;
  }
  for (const field of fields.filter(({ secret }) => secret)) {
    // An optional secret goes with the optional field before it, as a key's secret does with its id.
    const partner = fields[fields.indexOf(field) - 1];
    const isNeeded = !field.optional || (partner?.optional === true && values[partner.name] !== undefined);
    values[field.name] = await readSecret(command, field, isNeeded);
  }
  return values;
}

async function readSecret(command: Command, field: ProviderField, isNeeded: boolean): Promise<string | undefined> {
  const ways = `use ${flagOf(field)} FILE, or set ${variableOf(field)}`;
  if (given(command, plainFlag(field)) !== undefined) {
    throw new CertwrightError('bad_usage', `a secret cannot be an argument, which other users can see; ${ways}`);
  }
  const path = given(command, flagOf(field));
  if (path !== undefined) {
    const text = decodeText(await readUserFile(path, 2 ** 20));
    if (text.trim()) return text;
    throw new CertwrightError('unreadable_file', `${path === '-' ? 'standard input' : path} is empty`);
  }
  const text = process.env[variableOf(field)];
  if (text || !isNeeded) return text;
  if (!canPrompt()) throw new CertwrightError('bad_usage', `"${field.name}" is required: ${ways}`);
  return (await promptHidden(`Enter ${field.description}, on one line`))[0];
}
