// Go's way of writing flags: one dash or two, `-flag value` or `-flag=value`, and `-switch=false`.
import type { Command, ParseOptionsResult } from 'commander';
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';

export interface KnownFlag {
  /** Without its dashes. */
  name: string;
  takesValue: boolean;
}

const TRUE = ['1', 't', 'T', 'true', 'TRUE', 'True'];
const FALSE = ['0', 'f', 'F', 'false', 'FALSE', 'False'];

function refuse(reason: string): never {
  throw new CertwrightError('bad_usage', reason);
}

/** Rewrites the arguments as `--flag=value` and `--switch`. Inside a name, `_` and `-` are alike. */
export function toLongFlags(args: readonly string[], known: readonly KnownFlag[]): string[] {
  const plain = (name: string): string => name.replaceAll('_', '-');
  let flags: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === '--' && rest.length === 0) break;
    const [, typed, attached] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    // Go would drop this word and every flag after it, without saying so.
    if (typed === undefined) refuse(`unexpected ${quote(arg)}; a switch takes its value as in -name=true`);
    if (typed === 'h' || typed === 'help') return ['--help'];
    const flag = known.find(({ name }) => plain(name) === plain(typed));
    if (!flag)
      refuse(
        `there is no flag ${quote(`-${typed}`)}${didYouMean(
          `-${typed}`,
          known.map(({ name }) => `-${name}`),
        )}`,
      );
    const long = `--${flag.name}`;
    if (flag.takesValue) flags.push(`${long}=${attached ?? rest.shift() ?? refuse(`-${typed} needs a value`)}`);
    else if (attached === undefined || TRUE.includes(attached)) flags.push(long);
    else if (FALSE.includes(attached)) flags = flags.filter((earlier) => earlier !== long);
    else refuse(`-${typed}: expected true or false, not ${quote(attached)}`);
  }
  return flags;
}

/** Call it after the command's last option is added. */
export function acceptGoFlags(command: Command): void {
  const known = command.options.map((option) => ({ name: option.name(), takesValue: option.required }));
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (args): ParseOptionsResult => parseOptions(toLongFlags(args, known));
}
