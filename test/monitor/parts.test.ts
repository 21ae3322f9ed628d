import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toLongFlags } from '../../src/cli/go-flags.js';
import { CertwrightError } from '../../src/core/errors.js';
import { DAY, HOUR } from '../../src/core/time.js';
import type { LogProgress } from '../../src/logs/follower.js';
import type { LogStatus } from '../../src/logs/log-status.js';
import { nameText } from '../../src/monitor/certificate-facts.js';
import { discoveryNotice, malformedNotice } from '../../src/monitor/entry-notices.js';
import { examine } from '../../src/monitor/findings.js';
import { findFolders } from '../../src/monitor/folders.js';
import { Health } from '../../src/monitor/health.js';
import { composeMail, parseRecipients } from '../../src/monitor/mail.js';
import { StateDirectory } from '../../src/monitor/state-directory.js';
import { Watchlist } from '../../src/monitor/watchlist.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { distinguishedName } from '../../src/sandbox/certificate-fields.js';
import { encodeLeaf } from '../../src/sandbox/ct-encoding.js';
import { scratchFolder } from '../support/scratch.js';

const watching = (text: string | Buffer) => new Watchlist(Buffer.from(text), 'list');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const anyText = fc.string({
  unit: fc.oneof(fc.constantFrom(...'.\n\r\0\x1b #*-='), fc.string({ unit: 'binary', maxLength: 1 })),
});

function orClearRefusal(work: () => void) {
  try {
    work();
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
  }
}

describe('the watchlist', () => {
  const text = '# ours\nExample.COM.\n\n.bücher.example valid_at:2020-01-01\n.\n';
  const spaced = text.replace(/^|$/gm, ' \t\u00a0');

  test.for([
    text,
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    spaced,
    text.normalize('NFD'),
    utf16(`\ufeff${text}`),
    utf16(text).swap16(),
  ])('is read however it was saved (%#)', (file) => {
    expect(watching(file)).toMatchObject({ items: ['example.com', '.xn--bcher-kva.example', '.'], warnings: [] });
  });

  test.for([
    ['a.test\nb.test # mine', 'list, line 2: unexpected "#"'],
    ['\r\n..', 'list, line 2: ".." has no domain'],
    [Buffer.from('# für uns\nbücher.example', 'latin1'), 'list, line 2: it is not valid UTF-8'],
    ['a\0.test'.padStart(9, 'a'), 'list, line 1: it has a control character'],
  ] as const)('names a bad line (%#)', ([file, message]) => {
    expect(() => watching(file)).toThrow(message);
  });

  test('warns of lines that Cert Spotter takes but that match nothing useful', () => {
    const { items, warnings } = watching('*.example.com\nhttps://Example.com/\n192.0.2.1');
    expect(items).toEqual(['*.example.com', 'https://example.com/', '192.0.2.1']);
    expect(warnings).toEqual(
      [/line 1: .*write ".example.com"/, /line 2: .*URL/, /line 3: .*IP address/].map((pattern) =>
        expect.stringMatching(pattern),
      ),
    );
    expect(watching('# none').warnings).toEqual([expect.stringContaining('no domains')]);
  });

  test('gives the earliest item that any name matches', () => {
    const list = watching('a.b.test\n.b.test\nc.test');
    const matches = [['c.test', 'x.b.test'], ['*.b.test'], ['b.test'], ['x.c.test'], ['test'], []].map((names) =>
      list.firstMatch(names),
    );
    expect(matches).toEqual(['.b.test', 'a.b.test', '.b.test', undefined, undefined, undefined]);
  });

  test('is read or clearly refused, and only a lone dot watches everything', () => {
    const check = (file: string) =>
      orClearRefusal(() => expect(watching(file).firstMatch(['unrelated.invalid']) ?? '.').toBe('.'));
    fc.assert(fc.property(anyText, check), { numRuns: 1000 });
  });
});

describe('flags', () => {
  const known = [
    { name: 'state_dir', takesValue: true },
    { name: 'stdout', takesValue: false },
  ];

  test.for([
    ['-stdout -state_dir a=b', '--stdout --state_dir=a=b'],
    ['--state-dir=-x -stdout=T --', '--state_dir=-x --stdout'],
    ['-state_dir -stdout', '--state_dir=-stdout'],
    ['-stdout -state_dir= --stdout=0', '--state_dir='],
  ])('%s', ([typed, long]) => {
    expect(toLongFlags(typed!.split(' '), known).join(' ')).toBe(long);
  });

  test.for([
    ['-stdout true', 'unexpected "true"'],
    ['-stdout=yes', 'expected true or false'],
    ['-state_dir', 'needs a value'],
    ['---stdout', 'unexpected'],
  ])('%s is refused', ([typed, message]) => {
    expect(() => toLongFlags(typed!.split(' '), known)).toThrow(message);
  });

  test('any value arrives unchanged', () => {
    const check = (value: string) => {
      for (const args of [['-state_dir', value], [`-state_dir=${value}`]])
        expect(toLongFlags(args, known)).toEqual([`--state_dir=${value}`]);
    };
    fc.assert(fc.property(anyText, check));
  });
});

test("systemd's folders count only for the process that it started, and are not passed on", () => {
  const environment = { HOME: '/h', SYSTEMD_EXEC_PID: '7', STATE_DIRECTORY: '/s', CONFIGURATION_DIRECTORY: '/c' };
  expect(findFolders(environment, 7)).toEqual({
    state: '/s',
    config: '/c',
    inherited: { HOME: '/h', SYSTEMD_EXEC_PID: '7' },
  });
  expect(findFolders(environment, 8)).toEqual({
    state: '/h/.certspotter',
    config: '/h/.certspotter',
    inherited: environment,
  });
  expect(findFolders({ ...environment, CERTSPOTTER_STATE_DIR: '/own' }, 7).state).toBe('/own');
});

test('recipients are read however they were saved', () => {
  expect(parseRecipients(utf16('\ufeffroot\r\n\r\n  Ann\u00a0<a@example.com> \r\n'), 'file')).toEqual([
    'root',
    'Ann <a@example.com>',
  ]);
});

test('no text adds a mail header, or a control character to a name', () => {
  const check = (text: string) => {
    const mail = composeMail({ from: `a${text}`, to: [text] }, { summary: text, text: 'body\n' }, 0);
    expect(mail.split(/[\r\n]/)).toHaveLength(11);
    expect(nameText(distinguishedName({ O: text }))).not.toMatch(/\p{C}/u);
  };
  fc.assert(fc.property(anyText, check));
});

test('whatever byte of an entry is damaged, its notice can be written and is plain text', async () => {
  const { certificate } = TestAuthority.root().issue({ dnsNames: ['a.example.com'], notBefore: 0, notAfter: DAY });
  const leaf = encodeLeaf(0, certificate, undefined, Buffer.alloc(0));
  const watchlist = watching('.');
  const check = async (at: number, byte: number) => {
    const leafInput = Buffer.from(leaf).fill(byte, at, at + 1);
    const entry = {
      index: 0,
      leafInput,
      precertificate: () => leaf,
      chain: async () => [],
      extraData: async () => Buffer.alloc(3),
    };
    const finding = (await examine(entry, watchlist))!;
    const { text } =
      finding.kind === 'discovery'
        ? discoveryNotice(finding, 'url', 'stem', false)
        : malformedNotice(finding, 'url', 'stem');
    expect(text).not.toMatch(/(?![\t\n])\p{C}/u);
  };
  await fc.assert(fc.asyncProperty(fc.integer({ min: 0, max: leaf.length - 1 }), fc.nat(255), check), {
    numRuns: 1500,
  });
});

describe('the health check', () => {
  const status = {
    id: 1,
    log_id: 'AA==',
    url: 'https://log.example/',
    began_at: 0,
    read_through: null,
    error_at: null,
  };
  async function newHealth() {
    const health = new Health(await StateDirectory.open(scratchFolder()), DAY);
    return {
      health,
      saw: (size: number, at: number) => health.sawHead({ log: { id: 1 }, size } as LogProgress, at),
      check: (position: number, size: number, at: number) =>
        health.check([{ ...status, position, head_size: size } as LogStatus], at).map(({ summary }) => summary),
    };
  }

  test('lets a log be behind for less than the interval, and no longer', async () => {
    const { saw, check } = await newHealth();
    for (let hour = 1; hour <= 48; hour++) saw(hour * 10, hour * HOUR);
    expect(check(240, 480, 2 * DAY)).toEqual(['Backlog of size 240 from https://log.example/']);
    expect(check(250, 480, 2 * DAY)).toEqual([]);
  });

  test('passes a log that no longer grows for as long as it answers', async () => {
    const { saw, check } = await newHealth();
    saw(10, HOUR);
    saw(10, 2 * DAY);
    expect(check(10, 10, 2 * DAY)).toEqual([]);
    expect(check(10, 10, 3 * DAY)).toEqual([
      'Unable to contact https://log.example/ since 1970-01-03 00:00:00 +0000 UTC',
    ]);
  });

  test('reports a log list that has failed for the whole interval', async () => {
    const { health } = await newHealth();
    health.sawLists([], HOUR);
    health.sawLists(['HTTP 500'], 2 * HOUR);
    expect(health.check([], DAY)).toEqual([]);
    expect(health.check([], 2 * DAY)).toMatchObject([
      {
        event: 'error',
        summary: 'Unable to retrieve log list since 1970-01-01 01:00:00 +0000 UTC',
        text: expect.stringContaining('HTTP 500'),
      },
    ]);
  });
});
