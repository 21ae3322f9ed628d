import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasCode } from '../../src/core/errors.js';
import { ApiDocument } from '../../src/dns/providers/api-document.js';
import { AWS } from '../../src/dns/providers/aws-api.js';
import { signedHeaders } from '../../src/dns/providers/aws-signature.js';
import { fromZoneFile, toZoneFile } from '../../src/dns/providers/record-text.js';
import { escaped, tag } from './fakes/aws-auth.js';

// From the Signature Version 4 test suite that AWS publishes, as in botocore's tests/unit/auth/aws4_testsuite.
test.each([
  ['get-vanilla', 'GET', '/', {}, '', '5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31'],
  ['post-vanilla', 'POST', '/', {}, '', '5da7c1a2acd57cee7505fc6676e4e544621c30862966e37dddb68e92efbe5d6b'],
  [
    'get-vanilla-query-order-key-case',
    'GET',
    '/?Param2=value2&Param1=value1',
    {},
    '',
    'b97d918cfa904a5beff61c982a1b6f458b799221646efd99d3219ec94cdf2500',
  ],
  [
    'get-vanilla-utf8-query',
    'GET',
    '/?ሴ=bar',
    {},
    '',
    '2cdec8eed098649ff3a119c94853b13c643bcf08f8b0a1d91e12c9027818dd04',
  ],
  [
    'get-header-value-trim',
    'GET',
    '/',
    { 'my-header1': ' value1', 'my-header2': '"a   b   c"' },
    '',
    'acc3ed3afb60bb290fc8d2dd0098b9911fcaa05412b367055dee359757a9c736',
  ],
  [
    'post-x-www-form-urlencoded',
    'POST',
    '/',
    { 'content-type': 'application/x-www-form-urlencoded' },
    'Param1=value1',
    'ff11897932ad3f4e8b18135d722051e5ac45fc38421b1da7b9d196a0fe09473a',
  ],
])("the signature of AWS's vector %s", (_, method, target, headers, body, signature) => {
  const { authorization } = signedHeaders(
    { method, url: `https://example.amazonaws.com${target}`, headers, body },
    { accessKeyId: 'AKIDEXAMPLE', secretAccessKey: 'wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY' },
    { region: 'us-east-1', service: 'service', time: Date.parse('2015-08-30T12:36:00Z') },
  );
  const names = [...Object.keys(headers), 'host', 'x-amz-date'].sort().join(';');
  expect(authorization).toBe(
    `AWS4-HMAC-SHA256 Credential=AKIDEXAMPLE/20150830/us-east-1/service/aws4_request, SignedHeaders=${names}, Signature=${signature}`,
  );
});

test('any text survives quoting, and text that is not quoted stands as it is', () => {
  const text = fc.string({ unit: fc.constantFrom(...'a1 "\\;'), maxLength: 600, size: 'max' });
  fc.assert(
    fc.property(text, (value) => {
      expect(fromZoneFile('TXT', toZoneFile({ name: 'a.test', type: 'TXT', value }))).toBe(value);
      expect(fromZoneFile('TXT', `a${value}`)).toBe(`a${value}`);
    }),
  );
  expect(fromZoneFile('NS', 'NS.Example.com.')).toBe('ns.example.com');
});

test('a list in XML reads the same with no item, one or many', () => {
  fc.assert(
    fc.property(fc.array(fc.string(), { maxLength: 4 }), (values) => {
      const xml = tag(
        'Root',
        tag('List', ...values.map((value) => `\n  ${tag('Item', escaped(value).replaceAll('>', '&gt;'))}`)),
      );
      expect(new ApiDocument(AWS.parse!(xml), 'AWS').items('List', 'Item').map((item) => item.text())).toEqual(values);
    }),
  );
  expect(() => AWS.parse!('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')).toThrow(/entity/);
});

test('a document of any shape gives text or a failure of the provider', () => {
  const key = fc.constantFrom('a', 'b', 'length', '__proto__', 'constructor');
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 3 },
      fc.jsonValue({ maxDepth: 0 }),
      fc.array(tie('tree'), { maxLength: 2 }),
      fc.dictionary(key, tie('tree')),
    ),
  }));
  fc.assert(
    fc.property(tree, fc.array(key, { maxLength: 3 }), (value, path) => {
      const document = new ApiDocument(value, 'it');
      for (const read of [() => [document.text(...path)], () => document.list(...path).map((item) => item.text())]) {
        try {
          return read().every((text) => typeof text === 'string');
        } catch (error) {
          expect(hasCode(error, 'dns_provider_failed')).toBe(true);
        }
      }
      return true;
    }),
  );
});
