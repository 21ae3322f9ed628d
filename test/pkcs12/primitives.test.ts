import { hash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { iterateHash } from '../../src/pki/pkcs12/digests.js';
import { md2 } from '../../src/pki/pkcs12/md2.js';
import { effectiveBitsOf, rc2Cbc } from '../../src/pki/pkcs12/rc2.js';
import { rc4 } from '../../src/pki/pkcs12/rc4.js';
import { runNow } from '../../src/pki/pkcs12/work.js';

const hex = (text: string) => Buffer.from(text, 'hex');
const ZERO = '0000000000000000';
const KEY = '88bca90e90875a7f0f79c384627bafb2';

test.each([
  [63, ZERO, ZERO, 'ebb773f993278eff'],
  [64, 'ffffffffffffffff', 'ffffffffffffffff', '278b27e42e2f0d49'],
  [64, '3000000000000000', '1000000000000001', '30649edf9be7d2c2'],
  [64, '88', ZERO, '61a8a244adacccf0'],
  [64, '88bca90e90875a', ZERO, '6ccf4308974c267f'],
  [64, KEY, ZERO, '1a807d272bbe5db1'],
  [128, KEY, ZERO, '2269552ab0f85ca6'],
  [129, `${KEY}16f80a6f85920584c42fceb0be255daf1e`, ZERO, '5b78d3a43dfff1f1'],
])('RC2 gives the vector of RFC 2268 for %i bits and the key %s', (bits, key, plain, encrypted) => {
  expect(rc2Cbc(hex(key), bits, hex(ZERO), true)(hex(plain))).toEqual(hex(encrypted));
  expect(rc2Cbc(hex(key), bits, hex(ZERO), false)(hex(encrypted))).toEqual(hex(plain));
});

test("RC2's versions stand for the key lengths of RFC 8018", () => {
  expect([160, 120, 58, 256].map(effectiveBitsOf)).toEqual([40, 64, 128, 256]);
});

test('RC4 gives the stream of RFC 6229, also in pieces', () => {
  const stream = rc4(hex('0102030405'));
  expect(Buffer.concat([stream(Buffer.alloc(5)), stream(Buffer.alloc(11))])).toEqual(
    hex('b2396305f03dc027ccc3524a0a1118a8'),
  );
});

test.each([
  ['', '8350e5a3e24c153df2275c9f80692773'],
  ['abc', 'da853b0d3f88d99b30283a69e6ded6bb'],
  ['1234567890'.repeat(8), 'd5976f79d83d3a0dc9806c3c66f3efd8'],
])('MD2 gives the digest of RFC 1319 for "%s"', (message, digest) => {
  expect(md2(Buffer.from(message))).toEqual(hex(digest));
});

test("iterated hashes agree with Node's", () => {
  const names = fc.constantFrom('sha1', 'sha256');
  const counts = fc.constantFrom(1, 2, 3, 1000, 1001, 1002);
  const property = fc.property(names, fc.uint8Array(), counts, (name, message, iterations) => {
    let expected = Buffer.from(message);
    for (let i = 0; i < iterations; i++) expected = hash(name, expected, 'buffer');
    expect(runNow(iterateHash(name, Buffer.from(message), iterations))).toEqual(expected);
  });
  fc.assert(property, { numRuns: 40 });
});
