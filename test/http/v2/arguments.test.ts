import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseBody } from '../../../src/http/v2/arguments.js';
import { ENGINES } from '../../support/databases.js';
import { newDesk } from './desk.js';

test('a form reads back as it was written, whatever its names', () => {
  const name = fc.oneof(fc.string({ unit: 'grapheme', minLength: 1 }), fc.constantFrom('__proto__', 'constructor'));
  const pairs = fc.uniqueArray(fc.tuple(name, fc.string({ unit: 'grapheme' })), { selector: ([key]) => key });
  fc.assert(
    fc.property(pairs, (fields) => {
      expect(new Map(Object.entries(parseBody(new URLSearchParams(fields).toString())))).toEqual(new Map(fields));
    }),
  );
});

describe.each(ENGINES)('on %s', (engine) => {
  test('no argument makes the server fail', async (context) => {
    const { alice, warnings } = await newDesk(context, engine);
    await alice.create('example.com');
    const likely = ['', '\0', 'a\0@example.com', 'null', '[]', '1', '-1', '1e99', 'dv', 'dns', 'email', 'example.com'];
    const text = fc.oneof(fc.constantFrom(...likely), fc.string({ unit: 'binary' }));
    const san = fc.dictionary(
      fc.constantFrom('type', 'value', 'approval_method', 'approver_email'),
      fc.oneof(text, fc.jsonValue()),
    );
    const value = fc.oneof(text, fc.jsonValue({ maxDepth: 2 }), fc.array(fc.oneof(text, san), { maxLength: 2 }));
    const fields = 'csr approval_method approver_email type sans tags tags.a auto_renew all reason crt days'.split(' ');
    const parameters = 'cn san custom_sans type tag after before limit expand'.split(' ');
    const posts = fc.record({
      path: fc.constantFrom('', '', '', '/revoke', '/instances').map((end) => `POST /certs/example.com${end}`),
      body: fc.dictionary(fc.constantFrom(...fields), value, { minKeys: 1, maxKeys: 2 }),
    });
    const paths = ['/certs', '/certs/X', '/certs/example.com/instances', '/certs/example.com/instances/X', '/pricing'];
    const gets = fc
      .tuple(
        fc.constantFrom(...paths, '/products/X', '/products/X/approval', '/downloads/X', '/approve/X'),
        text,
        fc.constantFrom(...parameters),
        text,
      )
      .map(([path, part, name, given]) => ({
        path: `GET ${path.replace('X', encodeURIComponent(part))}?${new URLSearchParams({ cn: 'example.com', [name]: given })}`,
        body: undefined,
      }));
    await fc.assert(
      fc.asyncProperty(fc.oneof(posts, gets), async ({ path, body }) => {
        expect((await alice.call(path, body)).status, warnings.at(-1)).toBeLessThan(500);
      }),
      { numRuns: 400 },
    );
  });
});
