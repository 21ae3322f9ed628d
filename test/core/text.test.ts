import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText, jsonLine, lineAt, printable, quote } from '../../src/core/text.js';

const anyText = fc.string({
  unit: fc.oneof(fc.string({ unit: 'binary', maxLength: 1 }), fc.constantFrom(...'\0\n\x1b\x9b\u2028\u202e')),
});

test('decodeText reads UTF-8 and both orders of UTF-16, with or without a mark', () => {
  fc.assert(
    fc.property(fc.constantFrom('', '\ufeff'), fc.string({ unit: 'grapheme' }), (mark, rest) => {
      const text = `{"${rest}`;
      const little = () => Buffer.from(mark + text, 'utf16le');
      expect([Buffer.from(mark + text), little(), little().swap16()].map(decodeText)).toEqual([text, text, text]);
    }),
  );
});

test('decodeText takes any bytes', () => {
  expect([[], [0x61], [0x61, 0xff]].map((bytes) => decodeText(Uint8Array.from(bytes)))).toEqual(['', 'a', 'a\ufffd']);
  fc.assert(fc.property(fc.uint8Array(), (bytes) => decodeText(bytes).length <= bytes.length));
});

test('lineAt counts every kind of line ending once', () => {
  expect([...'abcd'].map((letter) => lineAt('a\nb\r\nc\rd', 'a\nb\r\nc\rd'.indexOf(letter)))).toEqual([1, 2, 3, 4]);
});

test('printable spells out what could act on a terminal, and leaves other text', () => {
  expect(printable('a\x1b[2J\n\x9b\u202eb')).toBe('a\\x1b[2J\\x0a\\x9b\\u202eb');
  expect(printable('bücher 例え 😀')).toBe('bücher 例え 😀');
  fc.assert(fc.property(anyText, (text) => !/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/u.test(printable(text))));
});

test('jsonLine is printable and means the same', () => {
  fc.assert(
    fc.property(anyText, anyText, (key, value) => {
      const line = jsonLine({ [key]: value });
      expect([printable(line), JSON.parse(line)]).toEqual([line, { [key]: value }]);
    }),
  );
});

test('quote shortens long text between characters', () => {
  expect(quote('a'.repeat(80))).toBe(`"${'a'.repeat(80)}"`);
  expect(quote('a'.repeat(81))).toBe(`"${'a'.repeat(80)}…"`);
  expect(quote(`${'a'.repeat(79)}😀`)).toBe(`"${'a'.repeat(79)}…"`);
});
