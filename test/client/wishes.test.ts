import fc from 'fast-check';
import { expect, test } from 'vitest';
import { listLines } from '../../src/cli/cert-text.js';
import { CERT, type Cert } from '../../src/client/answers.js';
import { CertApi } from '../../src/client/api.js';
import { instructionsFor, Narrator } from '../../src/client/waiting.js';
import { byName, defaultSans, planFor } from '../../src/client/wishes.js';
import { hasCode } from '../../src/core/errors.js';

import { recorder } from './kit.js';

const STORED = {
  exists: true,
  cn: 'example.com',
  auto_renew: true,
  muted: false,
  approval_method: 'dns',
  sans: [{ value: 'shop.example.net', approval_method: 'email', approver_email: 'admin@example.net' }],
  tags: [],
  dns_names: ['example.com', 'shop.example.net'],
} as unknown as Cert;

test('the default name is www or the base, but never a public suffix', () => {
  const names = ['example.com', 'www.example.com', '*.example.com', 'www.com', 'www.co.uk'];
  expect(names.map(defaultSans)).toEqual([['www.example.com'], ['example.com'], ['example.com'], [], []]);
});

test('only what was asked for changes, and an added name is approved like the first', () => {
  const plan = (wishes: object, cert = STORED) => planFor('example.com', cert, wishes);
  expect(plan({ autoRenew: true, methods: byName('--approval', ['example.com=DNS']) }).update).toEqual({});
  expect(plan({ addNames: ['a.example.com'] }).update).toEqual({
    sans: [
      { type: 'dns', ...STORED.sans![0] },
      { type: 'dns', value: 'a.example.com', approval_method: 'dns' },
    ],
  });
  const http = { methods: byName('--approval', ['http']) };
  expect(plan(http).update).toEqual({
    approval_method: 'http',
    sans: [{ type: 'dns', value: 'shop.example.net', approval_method: 'http' }],
  });
  const usual = { ...STORED, sans: null, dns_names: ['example.com', 'www.example.com'] };
  expect(plan(http, usual).update).toEqual({ approval_method: 'http' });
  expect(plan({ removeNames: ['www.example.com'] }, usual).update).toEqual({ sans: [] });
  expect(() => plan({ removeNames: ['example.com'] })).toThrow('cannot be removed');
  expect(() => plan({ emails: byName('--email', ['typo.example=admin@typo.example']) })).toThrow('is not among');
});

test('a listing promises no renewal of a certificate that has a name approved by e-mail', () => {
  const listed = (cert: Cert) => listLines([{ ...cert, local: 'none' }])[1];
  expect(listed(STORED)).toContain('by hand (e-mail approval)');
  expect(listed({ ...STORED, sans: null })).toContain('automatic');
});

test('any value of --approval or --email is read or refused as bad usage', () => {
  const text = fc.string({ unit: fc.constantFrom(...'=@.* \n', 'dns', 'HTTP', 'a', 'example'), maxLength: 7 });
  fc.assert(
    fc.property(fc.constantFrom('--approval' as const, '--email' as const), text, (flag, typed) => {
      try {
        return /^(dns|http|email|\S+@\S+)$/.test([...byName(flag, [typed]).values()].join());
      } catch (error) {
        return hasCode(error, 'bad_usage', 'bad_domain');
      }
    }),
  );
});

const answering = (status: number, body: string, headers = {}) =>
  new CertApi({
    server: 'https://certwright.example/api/v2/',
    apiKey: '1_secret',
    signal: new AbortController().signal,
    http: { request: async (url) => ({ status, headers, url, body: Buffer.from(body) }) },
  });

test('an answer with any one member spoilt is either still usable or a clear error', async () => {
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...Object.keys(STORED), 'current'), fc.jsonValue(), async (member, value) => {
      const api = answering(200, JSON.stringify({ ...STORED, [member]: value }));
      const cert = await api.cert('example.com').catch((error) => {
        expect(error).toMatchObject({ code: 'bad_response', message: expect.stringContaining(`answer.${member}`) });
        return CERT(STORED, '');
      });
      expect(planFor('example.com', cert, {}).names[0]).toBe('example.com');
    }),
  );
});

test('an answer from something else is named as that', async () => {
  await expect(answering(200, '<html>').list()).rejects.toThrow('does not answer as Certwright does');
  await expect(answering(301, '', { location: 'https://b.example/' }).list()).rejects.toThrow(
    'redirect to https://b.example/',
  );
  await expect(answering(502, '<html>').list()).rejects.toMatchObject({ code: 'server_unavailable' });
});

test('a wildcard and its base name are told one record, and a name that is ready none', () => {
  const options = [{ name: '_acme-challenge.example.com.', type: 'NS', value: 'x.approval.example.' }];
  const san = (value: string, ready: boolean) => ({ value, dns_approval: { options, status: { ready } } }) as never;
  expect(instructionsFor([san('*.example.com', false), san('example.com', false), san('a.example', true)])).toEqual([
    [expect.stringContaining('this record'), '  _acme-challenge.example.com. IN NS x.approval.example.'],
  ]);
});

test('what an order lacks is said again only when it has changed', async () => {
  const reporter = recorder();
  const narrator = new Narrator({ reporter } as never, 'example.com');
  const problems = [`probe-${'a'.repeat(32)} gives 404`, `probe-${'b'.repeat(32)} gives 404`, 'CAA times out\nfor www'];
  for (const problem of problems) await narrator.tell({ order: { approvals: [], problem } } as never);
  expect(reporter.lines).toEqual([problems[0], 'CAA times out', 'for www']);
});
