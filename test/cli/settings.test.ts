import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SETTINGS, type SettingName } from '../../src/app/settings.js';
import { addSettings, readSettings } from '../../src/cli/setting-sources.js';
import { CertwrightError } from '../../src/core/errors.js';
import { formatBytes, parseDuration, parseRate } from '../../src/core/units.js';
import { scratchFolder } from '../support/scratch.js';

const NAMES = Object.keys(SETTINGS) as SettingName[];
const newCommand = () => addSettings(new Command().exitOverride(), { All: NAMES });
const read = (flags: string[], environment = {}) =>
  readSettings(newCommand().parse(flags, { from: 'user' }), environment);

function file(content: string | Buffer) {
  const path = join(scratchFolder(), 'certwright.yaml');
  writeFileSync(path, content);
  return path;
}

test('a flag beats a variable, which beats the file, which beats the default', async () => {
  const config = file('poll: 3s\nanonymous-quota: 3\nkeep_expired: yes\nwatch: [file.example]\nlogs: lists/own.json\n');
  const environment = {
    CERTWRIGHT_POLL: '2s',
    CERTWRIGHT_ANONYMOUS_QUOTA: '0',
    CERTWRIGHT_WATCH: 'a.example, b.example',
    CERTWRIGHT_FROM: '',
  };
  expect(await read(['--config', config, '--poll', '1s', '--no-revocation'], environment)).toMatchObject({
    poll: 1000,
    anonymousQuota: 0,
    watch: ['a.example', 'b.example'],
    keepExpired: true,
    logs: [join(dirname(config), 'lists/own.json')],
    revocation: false,
    from: 'end',
  });
  expect(await read([], { CERTWRIGHT_REVOCATION: 'false', CERTWRIGHT_CONFIG: config })).toMatchObject({
    revocation: false,
    poll: 3000,
  });
});

test('watched domains are taken as people write them', async () => {
  const typed = ['Example.COM.', '.example.com', '*.example.com', ' bücher.example '];
  const { watch } = await read(typed.flatMap((domain) => ['--watch', domain]));
  expect(watch).toEqual(['example.com', 'example.com', 'example.com', 'xn--bcher-kva.example']);
});

test('the file may be UTF-16 with any line ends and no-break spaces, or empty', async () => {
  expect(await read(['--config', file(Buffer.from('\ufeffwatch:\r  -\u00a0a.example\r\n', 'utf16le'))])).toMatchObject({
    watch: ['a.example'],
  });
  expect(await read(['--config', file('# nothing yet\n')])).toEqual(await read([]));
});

test.for([
  [['--poll', '5'], '--poll: expected a duration such as 30s'],
  [['--from', 'begin'], 'start or end'],
  [['--listen', '8080'], 'HOST:PORT'],
  [['--watch', 'https://example.com/'], 'it is a URL'],
  [['--watch', '*'], '--all'],
  [['--allow-net', '10.0.0.0/33'], 'a range such as'],
  [['--max-bandwidth', '10'], '2MB/s'],
  [['--contact', 'a\r\nHost: b'], 'plain ASCII'],
  [['--resolver', 'dns.example:53'], 'an IP address'],
  [['--database', 'mysql://user:hunter2@host/db'], /^--database: expected a URL such as [^2]*$/],
  [['--sandbox', '--logs', 'list.json'], '--logs cannot be used with --sandbox'],
] as const)('%j is refused with its cause', ([flags, message]) => expect(read([...flags])).rejects.toThrow(message));

test.for([
  ['wacth: a.example', 'did you mean "watch"'],
  ['poll: soon', /poll in .*certwright\.yaml: expected a duration/],
  ['poll: [1s, 2s]', 'one plain value'],
  ['watch:\n  - a: b', 'a list of plain values'],
  ['watch: *.example.com', 'put quotes'],
  ['watch: a.example\nwatch: b.example', /unique at line 2/],
  ['- a.example', '"setting: value"'],
  ['database: "postgres://u:hunter2@h/d\n', /^(?!.*hunter2).*line/s],
] as const)('the file %j is refused with its cause', ([content, message]) =>
  expect(read(['--config', file(content)])).rejects.toThrow(message),
);

test("the sandbox ignores a real install's configuration", async () => {
  const environment = {
    CERTWRIGHT_DATABASE: 'postgres://db.example/real',
    CERTWRIGHT_WATCH: 'a.example',
    CERTWRIGHT_FROM: 'end',
  };
  expect(await read(['--sandbox'], environment)).toMatchObject({ database: undefined, watch: [], from: 'start' });
});

test('any text in any variable is read or refused as a bad setting', () =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...NAMES),
      fc.string({ unit: fc.constantFrom(...'019.:/*,[]smhMBa- é\0') }),
      async (name, text) => {
        const variable = `CERTWRIGHT_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
        const result = await read([], { [variable]: text }).catch((error) => error);
        if (result instanceof CertwrightError) expect(result.message).toContain(variable);
        else expect(result[name]).not.toBeNaN();
        expect(result instanceof Error && !(result instanceof CertwrightError)).toBe(false);
      },
    ),
  ));

test('durations, rates and sizes', () => {
  expect(['250ms', '1h30m', '1.5s', '2D', 'h', '1h5'].map(parseDuration)).toEqual([
    250,
    5_400_000,
    1500,
    172_800_000,
    undefined,
    undefined,
  ]);
  expect(['2MB/s', '8Mbit/s', '8 Mbps', '1KiB/s', '2mb/s'].map(parseRate)).toEqual([2e6, 1e6, 1e6, 1024, undefined]);
  expect([0, 999, 1234, 381e6, 2.26e12].map(formatBytes)).toEqual(['0 B', '1 kB', '1.2 kB', '380 MB', '2.3 TB']);
});

test('the manual lists every setting', () => {
  const manual = readFileSync(join(import.meta.dirname, '../../docs/commands.md'), 'utf8');
  const variableOf = (flag: string) =>
    `CERTWRIGHT_${flag
      .replace(/^--(no-)?/, '')
      .replaceAll('-', '_')
      .toUpperCase()}`;
  const isListed = (flag: string) => manual.includes(`\`${flag}`) || manual.includes(`| \`${variableOf(flag)}\` |`);
  expect(newCommand().options.flatMap(({ long = '' }) => (isListed(long) ? [] : long))).toEqual([]);
});
