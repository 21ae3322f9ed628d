import { generateKeyPairSync, sign } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CertwrightError } from '../../src/core/errors.js';
import { checkpointKeyId, parseCheckpoint } from '../../src/pki/ct/checkpoint.js';
import { scanEntries } from '../../src/pki/ct/get-entries.js';
import { extraChain, extraPrecertificate, parseLeaf } from '../../src/pki/ct/leaf.js';
import { parseLogList } from '../../src/pki/ct/log-list.js';
import { hashesField, parseJsonObject } from '../../src/pki/ct/malformed.js';
import { chainFingerprints, scanDataTile } from '../../src/pki/ct/tiles.js';
import { parseTreeHead, treeHeadJson, verifyTreeHead } from '../../src/pki/ct/tree-head.js';
import { sha256 } from '../../src/pki/hash.js';
import { attempt, failure, hex, mutantsOf } from './kit.js';

const MALFORMED = failure('malformed_log_data');
const ec = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const spki = ec.publicKey.export({ type: 'spki', format: 'der' });
const logId = sha256(spki);

function signedHead(key = ec.privateKey, algorithm = 3) {
  const root = sha256('root');
  const raw = sign('sha256', Buffer.concat([hex('0001 0000019000000001 0000000100000002'), root]), key);
  const signature = Buffer.concat([Buffer.of(4, algorithm, raw.length >> 8, raw.length & 0xff), raw]);
  return { timestamp: 0x190_0000_0001, size: 2 ** 32 + 2, root, signature };
}
const head = signedHead();
const STH = Buffer.from(JSON.stringify(treeHeadJson(head)));

const ORIGIN = 'log.example/2030';
const line = (signer: string, ...blob: Buffer[]) => `— ${signer} ${Buffer.concat(blob).toString('base64')}\n`;
const OWN_LINE = line(ORIGIN, checkpointKeyId(ORIGIN, logId), hex('0000019000000001'), head.signature);
const checkpoint = (lines = OWN_LINE, size = String(head.size)) =>
  `${ORIGIN}\n${size}\n${head.root.toString('base64')}\n\n${lines}`;

const CERTIFICATE_ENTRY = hex('0000019000000001 0000 000002 c0de 0000');
const PRECERTIFICATE_ENTRY = hex(`0000019000000002 0001 ${'ab'.repeat(32)} 000001 7b 0008 0000050000000001`);
const leafOf = (entry: Buffer) => Buffer.concat([hex('0000'), entry]);
const EXTRA = hex('000001 99 000009 000002 aaaa 000001 bb');
const TILE = Buffer.concat([
  CERTIFICATE_ENTRY,
  hex('0000'),
  PRECERTIFICATE_ENTRY,
  hex(`000001 99 0020 ${'cd'.repeat(32)}`),
]);

const LOG = {
  description: 'Example',
  key: spki.toString('base64'),
  log_id: logId.toString('base64'),
  url: 'https://log.example/a',
};
const listOf = (operator: object) => Buffer.from(JSON.stringify({ operators: [{ name: 'Operator', ...operator }] }));

describe('tree heads', () => {
  test('verify under ECDSA and RSA keys, and only under their own', () => {
    const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const heads = [parseTreeHead(STH), signedHead(rsa.privateKey, 1), signedHead(rsa.privateKey, 3)];
    expect(heads.map((each) => verifyTreeHead(each, ec.publicKey))).toEqual([true, false, false]);
    expect(heads.map((each) => verifyTreeHead(each, rsa.publicKey))).toEqual([false, true, false]);
  });

  test.each([
    { tree_size: -1 },
    { tree_size: '5' },
    { tree_size: 2 ** 53 },
    { timestamp: 1.5 },
    { sha256_root_hash: 'AAAA' },
    { tree_head_signature: null },
  ])('refuse %j', (change) => {
    const named = failure('malformed_log_data', new RegExp(Object.keys(change)[0]!));
    expect(() => parseTreeHead(JSON.stringify({ ...treeHeadJson(head), ...change }))).toThrow(named);
  });

  test('say when the answer is a web page', () => {
    expect(() => parseTreeHead('\n<html>')).toThrow(failure('malformed_log_data', /HTML/));
  });
});

describe('checkpoints', () => {
  test("give the log's own line from among junk and sixteen large cosignatures", () => {
    const junk = [line('grease.invalid', logId), line(ORIGIN, logId), line(ORIGIN, checkpointKeyId(ORIGIN, logId))];
    const witnesses = line('witness.example', Buffer.alloc(5000)).repeat(16);
    expect(parseCheckpoint(checkpoint(junk.join('') + witnesses + OWN_LINE), ORIGIN, logId)).toEqual([head]);
  });

  test('are refused when cut short or with a size that is not plain decimal', () => {
    for (const body of [
      '',
      checkpoint().slice(0, -1),
      ...['01', '-1', '1e3', ' 1', '', '9007199254740993'].map((size) => checkpoint(OWN_LINE, size)),
    ]) {
      expect(() => parseCheckpoint(body, ORIGIN, logId)).toThrow(MALFORMED);
    }
  });
});

describe('entries', () => {
  test('give their parts', () => {
    expect(parseLeaf(leafOf(CERTIFICATE_ENTRY))).toEqual({
      timestamp: 0x190_0000_0001,
      body: hex('c0de'),
      issuerKeyHash: undefined,
    });
    expect(parseLeaf(leafOf(PRECERTIFICATE_ENTRY))).toMatchObject({
      body: hex('7b'),
      issuerKeyHash: Buffer.alloc(32, 0xab),
    });
    expect([extraPrecertificate(EXTRA), extraChain(EXTRA, true)]).toEqual([hex('99'), [hex('aaaa'), hex('bb')]]);
    expect(extraChain(hex('000000'), false)).toEqual([]);
    expect(scanDataTile(TILE).map((record) => chainFingerprints(TILE, record))).toEqual([[], ['cd'.repeat(32)]]);
  });

  test('are refused when cut short, too long or of an unknown kind', () => {
    const leaf = leafOf(PRECERTIFICATE_ENTRY);
    for (let end = 0; end < leaf.length; end++) expect(() => parseLeaf(leaf.subarray(0, end))).toThrow(MALFORMED);
    for (const at of [0, 1, 10, 11]) expect(() => parseLeaf(Buffer.from(leaf).fill(2, at, at + 1))).toThrow(MALFORMED);
    expect(() => parseLeaf(Buffer.concat([leaf, hex('00')]))).toThrow(MALFORMED);
    const firstEnd = scanDataTile(TILE)[0]!.end;
    for (let end = firstEnd + 1; end < TILE.length; end++)
      expect(() => scanDataTile(TILE.subarray(0, end))).toThrow(MALFORMED);
    expect(() => scanDataTile(Buffer.concat(Array(129).fill(TILE)))).toThrow(
      failure('malformed_log_data', /more than 256/),
    );
  });
});

describe('get-entries', () => {
  const fieldsOf = (body: Buffer) => {
    const { text, offsets } = scanEntries(body);
    return offsets.flatMap((from, i) => (i % 2 ? [] : [text.toString('utf8', from, offsets[i + 1])]));
  };
  const byJsonParse = (body: Buffer) =>
    JSON.parse(body.toString()).entries.flatMap((entry: Record<string, string>) => [
      entry.leaf_input,
      entry.extra_data ?? '',
    ]);

  const field = fc.oneof(
    { weight: 9, arbitrary: fc.base64String({ maxLength: 24 }) },
    { weight: 1, arbitrary: fc.string({ unit: 'binary' }) },
  );
  const entries = fc.array(fc.tuple(field, field), { maxLength: 4 });
  const rarely = fc.nat(5).map((n) => n === 0);
  const layout = fc.record({
    spaced: rarely,
    reversed: rarely,
    more: rarely,
    escaped: rarely,
    bare: rarely,
    outer: rarely,
    ending: fc.constantFrom('', '\n', ' \r\n'),
  });
  const body = fc.tuple(entries, layout).map(([pairs, { spaced, reversed, more, escaped, bare, outer, ending }]) => {
    const list = pairs.map(([leaf_input, extra_data]) => ({
      ...(reversed ? { extra_data } : {}),
      leaf_input,
      ...(bare ? {} : { extra_data }),
      ...(more ? { sct: { leaf_input: '"}]}' } } : {}),
    }));
    const text = JSON.stringify({ entries: list, ...(outer ? { next: [] } : {}) }, null, spaced ? 2 : 0);
    return Buffer.from((escaped ? text.replaceAll('/', '\\/').replaceAll('=', '\\u003d') : text) + ending);
  });

  test('equals JSON.parse for any layout', () => {
    fc.assert(
      fc.property(body, (bytes) => {
        expect(fieldsOf(bytes)).toEqual(byJsonParse(bytes));
      }),
      { numRuns: 1000 },
    );
  });

  test('refuses a body that is cut short or goes on', () => {
    fc.assert(
      fc.property(body, fc.nat(), (bytes, n) => {
        expect(() => scanEntries(bytes.subarray(0, n % (bytes.lastIndexOf('}') + 1)))).toThrow(MALFORMED);
        expect(() => scanEntries(Buffer.concat([bytes, bytes]))).toThrow(MALFORMED);
      }),
    );
  });

  test('does not copy the usual layout', () => {
    const usual = Buffer.from(
      '{"entries":[{"leaf_input":"AA==","extra_data":""},{"leaf_input":"A/8=","extra_data":"AAAA"}]}\n',
    );
    expect(scanEntries(usual).text).toBe(usual);
  });

  test.each([
    'null',
    '{}',
    '{"entries":null}',
    '{"entries":[null]}',
    '{"entries":[{"leaf_input":"","extra_data":""},]}',
  ])('refuses %s', (text) => {
    expect(() => scanEntries(Buffer.from(text))).toThrow(MALFORMED);
  });
});

describe('log lists', () => {
  test('give both kinds of log', () => {
    const tiled = {
      key: LOG.key,
      submission_url: `https://${ORIGIN}/`,
      monitoring_url: 'https://tiles.example/',
      state: { usable: {} },
      log_type: 'test',
      temporal_interval: { end_exclusive: '2031-01-01T00:00:00Z' },
    };
    const common = { logId: LOG.log_id, key: spki, operator: 'Operator' };
    expect(parseLogList(listOf({ logs: [LOG], tiled_logs: [tiled] })).logs).toEqual([
      { ...common, description: 'Example', protocol: 'rfc6962', url: 'https://log.example/a/' },
      {
        ...common,
        description: tiled.monitoring_url,
        protocol: 'static',
        url: tiled.monitoring_url,
        origin: ORIGIN,
        state: 'usable',
        type: 'test',
        expiresBefore: Date.UTC(2031, 0),
      },
    ]);
  });

  test('leave out a bad log with a reason, and keep the rest', () => {
    const edwards = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'der' }).toString('base64');
    const bad = [{ log_id: 'AAAA' }, { key: 'AAAA' }, { key: edwards }, { url: 'file:///a' }].map((change) => ({
      ...LOG,
      ...change,
    }));
    const { logs, problems } = parseLogList(listOf({ logs: [...bad, LOG], tiled_logs: LOG }));
    expect(logs).toHaveLength(1);
    expect(problems).toEqual(
      [/log_id/, /damaged/, /neither ECDSA/, /not an HTTP URL/, /not in a list/].map((reason) =>
        expect.stringMatching(reason),
      ),
    );
  });

  test('are refused when they are something else', () => {
    expect(() => parseLogList(Buffer.from('<html>'))).toThrow(failure('bad_log_list', /not valid JSON/));
    expect(() => parseLogList(Buffer.from('\n'))).toThrow(failure('bad_log_list', /empty/));
    expect(() => parseLogList(Buffer.from('{\n"a":1,\n}'))).toThrow(failure('bad_log_list', /at line 3$/));
    expect(() => parseLogList(Buffer.from('```json\n\x1b{}'))).toThrow(failure('bad_log_list', /^[ -~]+$/));
    expect(() => parseLogList(STH)).toThrow(failure('bad_log_list', /not a log list/));
  });

  test('are read in UTF-16, and with a warning in a code page', () => {
    const text = listOf({ logs: [{ ...LOG, description: 'Café' }] }).toString();
    const [wide, narrow] = [Buffer.from(`\ufeff${text}`, 'utf16le'), Buffer.from(text, 'latin1')].map(parseLogList);
    expect(wide).toMatchObject({ logs: [{ description: 'Café' }], problems: [] });
    expect(narrow).toMatchObject({ logs: [{ key: spki }], problems: [expect.stringMatching(/line 1 .* UTF-8/)] });
  });

  test('take any JSON value in any field', () => {
    const field = fc.constantFrom('key', 'url', 'description', 'state', 'log_type', 'temporal_interval');
    fc.assert(
      fc.property(field, fc.jsonValue(), (key, value) => {
        const { logs, problems } = parseLogList(listOf({ logs: [{ ...LOG, [key]: value }] }));
        expect(logs.length + problems.length).toBe(1);
      }),
    );
  });
});

describe('damaged input gives a result or a CertwrightError', () => {
  const page = Buffer.from(
    '{"entries":[{"leaf_input":"AAAA","extra_data":"AAAA"},{"leaf_input":"AA==","extra_data":""}]}',
  );
  test.each<[string, Buffer, (bytes: Buffer) => unknown]>([
    ['a head', STH, (bytes) => verifyTreeHead(parseTreeHead(bytes), ec.publicKey)],
    [
      'a checkpoint',
      Buffer.from(checkpoint()),
      (bytes) => parseCheckpoint(bytes, ORIGIN, logId).map((each) => verifyTreeHead(each, ec.publicKey)),
    ],
    ['a proof', Buffer.from(`{"path":["${LOG.log_id}"]}`), (bytes) => hashesField(parseJsonObject(bytes).path, 'path')],
    ['a leaf', leafOf(PRECERTIFICATE_ENTRY), parseLeaf],
    ['a chain', EXTRA, (bytes) => [extraPrecertificate(bytes), extraChain(bytes, true)]],
    ['a tile', TILE, (bytes) => scanDataTile(bytes).map((record) => chainFingerprints(bytes, record))],
    ['a page', page, scanEntries],
    ['a log list', listOf({ logs: [LOG] }), parseLogList],
  ])('%s', (_, sample, read) => {
    expect(attempt(() => read(sample))).not.toBeInstanceOf(CertwrightError);
    fc.assert(
      fc.property(mutantsOf(sample), (bytes) => void attempt(() => read(bytes))),
      { numRuns: 1000 },
    );
  });
});
