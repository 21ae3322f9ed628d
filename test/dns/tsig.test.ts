import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatServer } from '../../src/dns/providers/name-servers.js';
import { signMessage, verifyReply } from '../../src/dns/providers/tsig.js';
import { formatTsigKey, parseTsigKey } from '../../src/dns/providers/tsig-key.js';
import { addition, encodeUpdate, readNameAnswer } from '../../src/dns/providers/update-message.js';
import { needDaemon, tsigKeygen } from './primaries.js';

const SECRET = '//8+aHVzaC9odXNoLy9odXNoIGh1c2g=';
const KEY = parseTsigKey(`hmac-sha256:certwright.example:${SECRET}`);
const NOW = Date.UTC(2026, 0, 1);
const read = (text: string) => formatTsigKey(parseTsigKey(text));

test('keys are read as the tools of BIND and Knot print them', (context) => {
  const bind = tsigKeygen(context, '-a', 'hmac-sha512', 'Certwright.Example.');
  expect(read(bind)).toBe(`hmac-sha512:certwright.example:${/secret "(.*)"/.exec(bind)![1]}`);
  const knot = execFileSync(needDaemon(context, 'keymgr', 'knot'), ['-t', 'certwright'], { encoding: 'utf8' });
  expect(read(knot)).toBe(/^# (.*)/.exec(knot)![1]);
});

test.each([
  `key certwright.example. {algorithm HMAC-SHA256;secret "${SECRET}";};`,
  `// key "old" { };\r\n/* two\r\nlines */ key "certwright.example" {\r\n\tsecret "${SECRET}"; # new\r\n\talgorithm "hmac-sha256";\r\n};\r\n`,
  `key "certwright.example" { algorithm hmac-sha256; secret "${SECRET.replace('aHV', '\n aHV')}"; };`,
  `key:\r\n- id: certwright.example.\r\n  secret: ${SECRET} # new\r\n  algorithm: hmac-sha256\r\n`,
  ` hmac-sha256.:certwright.example:${SECRET}\n`,
  `# hmac-sha256:certwright.example:${SECRET}`,
  `# for the wildcard\nhmac-sha256:certwright.example:${SECRET}\n`,
])('a key is read however it is laid out: %j', (text) => {
  expect(parseTsigKey(text)).toEqual(KEY);
});

test.each([
  [SECRET, 'as `tsig-keygen NAME`'],
  [`key a { algorithm hmac-sha256; secret "${SECRET}"; }; key b { };`, 'only one key'],
  [`hmac-md5:a:${SECRET}`, 'one of the algorithms hmac-sha256'],
  [`hmac-sha256:a..b:${SECRET}`, 'a name of'],
  [`hmac-sha256:a:${SECRET.slice(1)}`, 'base64'],
  ['hmac-sha256:a:', 'base64'],
])('a bad key is refused, and not repeated: %j', (text, reason) => {
  expect(() => parseTsigKey(text)).toThrow(reason);
  expect(() => parseTsigKey(text)).not.toThrow('aHVza');
});

test('any text is a key that reads back the same, or is refused with a reason', () => {
  const pieces = [
    'key',
    ' ',
    '\n',
    '"',
    '{',
    '}',
    ';',
    ':',
    '#',
    '//',
    '/*',
    '- id: ',
    'a',
    'algorithm',
    'hmac-sha1',
    'secret',
    SECRET,
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 30 }), (parts) => {
      let text: string;
      try {
        text = read(parts.join(''));
      } catch (error) {
        return void expect((error as Error).message).toMatch(/^must /);
      }
      expect(read(text)).toBe(text);
    }),
  );
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 64 }), (bytes) => {
      const secret = Buffer.from(bytes);
      const text = `key "a" {\n\talgorithm hmac-sha1;\n\tsecret "${secret.toString('base64')}";\n};`;
      expect(parseTsigKey(text).secret).toEqual(secret);
    }),
  );
});

test('a reply is genuine only if it is whole, unchanged, recent and for this request', () => {
  const plain = encodeUpdate('example.com', [], [addition({ name: 'a.example.com', type: 'TXT', value: 'b' }, 10)]);
  const { mac } = signMessage(KEY, plain, NOW);
  const { message } = signMessage(KEY, plain, NOW, mac);
  const verdicts = [0, 300_000, 301_000, -301_000].map((skew) => verifyReply(KEY, mac, message, NOW + skew));
  expect(verdicts).toEqual(['genuine', 'genuine', 'stale', 'stale']);
  expect(verifyReply(KEY, Buffer.alloc(32), message, NOW)).toBe('forged');
  expect(verifyReply({ ...KEY, name: 'other' }, mac, message, NOW)).toBe('forged');
  expect(verifyReply(KEY, mac, Buffer.concat([message, Buffer.of(0)]), NOW)).toBe('unsigned');
  // The id is restored from the record, and the record's two names are not read.
  const unread = [0, 1];
  for (const name of ['certwright\x07example', 'hmac-sha256']) {
    const start = message.lastIndexOf(name, undefined, 'latin1');
    unread.push(...Array.from(name, (_, n) => start + n));
  }
  for (let at = 0; at < message.length; at++) {
    expect(verifyReply(KEY, mac, message.subarray(0, at), NOW)).toBe('unsigned');
    const changed = Buffer.from(message);
    changed[at]! ^= 1;
    if (!unread.includes(at)) expect(verifyReply(KEY, mac, changed, NOW), `byte ${at}`).not.toBe('genuine');
  }
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 80 }), (bytes) => {
      const reply = Buffer.concat([message.subarray(0, 12), bytes]);
      expect(verifyReply(KEY, mac, reply, NOW)).toBe('unsigned');
      expect(() => readNameAnswer('a', reply)).toThrow('sent a malformed answer');
    }),
  );
});

test('a server is a host with an optional port', () => {
  const given = ['NS1.Example.com.', 'ns1:5353', '192.0.2.1', '2001:db8::53', '[2001:db8::1]:54'];
  expect(given.map(formatServer)).toEqual([
    'ns1.example.com:53',
    'ns1:5353',
    '192.0.2.1:53',
    '[2001:db8::53]:53',
    given[4],
  ]);
  for (const text of ['', 'dns://a', 'a:0', 'a:65536', 'a b', '0x7f.1', '2130706433', 'a..b', 'a,b']) {
    expect(() => formatServer(text), text).toThrow('must be a host name');
  }
});
