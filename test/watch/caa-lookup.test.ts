import { expect, onTestFinished, type TestContext, test, vi } from 'vitest';
import { DnsClient } from '../../src/net/dns-client.js';
import { evaluateCaa } from '../../src/pki/caa.js';
import { sandboxDns } from '../../src/sandbox/sandbox-zone.js';
import { lookUpCaa } from '../../src/watch/caa-lookup.js';
import { formatCaaRecord } from '../../src/watch/caa-review.js';
import { startBind, startBindResolver } from '../support/bind.js';
import { caa, serveCaa, serveDns } from '../support/dns.js';
import { runDocExamples } from '../support/doc-examples.js';

test('it climbs to the first set, or else as far as the top-level domain', async () => {
  const { resolver, asked } = await serveCaa({ 'b.example.com': ['0 other x'], 'example.com': ['0 issue ;'] });
  const dns = new DnsClient({ resolver, timeoutMs: 60_000 });
  expect(await lookUpCaa(dns, '*.A.b.example.com.')).toEqual({ domain: 'b.example.com', records: [caa('0 other x')] });
  expect(await lookUpCaa(dns, 'bücher.example.org')).toEqual({ domain: undefined, records: [] });
  expect(asked).toEqual(['a.b.example.com', 'b.example.com', 'xn--bcher-kva.example.org', 'example.org', 'org']);
});

test('a failure below the first set is an error, and one above it is never met', async () => {
  const sets = { 'a.b.test': ['0 issue ;'], 'b.test': 'SERVFAIL' as const, test: ['0 issue ca.example'] };
  const dns = new DnsClient({ resolver: (await serveCaa(sets)).resolver });
  expect((await lookUpCaa(dns, 'a.b.test')).domain).toBe('a.b.test');
  await expect(lookUpCaa(dns, 'c.b.test')).rejects.toMatchObject({
    code: 'dns_failed',
    message: expect.stringMatching(/records of b\.test: .*SERVFAIL/),
  });
  for (const name of ['', 'a..test', 'a\nb.test', 'https://b.test', `${'a'.repeat(64)}.test`]) {
    await expect(lookUpCaa(dns, name)).rejects.toMatchObject({ code: 'dns_failed' });
  }
});

test("the manual's examples print what it says", async () => {
  vi.stubEnv('SANDBOX_PORT', String((await serveDns(sandboxDns)).port));
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await runDocExamples('docs/caa.md')).toHaveLength(2);
});

const OTHER = 'CAA 0 issue "other.example"';
const ODD_VALUE = 'a "b" \\ é\n;';

// The situations of SSLMate's CAA Test Suite, less those for DNSSEC and IPv6, which are the resolver's work.
const ZONES = {
  '.': ['suite', 'elsewhere', 'broken.suite'].map((zone) => `${zone}.test. NS ns.test.`).join('\n'),
  'suite.test': `
nobody CAA 0 issue ";"
closed ${OTHER}
upper CAA 0 ISSUE "other.example"
mixed CAA 0 IsSuE "other.example"
${Array.from({ length: 1000 }, (_, n) => `large CAA 0 filler${n} "x"`).join('\n')}
large ${OTHER}
critical CAA 128 unheardof "x"
critical-too CAA 130 unheardof "x"
wild CAA 0 issuewild "other.example"
alias CNAME closed
alias-twice CNAME alias
open CAA 0 unheardof "x"
closed.open ${OTHER}
dname.closed DNAME open
alias-below-open.closed CNAME absent.open
alias-to-own-child CNAME absent.alias-to-own-child
markup CAA 0 issue "<script>alert(1)</script>"
ours CAA 0 issue "ca.example"
ours CAA 0 issuewild ";"
afar CNAME ours.elsewhere.test.
afar-empty.closed CNAME absent.elsewhere.test.
loop CNAME loop.elsewhere.test.
to-broken CNAME broken.suite.test.
broken NS ns.test.
${formatCaaRecord('odd.suite.test', { flags: 0, tag: 'note', value: ODD_VALUE })}`,
  'elsewhere.test': `@ CAA 0 issue "ca.example"\nours CAA 0 issue "ca.example"\nloop CNAME loop.suite.test.`,
  'broken.suite.test': null,
};

/** Each name under suite.test, with what ca.example is told and where the records are found. */
const CASES = {
  nobody: 'forbidden at nobody',
  closed: 'forbidden at closed',
  upper: 'forbidden at upper',
  mixed: 'forbidden at mixed',
  large: 'forbidden at large',
  critical: 'forbidden at critical',
  'critical-too': 'forbidden at critical-too',
  'a.closed': 'forbidden at closed',
  'b.a.closed': 'forbidden at closed',
  '*.closed': 'forbidden at closed',
  '*.wild': 'forbidden at wild',
  wild: 'unrestricted at wild',
  alias: 'forbidden at alias',
  'alias-twice': 'forbidden at alias-twice',
  'a.alias': 'forbidden at alias',
  'dname.closed': 'forbidden at closed',
  'closed.dname.closed': 'forbidden at closed.dname.closed',
  'alias-below-open.closed': 'forbidden at closed',
  'closed.open': 'forbidden at closed.open',
  'a.open': 'unrestricted at open',
  'alias-to-own-child': 'unrestricted at none',
  markup: 'forbidden at markup',
  'www.ours': 'allowed at ours',
  '*.ours': 'forbidden at ours',
  afar: 'allowed at afar',
  'afar-empty.closed': 'forbidden at closed',
  absent: 'unrestricted at none',
  loop: 'dns_failed',
  broken: 'dns_failed',
  'a.broken': 'dns_failed',
  'to-broken': 'dns_failed',
};

test.for([
  ['an authoritative server', (context: TestContext) => startBind(context, ZONES)],
  ['a recursive resolver', async (context: TestContext) => startBindResolver(context, await startBind(context, ZONES))],
] as const)('BIND as %s gives every outcome', async ([, start], context) => {
  const dns = new DnsClient({ resolver: await start(context), loopbackOnly: true, timeoutMs: 15_000 });
  const outcomes: Record<string, string> = {};
  for (const name of Object.keys(CASES)) {
    outcomes[name] = await lookUpCaa(dns, `${name}.suite.test`).then(
      ({ domain = 'none', records }) => {
        const { outcome } = evaluateCaa(records, { wildcard: name.startsWith('*'), caaDomains: ['ca.example'] });
        return `${outcome} at ${domain.replace('.suite.test', '')}`;
      },
      (error) => error.code,
    );
  }
  expect(outcomes).toEqual(CASES);
  expect((await lookUpCaa(dns, 'large.suite.test')).records).toHaveLength(1001);
  expect((await lookUpCaa(dns, 'odd.suite.test')).records).toEqual([{ flags: 0, tag: 'note', value: ODD_VALUE }]);
  await expect(lookUpCaa(dns, 'broken.suite.test')).rejects.toThrow(/SERVFAIL/);
});

test('a referral or a refusal from BIND is not taken for "no records"', async (context) => {
  const dns = new DnsClient({ resolver: await startBind(context, { 'suite.test': 'child NS ns.test.' }) });
  await expect(lookUpCaa(dns, 'child.suite.test')).rejects.toThrow(/does not look up names in other zones/);
  await expect(lookUpCaa(dns, 'a.suite.test')).rejects.toThrow(/records of test: .*REFUSED/);
});
